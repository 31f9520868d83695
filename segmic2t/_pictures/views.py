"""Upright planes through a scan, which all pictures share."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._numerics.arrays import (
    Array,
    Box,
    intensity_range,
    relative_box,
    sample_lattice,
    take_lattice,
)
from .._numerics.tissues.lesions import LESION_WEIGHTS
from .._types.result import Result
from .._types.scan import SURROUND_MM, Corrected, Scan
from .sheet_layout import Sides

#: For each view: its normal's world axis, and its position as a quantile of the brain. The
#: midsagittal plane is avoided, as it shows little but the fissure.
THREE_VIEWS = ((2, 0.55), (1, 0.55), (0, 0.42))
_NAMES = ("sagittal", "coronal", "axial")


def _as_3d(box: Box) -> Box:
    return (*box, slice(0, 1))[:3]


@dataclass(frozen=True)
class View:
    """A plane of the input's grid, and how to turn it so that its axes run right and up."""

    name: str
    sides: Sides
    window: Box
    axes: tuple[int, int, int]  # The stored axes that run right, up and through.
    steps: tuple[int, int]
    pixel_mm: tuple[float, float]

    @property
    def shape(self) -> tuple[int, int]:
        right, up = (self.window[axis].stop - self.window[axis].start for axis in self.axes[:2])
        return right, up

    def to_plane(self, indices: Array) -> Array:
        """Return the grid's indices (n, 3) as the plane's two, and the distance from it."""
        points = (indices - [part.start for part in self.window])[:, self.axes]
        for axis, (step, length) in enumerate(zip(self.steps, self.shape, strict=True)):
            if step < 0:
                points[:, axis] = length - 1 - points[:, axis]
        return points

    def cut(self, scan: Scan, values: Array) -> Array:
        """Return the plane of a map that is cropped like `scan`."""
        box = _as_3d(scan.box)
        plane = np.zeros([part.stop - part.start for part in self.window], values.dtype)
        shared = [
            (max(a.start, b.start), max(a.start, b.start, min(a.stop, b.stop)))
            for a, b in zip(box, self.window, strict=True)
        ]
        source, target = (
            tuple(
                slice(low - part.start, high - part.start)
                for (low, high), part in zip(shared, outer, strict=True)
            )
            for outer in (box, self.window)
        )
        plane[target] = values.reshape((*scan.box_shape, 1)[:3])[source]
        return plane.transpose(self.axes)[:: self.steps[0], :: self.steps[1], 0]

    def indices(self) -> Array:
        """Return the grid's indices of the plane's voxels, as (3, *plane)."""
        turned = np.mgrid[self.window].transpose(0, *(1 + axis for axis in self.axes))
        return turned[:, :: self.steps[0], :: self.steps[1], 0]


# Above this lesion load, one view along each axis moves to the slice with the most lesion.
_MIN_LESION_ML = 1.0


def assumed_orientation(shape: Sequence[int]) -> tuple[tuple[int, int], ...]:
    """Return how a scan without an orientation is shown. The rows of a 2D picture run downwards."""
    return ((1, -1), (0, 1), (2, 1)) if shape[2] == 1 else ((0, 1), (1, 1), (2, 1))


def _slice_at_share(areas: Array, share: float) -> int:
    return int(np.searchsorted(np.cumsum(areas), share * areas.sum()))


def choose_views(
    source: Scan,
    result: Scan,
    wanted: Sequence[tuple[int, float]] = THREE_VIEWS,
    within: Array | None = None,
    lesions: Array | None = None,
) -> list[View]:
    """Place views in the result's brain or `within` it, with some of the source's head around."""
    shape, box = (*result.box_shape, 1)[:3], _as_3d(result.box)
    brain = (within if within is not None and within.any() else result.values != 0).reshape(shape)
    if lesions is not None and np.count_nonzero(lesions) * result.voxel_ml < _MIN_LESION_ML:
        lesions = None
    orientation = source.grid.orientation
    world, directions = zip(*(orientation or assumed_orientation(shape)), strict=True)
    window = [
        slice(
            max(outer.start, part.start - round(SURROUND_MM / size)),
            min(outer.stop, part.stop + round(SURROUND_MM / size)),
        )
        for outer, part, size in zip(_as_3d(source.box), box, source.voxel_size, strict=True)
    ]
    views = {}
    for axis in dict(wanted):
        through = world.index(axis)
        right, up = (world.index(other) for other in range(3) if other != axis)
        if min(shape[right], shape[up]) == 1:
            continue
        order = np.arange(shape[through])[:: directions[through]]
        areas = brain.sum(axis=(right, up), dtype=np.int32)[order]
        places = [_slice_at_share(areas, share) for one, share in wanted if one == axis]
        if lesions is not None:
            lesion_areas = lesions.reshape(shape).sum(axis=(right, up), dtype=np.int32)[order]
            widest = int(lesion_areas.argmax())
            places[np.abs(np.subtract(places, widest)).argmin()] = widest
        for place in places:
            index = box[through].start + int(order[place])
            hemisphere = "left" if place < _slice_at_share(areas, 0.5) else "right"
            sides = Sides("L", "R") if axis else Sides("P", "A", hemisphere)
            views[axis, index] = View(
                name=_NAMES[axis] if orientation else "",
                sides=sides if orientation else Sides(),
                window=(*window[:through], slice(index, index + 1), *window[through + 1 :]),
                axes=(right, up, through),
                steps=(directions[right], directions[up]),
                pixel_mm=(source.voxel_size[right], source.voxel_size[up]),
            )
    return list(views.values())


def white_point(result: Scan) -> float:
    """Return the brightness at which a scan's brain is shown as white."""
    brightest_field = float(result.fit.field.max()) if isinstance(result, Corrected) else 1
    return 1.05 * brightest_field * intensity_range(result.values).scale


def field_half_range(field: Array) -> float:
    """Return half the range of a colour scale around 1 that holds a bias field."""
    return float(max(0.05, field.max() - 1, 1 - field.min(initial=1, where=field > 0)))


def histograms(source: Scan, result: Scan, white: float) -> tuple[Array, Array, Array]:
    """Return the edges of the bins, and the brain's counts before and after the correction."""
    inner = relative_box(result.box, source.box)
    before = source.values.reshape(source.box_shape)[inner].reshape(result.values.shape)
    lattice = sample_lattice(result.values, 100_000)
    first, second = take_lattice(before, lattice), take_lattice(result.values, lattice)
    first, second = first[second != 0], second[second != 0]
    # Bins span whole grey levels, or the histogram of an integer image would have gaps.
    levels = np.unique(first[first > 0])
    step = float(np.median(np.diff(levels))) if levels.size > 1 else white / 100
    width = step * max(1, round(white / 100 / step))
    edges = np.arange(step / 2, white + 2 * width, width)
    return edges, np.histogram(first, edges)[0], np.histogram(second, edges)[0]


def lesion_channel(result: Result) -> int:
    """Return which of a result's scans shows lesions best."""
    return int(np.argmax([LESION_WEIGHTS[contrast] for contrast in result.tissues.contrasts]))
