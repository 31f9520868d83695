"""Weights for fits in which a part of the image has changed."""

import numpy as np

from ..arrays import Array


def cauchy_weights(residual: Array) -> Array:
    """Return weights that are near 0 for outliers, with three median residuals as the scale."""
    return 1 / (1 + np.square(residual / (3 * np.median(np.abs(residual)) + 1e-9)))
