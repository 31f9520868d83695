"""The time that a study's tables and report take, and the calibration of norms."""
