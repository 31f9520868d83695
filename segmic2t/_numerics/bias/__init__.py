"""Step 2: the bias field and the MIC2T model."""
