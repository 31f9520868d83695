"""Change between one person's visits: their registration, and lesion tracking."""
