"""Set an image's background to zero, where its storage or resampling has left other values."""

import numpy as np
from scipy import ndimage

from .._numerics.arrays import (
    Array,
    Spacing,
    count_grey_levels,
    outermost_values,
    sample_lattice,
    take_lattice,
)


def _corner_value(image: Array) -> float:
    """Return the value that most of the corners hold, or 0."""
    values, counts = np.unique(image[np.ix_(*([0, -1],) * image.ndim)], return_counts=True)
    return float(values[counts.argmax()]) if counts.max() >= 0.75 * counts.sum() else 0.0


def _is_z_scored(values: Array) -> bool:
    return bool(abs(values.mean()) < 0.05 and abs(values.std() - 1) < 0.05)


def _touching_the_border(region: Array) -> Array:
    pieces, count = ndimage.label(region)
    outer = np.zeros(count + 1, bool)
    for axis in np.flatnonzero(np.array(region.shape) > 3):
        outer[pieces.take([0, -1], axis)] = True
    return outer[pieces] & region


# With fewer grey levels, an image may be a drawing whose outer tissue fills the corners.
_MIN_GREY_LEVELS = 20
_OUTLIER_SHARE = 0.005


def without_constant_background(image: Array) -> Array | None:
    """Return the image with its constant surround at zero, or None if it has none.

    The constant was either filled in around the brain, or added to the whole image, from which it
    is then subtracted.
    """
    level = image.dtype.type(_corner_value(image))
    if level == 0:
        return None
    surround = (image == level) | (image == 0)
    rest = image[~surround]
    if np.mean(image == level) < 0.1 or not rest.size or count_grey_levels(rest) < _MIN_GREY_LEVELS:
        return None
    if level < 0 and (_is_z_scored(image[image != 0]) or _is_z_scored(rest)):
        return None
    if np.mean(rest < level) > _OUTLIER_SHARE:
        return image * ~_touching_the_border(surround)
    if level < 0 and np.mean(rest < 0) < _OUTLIER_SHARE:
        return image * ~surround
    # A shifted image has zeros in the brain too: only those at the border are padding.
    padding = _touching_the_border(image == 0)
    return (image - level) * ~padding


# Limits on the outermost and on the largest ripple of spline interpolation, as shares of the
# typical brightness. The CSF of a T1 scan is brighter than both.
_OUTER_RIPPLE, _RIPPLE = 0.025, 0.08
_MIN_COMPONENT_SHARE = 0.01
# Interpolation blurs the edge. A rim voxel below this share of its brightest neighbour is removed.
_FAINT_RIM = 0.2
_LARGEST_BRAIN_MM3 = 2.5e6
# Dark voxels fill 5 % or more of a whole head's outline, and about 2 % of a stripped brain's.
_MAX_DARK_SHARE = 0.035


def _may_be_stripped(bright: Array, spacing: Spacing) -> bool:
    if np.count_nonzero(bright) * np.prod(spacing) > _LARGEST_BRAIN_MM3:
        return False
    # About 6 mm, whether or not the voxel size is known.
    reach = np.rint(0.03 * np.multiply(bright.shape, spacing).max() / spacing).astype(int)
    hull = ndimage.grey_closing(np.pad(bright, np.c_[reach, reach]), tuple(1 + 2 * reach))
    return bool(np.count_nonzero(bright) > (1 - _MAX_DARK_SHARE) * np.count_nonzero(hull))


def without_ringing(image: Array, spacing: Spacing) -> Array | None:
    """Return a stripped image without the ringing of interpolation, or None if it has none.

    This ringing differs from the noise in air by its negative lobes or by decaying to zero. If it
    was rounded and clipped, zeros lie between it and the brain.
    """
    sample = take_lattice(image, sample_lattice(image, 20_000)).astype(float)
    positive = sample[sample > 0]
    if not positive.size:
        return None
    positive = np.minimum(positive, np.percentile(positive, 99))
    typical = positive @ positive / positive.sum()
    outermost = outermost_values(image)
    height = np.median(np.abs(outermost)) / typical
    faint = sample[np.abs(sample) < _RIPPLE * typical]
    if height > _OUTER_RIPPLE or not faint.size:
        return None
    unrounded = np.mean(outermost < 0) > 0.2 or height < 1e-3
    # A head whose air was partly zeroed looks like rounded ringing, but its dark CSF must stay.
    if not (
        unrounded
        or (np.mean(faint == 0) > 0.6 and _may_be_stripped(image > _RIPPLE * typical, spacing))
    ):
        return None
    pieces, _ = ndimage.label(image > _RIPPLE * typical)
    sizes = np.bincount(pieces.ravel())
    sizes[0] = 0
    brain = ~_touching_the_border((sizes < _MIN_COMPONENT_SHARE * sizes.sum())[pieces])
    rim = brain & ~ndimage.binary_erosion(brain, border_value=1)
    return image * (brain & ~(rim & (image < _FAINT_RIM * ndimage.maximum_filter(image, 3))))


# MP2RAGE's ratio runs from -0.5 to 0.5, and is also stored scaled to these.
_HALF_RANGES = (0.5, 1, 2048)
# The values at which signed integers of 8 and 16 bits overflow.
_WRAPS_AT = (2**7, 2**15)


def as_magnitude(values: Array) -> Array:
    """Restore an image that was centred on zero, or whose unsigned values were read as signed."""
    low = float(values.min())
    if low >= 0:
        return values
    high = float(values.max())
    for limit in _WRAPS_AT:
        # The brightest voxels jump from the top of the range to its bottom.
        jumps = -limit <= low < -0.9 * limit and 0.9 * limit < high < limit
        if jumps and np.median(values[values < 0]) < -limit / 2 and (values < 0).mean() < 0.4:
            return np.where(values < 0, values + 2 * limit, values)
    for half in _HALF_RANGES:
        if np.allclose([-low, high], half, rtol=0.05) and (values[values != 0] < 0).mean() > 0.1:
            return np.maximum(values + half, 1e-3 * half) * (values != 0)
    return values
