"""Many scans: the plan, the workers, the stored files and the report."""
