"""Change between visits: its accuracy, its limits of noise, and new lesions."""
