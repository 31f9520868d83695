"""Accuracy and speed of the segmentation."""
