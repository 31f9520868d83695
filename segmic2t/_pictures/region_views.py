"""Views of the template in which each pixel knows its region, in FreeSurfer's numbers."""

from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy import ndimage

from .._names import PARCEL_NUMBERS, STRUCTURES
from .._numerics.arrays import Array, bounding_box
from .._numerics.mni.model import VIEWS, model
from .._numerics.mni.template_structures import template_structures

#: Pixels of the brain that belong to no region, such as the medial wall.
NO_REGION = 255
_SUBCORTICAL_KINDS = (
    *("Thalamus", "Caudate", "Putamen", "Pallidum", "Accumbens-area"),
    *("Hippocampus", "Amygdala", "Lateral-Ventricle"),
)
#: The structures that `subcortical_views` shows. `slice_views` shows them all.
SUBCORTICAL = tuple(s for s in STRUCTURES if s.kind.name in _SUBCORTICAL_KINDS)
# Name, axis and MNI coordinate. Together they pass through every structure.
_SLICES = (("x = -2", 0, -2), ("y = 9", 1, 9), ("y = -12", 1, -12), ("y = -55", 1, -55))


@dataclass(frozen=True)
class RegionView:
    """A picture whose first row is the top. A region of 0 is the background."""

    name: str
    regions: Array
    light: Array  # From 0 to 1.


def _smoothing(length: int, zoom: int, sigma: float) -> Array:
    """Return the matrix that blurs an axis by a Gaussian, and samples it `zoom` times as finely."""
    places = (np.arange(length * zoom) + 0.5) / zoom - 0.5
    weights = np.exp(-0.5 * ((places[:, None] - np.arange(length)) / sigma) ** 2)
    return (weights / weights.sum(axis=1, keepdims=True)).astype(np.float32)


def _enlarged(planes: Array, zoom: int, sigma: float) -> Array:
    rows, columns = (_smoothing(length, zoom, sigma) for length in planes.shape[-2:])
    return rows @ planes.astype(np.float32) @ columns.T


def _enlarged_labels(labels: Array, zoom: int, sigma: float) -> Array:
    """Enlarge a label picture, and round off the steps of its borders."""
    rows, columns = (_smoothing(length, zoom, sigma) for length in labels.shape)
    best = np.zeros((len(rows), len(columns)), np.float32)
    enlarged = np.zeros(best.shape, np.int16)
    for number in np.unique(labels):
        share = rows @ (labels == number).astype(np.float32) @ columns.T
        enlarged[share > best] = number
        np.maximum(best, share, out=best)
    return enlarged


def _cropped(plane: Array, margin: int) -> tuple[slice, ...]:
    box = bounding_box(plane > 0)
    assert box is not None
    return tuple(slice(max(part.start - margin, 0), part.stop + margin) for part in box)


@cache
def cortex_views() -> list[RegionView]:
    """Return lateral and medial views of both hemispheres' parcels."""
    numbers, views = np.array([NO_REGION, *PARCEL_NUMBERS]), []
    panels = (np.split(one, len(VIEWS), axis=1) for one in (model().views, model().shade))
    for name, places, shade in zip(VIEWS, *panels, strict=True):
        box = _cropped(shade, 4)
        seen = shade[box] > 0
        regions = _enlarged_labels(numbers[places[box]], 2, 2.5)
        coverage = _enlarged(seen, 2, 1.2)
        light = _enlarged(shade[box] / 255, 2, 1.2) / np.maximum(coverage, 0.5)
        views.append(RegionView(name, regions * (coverage > 0.5), light))
    return views


def _depths(mask: Array, zoom: int) -> Array:
    """Return how far along the first axis a smoothed solid begins, or infinity where it is not."""
    solid = _enlarged(ndimage.gaussian_filter1d(mask.astype(np.float32), 1.2, axis=0), zoom, 1.2)
    solid -= 0.4  # Below a half, so that thin parts survive the smoothing.
    first = (solid > 0).argmax(axis=0)[None]
    before, after = (np.take_along_axis(solid, np.maximum(first + n, 0), 0)[0] for n in (-1, 0))
    return np.where(after > 0, first[0] - after / np.maximum(after - before, 1e-6), np.inf)


def _rendered(name: str, labels: Array, zoom: int = 6) -> RegionView:
    """Look along the first axis of a label volume whose other axes run down and to the right."""
    nearest = np.full(np.multiply(labels.shape[1:], zoom), np.inf)
    regions, light = np.zeros(nearest.shape, np.int16), np.ones(nearest.shape)
    for number in np.unique(labels)[1:]:
        box = _cropped(labels == number, 4)
        depths = box[0].start + _depths(labels[box] == number, zoom)
        down, right = np.gradient(np.minimum(depths, len(labels)), 1 / zoom)
        facing = (1 - 0.4 * down) / np.sqrt(1.16 * (1 + down**2 + right**2))
        window = tuple(slice(zoom * part.start, zoom * part.stop) for part in box[1:])
        front = depths < nearest[window]
        nearest[window][front], regions[window][front] = depths[front], number
        light[window][front] = np.clip(0.45 + 0.6 * facing[front], 0.3, 1)
    return RegionView(name, regions, light)


@cache
def subcortical_views() -> list[RegionView]:
    """Return the same four views of the deep grey structures and the lateral ventricles."""
    labels, _ = template_structures()
    pieces, _ = ndimage.label(np.isin(labels, [s.number for s in SUBCORTICAL]))
    solid = (pieces > 0) & (np.bincount(pieces.ravel()) > 100)[pieces]  # Without stray voxels.
    labels = (labels * solid)[_cropped(solid, 5)]
    views = []
    for name, side, way in zip(VIEWS, ("Left", "Left", "Right", "Right"), (1, -1) * 2, strict=True):
        own = labels * np.isin(labels, [s.number for s in SUBCORTICAL if s.side == side])
        views.append(_rendered(name, own[::way, ::-way, ::-1].transpose(0, 2, 1)))
    return views


@cache
def slice_views() -> list[RegionView]:
    """Return a sagittal slice and three coronal ones, with the subject's left on the left."""
    labels, affine = template_structures()
    views = []
    for name, axis, position in _SLICES:
        plane = np.pad(labels.take(round(position - affine[axis, 3]), axis).T[::-1], 2)
        regions = _enlarged_labels(plane if axis else plane[:, ::-1], 4, 0.8)
        views.append(
            RegionView(f"L    {name}    R" if axis else name, regions, np.ones(regions.shape))
        )
    return views
