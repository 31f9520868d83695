"""Read, mask, check and crop an image, or the images of a visit."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np
from scipy import ndimage

from .._checks import ImageError
from .._messages import Message
from .._numerics.arrays import Array, Box, Spacing, bounding_box, lift_zeros
from .._numerics.blocks import copy_slabs
from .._types.grid import Grid
from .._types.sample import Sample
from .._types.scan import Decomposed, Raw, Scan
from .background import as_magnitude, without_constant_background, without_ringing
from .masks import has_gaps, read_lesions, read_mask
from .read import RawImage, Source, name_of, read_image
from .visit import Visit
from .voxel_size import choose_voxel_size

MIN_VOXELS = 20
_MAX_LABELS = 10


class EmptyImageError(ImageError):
    """An image has almost no brain in it."""

    def __init__(self, message: str, blank: bool = False) -> None:
        super().__init__(message)
        self.blank = blank


def _count_holes(unusable: Array, brain: Array) -> int:
    """Count the non-finite voxels in small patches that touch the brain."""
    patches, _ = ndimage.label(unusable)
    sizes = np.bincount(patches.ravel())[np.unique(patches[ndimage.binary_dilation(brain)])[1:]]
    return int(sizes[sizes < 0.05 * np.count_nonzero(brain)].sum())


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
                f"{name} looks like a cartoon and its texture, which only the corrector and the "
                "segmenters take. Pass the image itself."
            )
        negative = values[values < 0]
        if negative.size > count / 2 or -negative.sum() > 0.1 * values[values > 0].sum():
            raise ImageError(
                f"{name} is negative in {negative.size / count:.0%} of the brain, as after "
                "z-scoring, or as a CT is. Pass an MRI's magnitude in its original intensities."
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


def _finite_brain(
    raw: RawImage, whole: Array, mask: Array | None
) -> tuple[Array, Box, list[Message]]:
    """Return the image with zeros for NaN and infinity, its brain's box, and any warning."""
    inside = whole != 0 if mask is None else mask
    box = _brain_box(inside, raw.name)
    if whole.dtype.kind != "f" or np.isfinite(whole[box]).all():
        return whole, box, []
    finite = np.isfinite(whole)
    count = _count_holes(~finite, inside & finite) if mask is None else (inside & ~finite).sum()
    inside &= finite
    warnings = [Message("non_finite_voxels", scan=raw.name, count=count)] if count else []
    return np.where(finite, whole, 0), _brain_box(inside, raw.name), warnings


def _without_background(scan: Raw) -> Raw:
    if (cleared := without_constant_background(scan.values)) is not None:
        scan = scan.with_values(cleared)
    if (cleared := without_ringing(scan.values, scan.spacing)) is not None:
        scan = scan.with_values(cleared)
    return scan


def _masked(scan: Raw, inside: Array, warnings: list[Message]) -> Raw:
    values = scan.values * inside
    _brain_box(values != 0, scan.name)
    _check_content(values, scan.name)
    lift_zeros(values, inside)
    if has_gaps(inside):
        warnings.append(Message("mask_has_gaps", scan=scan.name))
    return replace(scan, values=values)


def _with_texture(scan: Scan, texture: Array) -> Decomposed:
    if not (np.isfinite(texture).all() and _is_texture(texture, scan.values)):
        raise ImageError(
            f"{scan.name} is not a cartoon and its texture: its second volume is not finite "
            "noise about zero. If it is a 4D series, pick one volume."
        )
    return scan.then(Decomposed, scan.values, texture=texture, noise=None)


def _cropped(
    raw: RawImage, voxel_size: Spacing, inside: Array | None, pair: bool, warnings: list[Message]
) -> Raw:
    whole, box, holes = _finite_brain(raw, raw.values[..., 0] if pair else raw.values, inside)
    warnings += holes
    dtype = np.float64 if raw.grid.header is None and whole.dtype == np.float64 else np.float32
    values = np.atleast_1d(_crop(whole, box, dtype).squeeze())
    return Raw(values if pair else as_magnitude(values), raw.name, raw.grid, box, voxel_size)


def _load_scan(
    source: Source,
    name: str,
    warnings: list[Message],
    *,
    mask: Source | None = None,
    spacing: float | Sequence[float] | None = None,
    pair: bool = False,
    like: Scan | None = None,
) -> Scan:
    """Read, mask, check and crop an image, or with `pair` a cartoon and texture.

    If it has the same voxels as `like`, in any order, it is put on that scan's grid.
    """
    raw = read_image(source, name, pair=pair)
    if like is not None:
        with suppress(ImageError):
            raw, spacing = raw.on_grid(like.grid, like.name), like.voxel_size
    voxel_size, header_warnings = choose_voxel_size(raw, spacing)
    warnings += header_warnings
    inside = None if mask is None else read_mask(mask, raw)
    scan = _cropped(raw, voxel_size, inside, pair, warnings)
    if inside is not None:
        scan = _masked(scan, scan.crop(inside), warnings)
        return replace(scan, unmasked=_cropped(raw, voxel_size, None, pair, []))
    if not pair:
        scan = _without_background(scan)
    _check_content(scan.values, scan.name)
    if not pair:
        return scan
    texture = _crop(raw.values[..., 1], scan.box, scan.values.dtype.type).squeeze()
    return _with_texture(scan, texture)


def _is_texture(texture: Array, cartoon: Array) -> bool:
    # A slab of two slices has a pair's shape, but its second slice is as bright as its first.
    return bool(texture.sum() < 0.5 * cartoon.sum())


def _same_image(one: Scan, other: Scan) -> bool:
    one = getattr(one, "unmasked", None) or one
    return (
        one.shares_voxels_with(other)
        and one.box == other.box
        and np.array_equal(one.values, other.values)
    )


def _is_labels(scan: Scan) -> bool:
    values = scan.values[::4]
    return bool(1 <= values.max() <= _MAX_LABELS and not (values % 1).any())


def _with_lesions(sample: Sample, source: Source, name: str) -> Sample:
    grids: list[tuple[Grid, str]] = [(scan.grid, scan.name) for scan in sample.scans]
    return replace(
        sample, given_lesions=read_lesions(source, name_of(source, f"the lesions of {name}"), grids)
    )


def load_sample(
    source: Source | Visit,
    name: str,
    *,
    mask: Source | None = None,
    spacing: float | Sequence[float] | None = None,
    pair: bool = False,
) -> Sample:
    """Read an image or a visit. `mask` and `spacing` are the first image's."""
    visit = source if isinstance(source, Visit) else Visit(source)
    warnings, channels = list[Message](), [0]
    scans = [_load_scan(visit.images[0], name, warnings, mask=mask, spacing=spacing, pair=pair)]
    for number, image in enumerate(visit.images[1:], 2):
        scan = _load_scan(image, f"image {number} of {name}", warnings, pair=pair, like=scans[0])
        if _is_labels(scan) and not _is_labels(scans[0]):
            raise ImageError(
                f"{scan.name} holds labels, and is no further scan of {scans[0].name}. Pass a "
                "truth as y, and a mask of lesions as Visit(image, lesions=mask) or with --lesions."
            )
        identical = [channel for channel, known in enumerate(scans) if _same_image(known, scan)]
        channels.append(identical[0] if identical else len(scans))
        if not identical:
            scans.append(scan)
    # Sums over the channels are then the same to the bit, in whatever order they were given.
    further = sorted(range(1, len(scans)), key=lambda n: float(scans[n].values.sum(dtype=float)))
    order = [0, *further]
    sample = Sample(
        tuple(scans[n] for n in order), tuple(map(order.index, channels)), isinstance(source, Visit)
    ).warn(*warnings)
    return sample if visit.lesions is None else _with_lesions(sample, visit.lesions, name)
