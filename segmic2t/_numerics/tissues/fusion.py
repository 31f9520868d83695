"""Fuse several channels into one image, for the steps that use intensity alone."""

from collections.abc import Sequence

import numpy as np

from ..arrays import FLOOR, Array, sample_lattice, take_lattice, without_lesions
from ..blocks import for_slabs
from .kmeans import midpoints
from .levels import LEVEL_SAMPLES
from .result import contrast_of_levels


def _robust_spread(residuals: Array) -> float:
    return 1.4826 * float(np.median(np.abs(residuals))) + 1e-3


def fuse(images: Sequence[Array], levels: Array, lesions: Array | None) -> Array:
    """Return the first image's value for the mix of two tissues that best fits all channels.

    `levels` are the first image's, in order. Each channel is weighted by its inverse noise
    variance, and ignored where it is zero.
    """
    lattice = sample_lattice(images[0], LEVEL_SAMPLES)
    samples = np.array([take_lattice(without_lesions(image, lesions), lattice) for image in images])
    samples = samples[:, samples.all(axis=0)]
    classes = np.searchsorted(midpoints(levels), samples[0])
    # Only voxels near a level of the first image are taken for pure tissue.
    pure = np.abs(samples[0] - levels[classes]) < np.diff(levels).min() / 4
    members = [samples[:, pure & (classes == k)] for k in range(len(levels))]
    if not all(some.size for some in members):
        return images[0]
    corners = np.array([np.median(some, axis=1) for some in members], np.float32).T
    corners[0] = levels
    spreads = np.array([_robust_spread(misfit) for misfit in samples - corners[:, classes]])
    precisions, fused = (spreads[:, None] ** -2).astype(np.float32), np.zeros_like(images[0])

    def run(rows: slice) -> None:
        brain = np.flatnonzero(images[0][rows])
        values = np.array([image[rows].take(brain) for image in images])
        weights = precisions * (values != 0)
        best, least = values[0], np.full(len(brain), np.inf, np.float32)
        for k, edge in enumerate(np.diff(corners).T):
            offsets = values - corners[:, k, None]
            share = edge @ (weights * offsets) / (edge**2 @ weights + 1e-12)
            share = np.clip(share, 0 if k else -1, 1 if k < len(levels) - 2 else 2)
            misfit = (weights * (offsets - edge[:, None] * share) ** 2).sum(axis=0)
            best = np.where(misfit < least, corners[0, k] + share * edge[0], best)
            least = np.minimum(misfit, least)
        fused[rows].ravel()[brain] = np.maximum(best, FLOOR)

    for_slabs(run, fused.shape)
    return fused


def likeliest_contrast(image: Array, labels: Array) -> str:
    """Name a further image's contrast by its levels in CSF, GM and WM."""
    tissues = [image[(labels == label) & (image != 0)] for label in (1, 2, labels.max())]
    return contrast_of_levels(*(float(np.median(some)) if some.size else 0.0 for some in tissues))
