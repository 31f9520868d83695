"""The noise level of an image."""

from itertools import product

import numpy as np

from ..arrays import Array, Spacing, flat_strides, sample_lattice

_SAMPLES = 12_000
# Root mean square of the smallest 80 % of the magnitudes of a standard normal.
_TRIMMED_RMS = 0.6616


def estimate_noise(image: Array, spacing: Spacing) -> float:
    """Estimate the standard deviation of white noise inside the brain.

    A second difference along every fine axis in turn cancels most anatomy. Only
    the flatter half of the brain is read, so that a noise-free image gives about
    zero. A trimmed mean stands in for the median, which 8-bit images quantise.
    """
    axes = [
        axis
        for axis, length in enumerate(image.shape)
        if length > 4 and spacing[axis] < 2.04 * min(spacing)
    ]
    if not axes:
        return 0.0
    lattice = sample_lattice(image, _SAMPLES)
    for axis in axes:
        lattice[axis] = lattice[axis][(lattice[axis] > 0) & (lattice[axis] < image.shape[axis] - 1)]
    flat = image.ravel()
    centres = np.ravel_multi_index(np.ix_(*lattice), image.shape).ravel()
    centres = centres[flat[centres] != 0]
    offsets = np.array(list(product((-1, 0, 1), repeat=len(axes))))
    strides = np.take(flat_strides(image), axes)
    patches = flat[(offsets @ strides)[:, None] + centres]
    patches = patches[:, patches.all(axis=0)].astype(np.float64)
    if patches.shape[1] < 10:
        return 0.0

    kernel = np.where(offsets == 0, -2.0, 1.0).prod(axis=1)
    response = np.abs(kernel @ patches) / np.linalg.norm(kernel)
    # The slopes are orthogonal to the kernel, so choosing by them biases nothing.
    slope = ((offsets.T.astype(np.float64) @ patches) ** 2).sum(axis=0)
    response = np.sort(response[slope <= np.median(slope)])
    return float(np.sqrt(np.mean(response[: int(0.8 * response.size)] ** 2)) / _TRIMMED_RMS)
