"""The data that the steps pass on, and their final result."""
