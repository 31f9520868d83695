"""Accuracy of the measures: volumes, cortex, template maps and surfaces."""
