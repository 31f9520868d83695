"""What each step does to a sample. No scikit-learn here: its import would double a short run."""
