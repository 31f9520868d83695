"""Grids, the maps between them, and resampling."""
