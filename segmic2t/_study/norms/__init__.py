"""A study's people, the wide table, and z-scores."""
