"""report.html: a study, or one person, on a page that opens from the disk."""
