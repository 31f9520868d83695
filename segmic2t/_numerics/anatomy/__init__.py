"""Locate the brain and its parts with a small network.

It has three stages. The trunk reads the whole head and predicts at 4 mm. The refiner predicts the
parts and the lesions at 2 mm, and the namer the deep structures. A separate network segments the
hippocampus and the amygdala at 1 mm.
"""
