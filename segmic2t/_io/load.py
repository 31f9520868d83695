"""Read, mask, check and crop an image."""

from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from .._numerics.arrays import (
    Array,
    Box,
    Spacing,
    bounding_box,
    lift_zeros,
)
from .._numerics.blocks import copy_slabs
from .grid import FROM_A_STEP, check_same_grid
from .limits import ImageError
from .read import RawImage, Source, read_image
from .scan import Scan

MIN_VOXELS = 20


class EmptyImageError(ImageError):
    """An image has next to no brain in it."""

    def __init__(self, message: str, blank: bool = False) -> None:
        super().__init__(message)
        self.blank = blank


def _read_mask(source: Source, image: RawImage) -> Array:
    raw = read_image(source, "the mask")
    check_same_grid(image.grid, image.name, raw.grid, raw.name)
    values = raw.values.reshape(image.grid.shape)
    top = np.max(values, initial=0, where=values > 0) if values.dtype.kind == "f" else 0
    # Resampling leaves values between outside and inside, and dust around zero.
    mask = values > 0.5 * min(top, 1)
    if not mask.any():
        raise ImageError(f"{raw.name} is empty, so {image.name} has no brain. Make the mask again.")
    return mask


def _count_holes(unusable: Array, brain: Array) -> int:
    """Count non-finite voxels in small patches at the brain; large ones are background."""
    patches, _ = ndimage.label(unusable)
    sizes = np.bincount(patches.ravel())[np.unique(patches[ndimage.binary_dilation(brain)])[1:]]
    return int(sizes[sizes < 0.05 * np.count_nonzero(brain)].sum())


def _voxel_size(raw: RawImage, spacing: float | Sequence[float] | None) -> Spacing:
    if spacing is None:
        sizes = np.array(raw.grid.voxel_size)
        sizes[(sizes == 0) & (np.array((*raw.grid.shape, 1)[:3]) == 1)] = 1
        if not (np.isfinite(sizes) & (sizes > 0)).all():
            raise ImageError(f"{raw.name} has voxel size {sizes.tolist()}. Mend its affine.")
        return tuple(sizes.tolist())
    ndim = len(raw.grid.shape)
    try:
        sizes = np.array([spacing] * ndim if np.isscalar(spacing) else spacing, float)
    except (TypeError, ValueError):
        sizes = np.array([])
    if sizes.shape not in ((ndim,), (3,)) or not (np.isfinite(sizes) & (sizes > 0)).all():
        raise ImageError(
            f"spacing must be {ndim} positive sizes in mm for {raw.name}; got {spacing!r}."
        )
    return (*sizes.tolist(), 1.0)[:3]


def _check_content(values: Array, name: str) -> None:
    count = np.count_nonzero(values != 0)
    if count < MIN_VOXELS:
        raise EmptyImageError(
            f"{name} has only {count} brain voxels, and at least {MIN_VOXELS} are needed. "
            "Check the image and its mask."
        )
    if values.min() < 0:
        second = values[..., -1]
        if values.shape[-1] == 2 and (second < 0).sum() > 0.25 * np.count_nonzero(second):
            raise ImageError(
                f"{name} looks like a cartoon and its texture, which only MIC2TCorrector takes. "
                "To skip the corrector, pass the cartoon alone: pair[..., 0]."
            )
        negative = values[values < 0]
        if negative.size > count / 2 or -negative.sum() > 0.1 * values[values > 0].sum():
            raise ImageError(
                f"{name} is negative in {negative.size / count:.0%} of the brain, as after "
                "z-scoring. Pass the magnitude image in its original intensities."
            )


def _crop(values: Array, box: Box, dtype: type) -> Array:
    cropped: Array = np.empty(values[box].shape, dtype)
    copy_slabs(values[box], cropped)
    return cropped


def _brain_box(mask: Array, name: str) -> Box:
    box = bounding_box(mask)
    if box is None:
        raise EmptyImageError(f"{name} is blank. Check the image and its mask.", blank=True)
    return box


def load_scan(
    source: Source,
    name: str,
    *,
    mask: Source | None = None,
    spacing: float | Sequence[float] | None = None,
    pair: bool = False,
) -> Scan:
    """Read, mask, check and crop an image, or with `pair` a cartoon and texture."""
    raw = read_image(source, name, pair=pair)
    from_a_step = FROM_A_STEP in getattr(source, "extra", ())
    voxel_size = _voxel_size(raw, spacing)
    whole = raw.values[..., 0] if pair else raw.values
    inside = whole != 0 if mask is None else _read_mask(mask, raw)
    notes: list[Warning] = []
    box = _brain_box(inside, raw.name)
    if whole.dtype.kind == "f" and not np.isfinite(whole[box]).all():
        finite = np.isfinite(whole)
        count = _count_holes(~finite, inside & finite) if mask is None else (inside & ~finite).sum()
        inside &= finite
        if count:
            message = f"{raw.name} has {count} NaN or infinite voxels in the brain."
            notes.append(UserWarning(f"{message} They are treated as background."))
        whole, box = np.where(finite, whole, 0), _brain_box(inside, raw.name)

    dtype = np.float64 if raw.grid.header is None and whole.dtype == np.float64 else np.float32
    values = _crop(whole, box, dtype)
    if mask is not None:
        values *= inside[box]
        _brain_box(values != 0, raw.name)
    _check_content(values, raw.name)
    if mask is not None:
        lift_zeros(values, inside[box])

    texture = _crop(raw.values[..., 1], box, dtype).squeeze() if pair else None
    if texture is not None and not (np.isfinite(texture).all() and _is_texture(texture, values)):
        raise ImageError(
            f"{raw.name} is not a cartoon and its texture: the second channel is not finite "
            "noise about zero. Put a CartoonTextureDecomposer in front of the corrector."
        )
    return Scan(
        values.squeeze(),
        raw.name,
        raw.grid,
        box,
        voxel_size,
        tuple(notes),
        mask is not None,
        texture,
        from_a_step,
    )


def _is_texture(texture: Array, cartoon: Array) -> bool:
    # A slab of two slices has a pair's shape, but its second slice is as bright as its first.
    return bool(texture.sum() < 0.5 * cartoon.sum())
