"""Rigid alignment of one head across contrasts and days."""
