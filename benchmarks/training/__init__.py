"""Comparisons of trained networks."""
