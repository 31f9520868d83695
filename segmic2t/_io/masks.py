"""Read a user's masks."""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np
from scipy import ndimage

from .._checks import ImageError
from .._numerics.arrays import Array, bounding_box
from .._types.grid import Grid
from .read import RawImage, Source, read_image

# Of the area of the middle slices. Ventricles and sulci take 3 % or more; stray holes far less.
_GAP_SHARE = 0.02


def has_gaps(mask: Array) -> bool:
    """Say whether a mask is hollow where ventricles and sulci would be."""
    mask = np.atleast_2d(mask[bounding_box(mask)].squeeze())
    planes = [mask]
    if mask.ndim == 3:
        axes = (
            np.flatnonzero(np.array(mask.shape) > 3)
            if min(mask.shape) > 3
            else [np.argmin(mask.shape)]
        )
        planes = [
            mask.take(int(share * mask.shape[axis]), axis)
            for axis in axes
            for share in (0.35, 0.45, 0.55, 0.65)
        ]
    filled = sum(np.count_nonzero(ndimage.binary_fill_holes(plane)) for plane in planes)
    return sum(map(np.count_nonzero, planes)) < (1 - _GAP_SHARE) * filled


def _is_soft(values: Array, top: float) -> bool:
    """Tell a blurred mask, which is a solid plateau with a rim, from labels or from a scan."""
    marked = values[values > 0.02 * top]
    plateau = np.mean(marked > 0.9 * top) > 0.25
    return bool(plateau and np.unique(marked).size > 4 and not has_gaps(values > 0.75 * top))


def _marked(values: Array) -> Array:
    """Return where a mask is set. A soft one is cut at half; labels are all kept."""
    values = np.nan_to_num(values, posinf=0) if values.dtype.kind == "f" else values
    top = float(values.max())
    if top > 10 and _is_soft(values, top):
        # Splines overshoot, so the plateau is not the maximum.
        return values >= 0.5 * np.median(values[values > 0.75 * top])
    return values > 0.5 * np.clip(top, 0, 1)


def read_mask(source: Source, image: RawImage) -> Array:
    """Return a brain mask on the image's grid."""
    raw = read_image(source, "the mask").on_grid(image.grid, image.name)
    mask = _marked(raw.values)
    if not mask.any():
        raise ImageError(f"{raw.name} is empty, so {image.name} has no brain. Make the mask again.")
    return mask


def _lies_on(raw: RawImage, grid: Grid, owner: str) -> bool:
    with suppress(ImageError):
        raw.on_grid(grid, owner)
        return True
    return False


# More than any brain's lesions: such a file is a brain mask or a scan.
_MOST_LESIONS_ML = 900


def read_lesions(source: Source, name: str, grids: Sequence[tuple[Grid, str]]) -> tuple[int, Array]:
    """Return which of these named grids a lesion mask lies on, and the mask. It may be empty."""
    raw = read_image(source, name)
    number = next((n for n, grid in enumerate(grids) if _lies_on(raw, *grid)), 0)
    mask = _marked(raw.on_grid(*grids[number]).values)
    volume = np.count_nonzero(mask) * np.prod(grids[number][0].voxel_size) / 1000
    if volume > _MOST_LESIONS_ML:
        raise ImageError(
            f"{raw.name} marks {volume:,.0f} mL, so it is no mask of lesions. Pass an image that "
            "is 0 everywhere but in the lesions."
        )
    return number, mask
