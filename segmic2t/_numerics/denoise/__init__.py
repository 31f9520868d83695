"""Step 1: the noise, and the cartoon without it."""
