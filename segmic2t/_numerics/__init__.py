"""Algorithms on arrays, and the shipped models. In an image, zero is background."""
