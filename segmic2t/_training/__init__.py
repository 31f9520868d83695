"""Trains the networks on simulated scans, and fits the template's model. Not in the wheel."""
