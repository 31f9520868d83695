"""Measurements on reference data. Run each as ``python -m benchmarks.NAME``."""
