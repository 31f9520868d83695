"""Change between one person's visits: their registration, and the course of lesions."""
