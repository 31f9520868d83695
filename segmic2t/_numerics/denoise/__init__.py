"""Step 1: estimate the noise, and remove it."""
