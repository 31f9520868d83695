"""Step 3: tissue levels, labels and fractions."""
