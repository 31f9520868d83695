"""Measure how each structure's volume differs between visits.

A structure changes by the integral of the Jacobian determinant over it. A smooth displacement
cannot follow every thin sulcus, so the difference of intensity that is left at its borders counts
too, as in the boundary shift integral (Freeborough and Fox, 1997).
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np
from nibabel.affines import voxel_sizes
from scipy import ndimage

from ..._names import CSF, GM, STRUCTURES, WM
from ..arrays import Array, flat_strides
from ..space.frame import VOXEL_MM
from ..space.resample import apply_matrix, blurred, cell_means, enlarged, interpolate, nearest
from ..space.smooth import jacobian
from .groupwise import Displacement, Registration, register
from .images import VisitImage
from .overlap import CoarseVisit, Overlap, overlap_of
from .region import Region, doubled

_NUMBERS = [structure.number for structure in STRUCTURES]
_CORTICES, _CEREBRAL_WM = (
    [s.number for s in STRUCTURES if s.kind.name == name]
    for name in ("Cerebral-Cortex", "Cerebral-White-Matter")
)
# Scans with an edge below this are registered at 1 mm, and the others at 2 mm.
_FINE_MM = 1.7
#: A region counts as covered if less than this fraction lies outside the common field of view.
MAX_UNCOVERED_SHARE = 0.002
_MAP_SIGMA = 1.0  # In voxels of 2 mm. It halves the noise of the map of local change.
# The 32 offsets within two voxels, the nearest first.
_NEIGHBOURS = sorted(product(range(-2, 3), repeat=3), key=lambda step: np.dot(step, step))[1:33]


@dataclass(frozen=True)
class VisitChange:
    """A visit against the mean of all, with the scanner's scale removed."""

    structures: Array  # Its volumes over the mean's, in the order of `STRUCTURES`.
    relative_gm_intensity: float  # Between that of CSF, at 0, and that of WM, at 1.
    # The rest is on the template. In each voxel: its volume of cortex and area of white surface.
    cortex: Array
    log_jacobian: Array
    shifts: Array  # In voxels: where the visit has each voxel's anatomy.

    def log_jacobian_since(self, first: "VisitChange") -> Array:
        """Return the log of each place's volume over the first visit's, on this visit's anatomy."""
        points = (np.indices(self.log_jacobian.shape, np.float32) - self.shifts).reshape(3, -1)
        smooth = blurred(self.log_jacobian - first.log_jacobian, _MAP_SIGMA)
        ratios = interpolate(smooth[None], points)[0]
        return ratios.reshape(self.log_jacobian.shape)


@dataclass(frozen=True)
class GroupChange:
    """The change between visits that were registered together."""

    visits: list[VisitChange]
    overlap: Overlap
    uncovered: Array  # Per structure: whether it extends beyond the common field of view.


def _assigned_structures(labels: Array, region: Region, tissue: int, needed: Array) -> Array:
    """Return for each voxel the nearest structure that holds this tissue, or 0."""
    numbers = np.zeros(256, np.uint8)
    for structure in STRUCTURES:
        numbers[structure.number] = structure.number * (tissue in structure.tissues)
    owners = numbers[labels]
    volume, unassigned = region.volume(owners), np.flatnonzero(needed & (owners == 0))
    voxels = region.flat_indices[unassigned]
    for step in np.dot(_NEIGHBOURS, flat_strides(volume)):
        owners[unassigned] = found = volume.take(voxels + step, mode="clip")
        unassigned, voxels = unassigned[found == 0], voxels[found == 0]
    return owners


def _determinant(displacement: Displacement, region: Region) -> Array:
    """Return the Jacobian determinant in the region.

    Its linear part, the divergence, is taken voxel by voxel, since the cortex is hardly thicker
    than the nodes are apart.
    """
    shifts = displacement.on_nodes()
    rest = jacobian(shifts / 2) - sum(np.gradient(one / 2, axis=n) for n, one in enumerate(shifts))
    determinant = enlarged(rest[None])[0]
    for axis, along in enumerate(shifts):
        determinant += np.gradient(enlarged(along[None])[0], axis=axis)
    return determinant[region.mask]


class _Integrals:
    """Sums a visit's change over the structures of the mean image."""

    def __init__(self, found: Registration, first: VisitImage, coverage: Array | None) -> None:
        self._region = region = found.mean.region
        self._fine = region.voxel_mm < VOXEL_MM
        self._fractions = found.mean.fractions
        self._per_intensity = found.mean.tissue_per_intensity()
        places = region.points + found.displacements[0].at(region)
        labels = nearest(first.structures, apply_matrix(np.linalg.inv(found.to_grid[0]), places))
        needed = (self._fractions > 0.01) | (np.abs(self._per_intensity) > 0.1)
        self._assigned_structures = [
            _assigned_structures(labels, region, t, needed[t - 1]) for t in (CSF, GM, WM)
        ]
        self.sizes = whole = self._by_structure(self._fractions)
        if coverage is not None:
            covered = (doubled(coverage) if self._fine else coverage)[region.mask]
            self._fractions = self._fractions * covered
            self.sizes = self._by_structure(self._fractions)
        self.uncovered = self.sizes < (1 - MAX_UNCOVERED_SHARE) * whole
        self._is_cortex = np.isin(self._assigned_structures[GM - 1], _CORTICES)
        # The white surface, as the gradient of the cerebral WM fraction near the cortex.
        white = self._fractions[WM - 1] * np.isin(self._assigned_structures[WM - 1], _CEREBRAL_WM)
        gradient = np.array(np.gradient(self._on_template(white)))
        magnitude = np.linalg.norm(gradient, axis=0)
        self._normals = gradient / (magnitude + 1e-9)
        self._areas = magnitude * (self._on_template(self._is_cortex.astype(np.float32)) > 0)

    def _by_structure(self, amounts: Array) -> Array:
        pairs = zip(self._assigned_structures, amounts, strict=True)
        return np.sum([np.bincount(*pair, minlength=256) for pair in pairs], axis=0)[_NUMBERS]

    def _on_template(self, values: Array) -> Array:
        volume = self._region.volume(values)
        return cell_means(volume) if self._fine else volume

    def _stretched_areas(self, shifts: Array) -> Array:
        """Return the white surface's area under a displacement, to first order in the strain."""
        growth = np.ones_like(self._areas)
        for axis, along in enumerate(shifts):
            gradient = np.array(np.gradient(along))
            growth += gradient[axis] - self._normals[axis] * (self._normals * gradient).sum(axis=0)
        return self._areas * growth

    def of(
        self,
        displacement: Displacement,
        residual: Array,
        relative_gm_intensity: float,
        scale: float,
    ) -> VisitChange:
        """Return the change of one visit, whose volumes the scanner has enlarged by `scale`."""
        amounts = self._fractions * _determinant(displacement, self._region)
        amounts += self._per_intensity * residual
        # A structure that no visit shows gets a ratio of 1.
        growth = (self._by_structure(amounts) / scale + 1e-3) / (self.sizes + 1e-3)
        on_nodes = displacement.on_nodes()
        shifts = on_nodes / 2 if self._fine else enlarged(on_nodes)
        volumes = self._on_template(amounts[GM - 1] * self._is_cortex) / np.float32(scale)
        areas = self._stretched_areas(shifts) / np.float32(scale ** (2 / 3))
        log_jacobian = np.log(np.maximum(jacobian(shifts), 0.05) / np.float32(scale))
        return VisitChange(
            np.maximum(growth, 0.01),
            relative_gm_intensity,
            np.stack([volumes, areas]),
            log_jacobian,
            shifts,
        )


def measure_change(
    visits: Sequence[VisitImage],
    from_worlds: Sequence[Array],
    shape: tuple[int, ...],
    scales: Array,
) -> GroupChange:
    """Register visits of one contrast on a template of this shape, and measure their change.

    `scales` says by what factor the scanner has enlarged each visit's volumes.
    """
    to_template = [matrix @ one.affine for one, matrix in zip(visits, from_worlds, strict=True)]
    pairs = zip(visits, to_template, strict=True)
    overlap = overlap_of([CoarseVisit.of(visit, matrix, shape) for visit, matrix in pairs])
    finest = min(voxel_sizes(visit.affine).min() for visit in visits)
    region = ndimage.binary_dilation(overlap.brain)
    found = register(visits, to_template, region, overlap.usable, finest < _FINE_MM)
    integrals = _Integrals(found, visits[0], overlap.coverage)
    changes = list(
        map(integrals.of, found.displacements, found.residuals, found.gm_intensities, scales)
    )
    return GroupChange(changes, overlap, integrals.uncovered)
