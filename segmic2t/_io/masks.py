"""Read a user's masks."""

from collections.abc import Callable, Sequence

import numpy as np
from nibabel.affines import apply_affine
from scipy import ndimage

from .._checks import ImageError
from .._numerics.arrays import Array, bounding_box
from .._types.grid import Grid
from .read import RawImage, Source, read_image, read_segments

# The share of holes in the middle slices. Ventricles and sulci make 3 % or more, noise far less.
_GAP_SHARE = 0.02


def has_gaps(mask: Array) -> bool:
    """Say whether a mask is hollow where ventricles and sulci would be."""
    mask = np.atleast_2d(mask[bounding_box(mask)].squeeze())
    planes = [mask]
    if mask.ndim == 3:
        axes = range(3) if min(mask.shape) > 3 else [int(np.argmin(mask.shape))]
        planes = [
            mask.take(int(share * mask.shape[axis]), axis)
            for axis in axes
            for share in (0.35, 0.45, 0.55, 0.65)
        ]
    filled = sum(np.count_nonzero(ndimage.binary_fill_holes(plane)) for plane in planes)
    return sum(map(np.count_nonzero, planes)) < (1 - _GAP_SHARE) * filled


def _is_soft_brain(values: Array, top: float) -> bool:
    """Say whether an image is a blurred mask, with a solid plateau, and not labels or a scan."""
    marked = values[values > 0.02 * top]
    plateau = np.mean(marked > 0.9 * top) > 0.25
    return bool(plateau and np.unique(marked).size > 4 and not has_gaps(values > 0.75 * top))


def _brain(values: Array) -> Array:
    """Return where a mask is set. A soft one is cut at half; labels are all kept."""
    top = float(values.max())
    if top > 10 and _is_soft_brain(values, top):
        # Splines overshoot, so the plateau is not the maximum.
        return values >= 0.5 * np.median(values[values > 0.75 * top])
    return values > 0.5 * np.clip(top, 0, 1)


def _is_soft_lesions(values: Array, half: float) -> bool:
    """Say whether low values are blurred rims, which have higher neighbours, and not labels."""
    values = values[bounding_box(values > 0)]
    faint = (values > 0) & (values <= half)
    has_higher_neighbour = ndimage.maximum_filter(values, 3)[faint] > values[faint]
    # Numbered lesions have no higher neighbour. Three values or fewer are taken as labels.
    return bool(
        np.unique(values[values > 0]).size > 3 and faint.any() and has_higher_neighbour.mean() > 0.7
    )


def _lesions(values: Array) -> Array:
    """Return where lesions are marked. Percentages and bytes are cut at half, as fractions are."""
    top = float(values.max())
    half = next((full for full in (100, 255) if full / 2 < top < 1.2 * full), top) / 2
    if top > 10 and _is_soft_lesions(values.astype(np.float32), half):
        return values > half
    return values > 0.5 * np.clip(top, 0, 1)


def _uncropped(segments: RawImage, grid: Grid, owner: str) -> Array:
    """Put a segmentation on the grid from which 3D Slicer cropped it."""
    whole = np.zeros((*grid.shape, 1)[:3], bool)
    if segments.values.size == 1:  # Slicer saves an empty segmentation without a geometry.
        return whole.reshape(grid.shape)
    if grid.oriented and segments.grid.oriented:
        mapping = np.linalg.pinv(grid.affine_mm) @ segments.grid.affine_mm
        turn, marked = np.rint(mapping[:3, :3]), np.argwhere(np.atleast_3d(segments.values > 0))
        places = apply_affine(mapping, marked)
        voxels = np.rint(places).astype(int)
        same_voxels = np.allclose(mapping[:3, :3] @ turn.T, np.eye(3), atol=0.01)
        inside = (voxels >= 0) & (voxels < whole.shape)
        if same_voxels and inside.all() and np.allclose(places, voxels, rtol=0, atol=0.2):
            whole[tuple(voxels.T)] = True
            return whole.reshape(grid.shape)
    return segments.on_grid(grid, owner).values > 0


def _read_on_any_grid(
    source: Source, name: str, grids: Sequence[tuple[Grid, str]], cut: Callable[[Array], Array]
) -> tuple[int, Array, str]:
    """Return the first of these named grids that a mask lies on, the mask, and its name."""
    segments = read_segments(source)
    raw, errors = segments or read_image(source, name), []
    for number, grid in enumerate(grids):
        try:
            values = _uncropped(raw, *grid) if segments else raw.on_grid(*grid).values
        except ImageError as error:
            errors.append(error)
        else:
            values = np.nan_to_num(values, posinf=0) if values.dtype.kind == "f" else values
            return number, cut(values), raw.name
    raise errors[0]


def read_mask(source: Source, image: RawImage) -> Array:
    """Return a brain mask on the image's grid."""
    _, mask, name = _read_on_any_grid(source, "the mask", [(image.grid, image.name)], _brain)
    if not mask.any():
        raise ImageError(f"{name} is empty, so {image.name} has no brain. Make the mask again.")
    return mask


# A larger lesion mask must be a brain mask or a scan that was passed by mistake.
_MAX_LESIONS_ML = 900


def read_lesions(source: Source, name: str, grids: Sequence[tuple[Grid, str]]) -> tuple[int, Array]:
    """Return which of these named grids a lesion mask lies on, and the mask. It may be empty."""
    number, mask, name = _read_on_any_grid(source, name, grids, _lesions)
    volume = np.count_nonzero(mask) * np.prod(grids[number][0].voxel_size) / 1000
    if volume > _MAX_LESIONS_ML:
        raise ImageError(
            f"{name} marks {volume:,.0f} mL, so it is not a lesion mask. Pass an image that "
            "is 0 everywhere but in the lesions."
        )
    return number, mask
