"""Simulated scans with known anatomy, made from whole-head label maps."""
