"""Compare two scans by their skulls, which do not change in adults.

A scanner's scale drifts by up to a per cent or two in volume, which is several years of ageing.
"""

from dataclasses import dataclass
from itertools import combinations_with_replacement

import numpy as np
from scipy import ndimage

from ..arrays import Array
from ..space.frame import VOXEL_MM
from ..space.resample import apply_matrix, blurred, enlarged, indices_in
from ..space.rigid import CoarseHead
from .robust import cauchy_weights

# Distances from the brain mask, which includes the CSF. They cover the bone, not the brain's edge.
_SHELL_MM = (4, 14)
# In voxels of 2 mm: the smoothing for the bias field, and for the two levels of the fit.
_FIELD_SIGMA, _SIGMAS = 6, (2.0, 0.6)
_STEPS = 5
_RADIUS_VOXELS = 40  # About a head's, to keep the polynomials near 1.


@dataclass(frozen=True)
class SkullFit:
    """How a second scan's skull differs from a first one's."""

    stretches: Array  # How many times as long it is, along the three axes of the change.
    distortion_mm: float  # The median shift that a cubic map adds to the affine one.

    @property
    def volume_ratio(self) -> float:
        return float(self.stretches.prod())


def _bias_corrected(head: CoarseHead) -> tuple[Array, Array]:
    """Return the head without its bias field, and where it was scanned."""
    scanned = enlarged(head.maps[-1:])[0] > 0.99
    level, share = blurred(np.stack([head.image, scanned]), _FIELD_SIGMA)
    return head.image * share / (level + 0.05), ndimage.minimum_filter(scanned, 5, mode="constant")


def _sampled(image: Array, points: Array) -> Array:
    """Sample by a quadratic B-spline, whose blur is the same on and between the voxels."""
    return ndimage.map_coordinates(image, points, order=2, mode="nearest", prefilter=False)


def _monomials(offsets: Array, degree: int) -> Array:
    factors = [*offsets, np.ones_like(offsets[0])]
    return np.array([np.prod(some, 0) for some in combinations_with_replacement(factors, degree)])


def _one_way(head: CoarseHead, other: CoarseHead, to_other: Array) -> SkullFit:
    distance = ndimage.distance_transform_edt(~head.body, 2 * VOXEL_MM).astype(np.float32)
    # The mask's edge lies half a cell from the centres of its outer cells.
    distance = enlarged(distance[None])[0] - VOXEL_MM
    (fixed, scanned), (moving, also_scanned) = _bias_corrected(head), _bias_corrected(other)
    shell = scanned & (distance > _SHELL_MM[0]) & (distance < _SHELL_MM[1])
    shell &= np.indices(shell.shape).sum(axis=0) % 3 == 0  # Every third voxel is enough.
    points = indices_in(shell)
    to_moving = np.linalg.solve(other.affine, to_other @ head.affine)
    offsets = (points - points.mean(axis=1, keepdims=True)) / _RADIUS_VOXELS

    def refined(shifts: Array, degree: int, sigma: float) -> Array:
        """Add a polynomial to the shifts of the points, by robust Gauss-Newton steps."""
        image, target = blurred(fixed, sigma), blurred(moving, sigma)
        terms = _monomials(offsets, degree)
        values, gradient = _sampled(image, points), np.array(np.gradient(image))[:, shell]
        design = (gradient[:, None] * terms).reshape(-1, len(values))
        for _ in range(_STEPS):
            places = apply_matrix(to_moving, points + shifts)
            known = ndimage.map_coordinates(also_scanned, places, order=0)
            residual = values - _sampled(target, places)
            weighted = design * (cauchy_weights(residual) * known)
            step = np.linalg.lstsq(weighted @ design.T, weighted @ residual)[0]
            shifts = shifts + step.reshape(3, -1) @ terms
        return shifts

    affine = np.zeros_like(points)
    for sigma in _SIGMAS:
        affine = refined(affine, 1, sigma)
    strain = np.linalg.lstsq(_monomials(offsets, 1).T, affine.T)[0][:3].T / _RADIUS_VOXELS
    nonlinear = refined(affine, 3, _SIGMAS[-1]) - affine
    # A smooth skull does not show a shift along itself, so only the part across its edges counts.
    gradient = np.array(np.gradient(blurred(fixed, _SIGMAS[-1])))[:, shell]
    across = np.abs((nonlinear * gradient).sum(axis=0)) / (np.linalg.norm(gradient, axis=0) + 1e-9)
    distortion = VOXEL_MM * np.median(across)
    return SkullFit(np.linalg.svdvals(np.eye(3) + strain), float(distortion))


def compare_skulls(head: CoarseHead, other: CoarseHead, to_other: Array) -> SkullFit:
    """Register two skulls of one contrast. `to_other` is the rigid transform between their worlds.

    In thick slices, one direction alone is biased by up to 0.4 % in volume, so both are averaged.
    """
    there, back = _one_way(head, other, to_other), _one_way(other, head, np.linalg.inv(to_other))
    stretches = np.sqrt(there.stretches / back.stretches[::-1])
    return SkullFit(stretches, (there.distortion_mm + back.distortion_mm) / 2)
