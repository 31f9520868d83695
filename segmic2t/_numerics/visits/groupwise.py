"""Register all of a person's visits to their mean image, so that none is the reference.

Every visit's update is the same linear function of its difference from the mean. So the
displacements always sum to zero, two visits meet halfway, and the cost is linear in their number.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from ..arrays import Array
from ..space.frame import VOXEL_MM
from ..space.resample import apply_matrix, cell_means, enlarged, interpolate, resample_mask
from .images import Sampler, VisitImage, extrapolated, point_spread
from .mean_image import MeanImage, mean_of
from .membrane import Membrane
from .region import TO_COARSER, Region, doubled

STIFFNESS = 0.07  # The membrane penalty's weight, relative to the mean squared gradient.
_ITERATIONS = 10  # Of conjugate gradients, in each step.
_COARSE_ROUNDS, _FINAL_STEPS = 3, 2
# In a flat area, a residual of this many times the median gets half the weight.
_OUTLIER_SCALE = 6.0
_SUBSAMPLE = slice(None, None, 7)


@dataclass
class Displacement:
    """From the common grid to the same anatomy in a visit, in the grid's voxels."""

    linear: Array  # 3 x 4, which is applied to the indices.
    shifts: Array  # (3, *nodes), on nodes that are two voxels apart.

    def at(self, region: Region) -> Array:
        """Return the displacement of a region's voxels, as (3, n)."""
        found = apply_matrix(self.linear, region.points)
        for along, shifts in zip(found, self.shifts, strict=True):
            along += enlarged(shifts[None])[0][region.mask]
        return found

    def on_nodes(self) -> Array:
        """Return the whole displacement at the nodes."""
        nodes = 2 * np.indices(self.shifts.shape[1:], np.float32).reshape(3, -1) + 0.5
        return self.shifts + apply_matrix(self.linear, nodes).reshape(self.shifts.shape)

    def for_finer_grid(self) -> "Displacement":
        return Displacement(2 * self.linear @ TO_COARSER, 2 * enlarged(self.shifts))


@dataclass(frozen=True)
class Registration:
    """The visits, aligned on a grid."""

    mean: MeanImage
    to_grid: Sequence[Array]  # Per visit: from its indices, before the displacement.
    displacements: Sequence[Displacement]
    residuals: Sequence[Array]  # Per visit: its unexplained difference from the mean.
    gm_intensities: Sequence[float]  # Per visit: see `MeanImage.relative_gm_intensity`.


def _residuals(mean: MeanImage, samples: Sequence[Array]) -> list[Array]:
    centre = mean_of(samples)
    residuals = [mean.residual(one - centre) for one in samples[:-1]]
    # They sum to zero, which gives the last one.
    return [*residuals, -sum(residuals[1:], residuals[0])]


def _update_displacements(
    mean: MeanImage, residuals: Sequence[Array], displacements: Sequence[Displacement], steps: int
) -> None:
    """Take Gauss-Newton steps for one mean image: on the affine part, and on the membrane."""
    region, gradient, squared_gradient = mean.region, mean.gradient, mean.squared_gradient
    squares = mean_of([np.square(one) for one in residuals])
    median = np.median(squares[_SUBSAMPLE][mean.usable[_SUBSAMPLE]]) + 1e-12
    weights = mean.usable / (1 + squares / (_OUTLIER_SCALE**2 * median + squared_gradient))
    places = np.vstack([region.points[:, _SUBSAMPLE], np.ones(squares[_SUBSAMPLE].shape)])
    design = (gradient[:, None, _SUBSAMPLE] * places).reshape(12, -1)
    weighted = design * weights[_SUBSAMPLE]
    to_linear = np.linalg.pinv(weighted @ design.T, 1e-12, hermitian=True)
    stiffness = STIFFNESS * float(np.average(squared_gradient, weights=weights))
    to_linear = (to_linear @ weighted).astype(np.float32)
    del squares, places, design, weighted
    membrane = Membrane(region, gradient, weights, stiffness)

    def intensity_change(shifts: Array) -> Array:
        return np.einsum("in,in->n", gradient, shifts)

    *free, last = displacements  # The last one is minus the sum of the others.
    for residual, displacement in zip(residuals, free, strict=False):
        for step in range(steps):
            linear = -(to_linear @ residual[_SUBSAMPLE]).reshape(3, 4)
            remainder = residual + intensity_change(apply_matrix(linear, region.points))
            shifts = membrane.step(remainder, displacement.shifts, _ITERATIONS)
            update = Displacement(linear, shifts)
            displacement.linear += update.linear
            displacement.shifts += update.shifts
            if step + 1 < steps:  # The update is small, so resampling can wait.
                residual = mean.residual(residual + intensity_change(update.at(region)))
    last.linear = -sum((one.linear for one in free), np.zeros_like(last.linear))
    last.shifts = -sum((one.shifts for one in free), np.zeros_like(last.shifts))


def _shared_images(
    visits: Sequence[VisitImage], to_grid: Sequence[Array], region: Region
) -> tuple[list[Array], Array]:
    """Return the images, each limited to their common mask, and that mask eroded by a voxel.

    Otherwise tighter skull stripping would be measured as a change at the brain's edge. The mask
    is eroded because the gradient in its outer voxels is unknown.
    """
    shares = []
    for visit, matrix in zip(visits, to_grid, strict=True):
        places = apply_matrix(np.linalg.inv(matrix), region.points)
        (share,), inside = interpolate(visit.has_values[None], places)
        shares.append((share * inside).astype(np.float16))
    images, least = [], np.min(shares, axis=0)
    for visit, matrix, share in zip(visits, to_grid, shares, strict=True):
        # Thresholding the difference leaves equal masks intact, wherever the grid samples them.
        values, surplus = visit.values, region.volume((share - least).astype(np.float32))
        lacking = resample_mask(surplus, np.eye(4), matrix, values.shape)
        images.append(extrapolated(values, (values != 0) & ~lacking).astype(np.float16))
    return images, ndimage.binary_erosion(region.volume(least > 0.5))


class _Level:
    """The visits on a grid of one voxel size."""

    def __init__(
        self, region: Region, usable: Array, images: Sequence[Array], to_grid: Sequence[Array]
    ) -> None:
        self.region, self.usable, self.to_grid = region, usable[region.mask], to_grid
        # Including the grid's own point spread prevents aliasing.
        spreads = [point_spread(matrix) for matrix in (*to_grid, np.eye(4))]
        self._samplers = [Sampler(*pair, spreads) for pair in zip(images, to_grid, strict=True)]

    def _points(self, displacements: Sequence[Displacement]) -> Iterator[Array]:
        return (self.region.points + one.at(self.region) for one in displacements)

    def samples(self, displacements: Sequence[Displacement]) -> list[Array]:
        pairs = zip(self._samplers, self._points(displacements), strict=True)
        return [sample(points) for sample, points in pairs]

    def fractions(
        self, visits: Sequence[VisitImage], displacements: Sequence[Displacement]
    ) -> Array:
        """Return the mean of the visits' tissue fractions."""
        total = np.zeros_like(self.region.points)
        for visit, matrix, points in zip(
            visits, self.to_grid, self._points(displacements), strict=True
        ):
            found, inside = interpolate(
                visit.fractions, apply_matrix(np.linalg.inv(matrix), points)
            )
            total += found * inside
        return total / (255 * len(visits))

    def improve(
        self, displacements: Sequence[Displacement], fractions: Array, steps: int
    ) -> MeanImage:
        """Update the displacements in place, and return the mean that they were fitted to."""
        samples = self.samples(displacements)
        mean = MeanImage(self.region, samples, fractions, self.usable)
        residuals = _residuals(mean, samples)
        del samples
        _update_displacements(mean, residuals, displacements, steps)
        return mean


def register(
    visits: Sequence[VisitImage],
    to_template: Sequence[Array],
    brain: Array,
    usable: Array,
    fine: bool,
) -> Registration:
    """Register rigidly aligned visits on the template's grid of 2 mm, and then, if `fine`, at 1 mm.

    `to_template` maps each visit's indices. `brain` is the template's region to work in, and only
    its `usable` voxels drive the displacements.
    """
    coarse = region = Region(brain, VOXEL_MM)
    to_grid = to_template
    if fine:
        region, usable = Region(doubled(brain), VOXEL_MM / 2), doubled(usable)
        to_grid = [np.linalg.solve(TO_COARSER, matrix) for matrix in to_template]
    images, shared = _shared_images(visits, to_grid, region)
    usable = usable & shared
    inner = (cell_means(usable) == 1) & ndimage.binary_erosion(brain) if fine else usable
    level = _Level(coarse, inner, images, to_template)
    nodes = (3, *(length // 2 for length in brain.shape))
    displacements = [Displacement(np.zeros((3, 4)), np.zeros(nodes, np.float32)) for _ in visits]
    fractions = level.fractions(visits, displacements)
    for _ in range(_COARSE_ROUNDS):
        level.improve(displacements, fractions, 1)
    if fine:
        level = _Level(region, usable, images, to_grid)
        displacements = [one.for_finer_grid() for one in displacements]
    del images
    mean = level.improve(displacements, level.fractions(visits, displacements), _FINAL_STEPS)
    samples = level.samples(displacements)
    gm_intensities = [mean.relative_gm_intensity(sample) for sample in samples]
    return Registration(mean, to_grid, displacements, _residuals(mean, samples), gm_intensities)
