"""Align an image of any modality, such as PET, ASL or EPI, rigidly with a segmented brain.

The image is modelled as a weighted sum of the brain's blurred tissue maps, plus a smooth trend.
The weights are fitted by least squares and the six rigid parameters by Gauss-Newton steps, from
coarse to fine. Nothing is assumed about which tissue is bright.
"""

from collections.abc import Iterator
from functools import cached_property
from itertools import combinations_with_replacement

import numpy as np
from nibabel.affines import from_matvec, voxel_sizes
from scipy import ndimage
from scipy.spatial.transform import Rotation

from ..arrays import Array
from .frame import VOXEL_MM
from .resample import apply_matrix, averaged, blurred, indices_in, interpolate
from .rigid import gauss_newton, rigid_jacobian

#: The voxels that the maps need around the brain.
MARGIN = 8
# Per level, in mm: the blur's standard deviation, how far beyond the brain points are sampled,
# and the step at which to stop.
_LEVELS = ((7.0, 12, 0.3), (3.5, 8, 0.1), (1.5, 4, 0.02))
_POINTS = 5_000, 10_000, 40_000
# The image's own resolution is unknown, so each map also comes with this much more blur.
_EXTRA_BLUR_MM = 3.0
# Detail is what a blur of one voxel keeps, and a blur of this many mm removes.
_TREND_MM = 3.5
_MIN_POINTS = 200
# Thresholds on `explained_detail`. In the benchmark, a person's own images reach 0.5 unless they
# are very noisy, whereas mirrored images and another person's reach 0.41 at most.
_GOOD_FIT, _MIN_FIT = 0.45, 0.03
# There, own images fit at least twice as well as their mirror images, and others up to 1.4 times.
_MIN_GAIN_OVER_MIRROR = 1.6


def _least_squares(design: Array, values: Array, weights: Array) -> Array:
    """Return the weighted least-squares coefficients of (terms, points) for rows of values."""
    weighted = design * weights
    return np.linalg.lstsq(weighted @ design.T, weighted @ values.T, rcond=1e-9)[0].T


class _Level:
    """The image, and the model's terms and gradients at a sample of points, equally blurred."""

    def __init__(self, aligner: "_Aligner", level: tuple[float, int, float], count: int) -> None:
        sigma, reach, self.tolerance = level
        candidates = np.flatnonzero(aligner.distance <= reach)
        chosen = np.sort(np.random.default_rng(0).permutation(candidates)[:count])
        indices = np.array(np.unravel_index(chosen, aligner.distance.shape))
        self.aligner, self.points = aligner, apply_matrix(aligner.affine, indices)
        self.image = blurred(aligner.image, sigma / voxel_sizes(aligner.image_affine))[None]
        terms, gradients, last = [], [], np.array(aligner.distance.shape)[:, None] - 1
        steps = np.eye(3, dtype=int)[:, :, None]
        around = [[np.clip(indices + way * step, 0, last) for way in (1, -1)] for step in steps]
        for width in (sigma, np.hypot(sigma, _EXTRA_BLUR_MM)):
            for one in aligner.maps:
                smooth = blurred(one, width / VOXEL_MM)
                terms.append(smooth.take(chosen))
                gradients.append(
                    [(smooth[*after] - smooth[*before]) / 2 for after, before in around]
                )
        self.offsets, self.gradients = self.points - aligner.centre[:, None], np.array(gradients)
        brain = blurred(aligner.distance == 0, sigma / VOXEL_MM).take(chosen)
        axes = [np.ones(len(chosen)), *self.offsets / 80]
        trends = [brain * a * b for a, b in combinations_with_replacement(axes, 2)]
        self.design = np.array([*terms, axes[0], *trends[1:]], float)

    def _equations(self, matrix: Array) -> tuple[Array, Array, float]:
        to_image = np.linalg.solve(self.aligner.image_affine, matrix)
        (values,), inside = interpolate(self.image, apply_matrix(to_image, self.points))
        if np.count_nonzero(inside) < _MIN_POINTS:
            return np.eye(6), np.zeros(6), 0.0
        residuals = values - _least_squares(self.design, values, inside) @ self.design
        # Cauchy weights, against what the tissues do not explain: a hot spot, or signal dropout.
        weights = inside / (
            1 + (residuals / (3.5 * np.median(np.abs(residuals[inside])) + 1e-9)) ** 2
        )
        coefficients = _least_squares(self.design, values, weights)
        residuals = values - coefficients @ self.design
        gradients = np.tensordot(coefficients[: len(self.gradients)], self.gradients, 1)
        jacobian = rigid_jacobian(gradients, self.aligner.affine, self.offsets)
        jacobian -= _least_squares(self.design, jacobian, weights) @ self.design
        return (jacobian * weights) @ jacobian.T, (jacobian * weights) @ residuals, 0.0

    def refine(self, matrix: Array) -> Array:
        return gauss_newton(self._equations, matrix, self.aligner.centre, self.tolerance)[0]


class _Aligner:
    """The two images. Its matrices lead from the brain's world to the image's."""

    def __init__(self, maps: Array, affine: Array, image: Array, image_affine: Array) -> None:
        self.distance = ndimage.distance_transform_edt(maps.sum(axis=0) < 0.5, VOXEL_MM)
        scalp = (self.distance > 6) & (self.distance < 14)
        self.maps, self.affine = np.concatenate([maps, scalp[None]]), affine
        self.brain = apply_matrix(affine, indices_in(self.distance == 0))
        self.centre = self.brain.mean(axis=1)
        strides = np.maximum(VOXEL_MM / voxel_sizes(image_affine) + 0.01, 1).astype(int)
        image = averaged(image[None], strides)[0, :: strides[0], :: strides[1], :: strides[2]]
        top = np.percentile(np.abs(image[image != 0]), 99.5) if image.any() else 1
        self.image = np.clip(image / np.float32(top), -1, 1)
        self.image_affine = image_affine @ np.diag([*strides, 1])

    def starts(self) -> Iterator[Array]:
        """Yield what the headers say, and then guesses for headers that are far off."""
        yield np.eye(4)
        smooth = np.abs(blurred(self.image - np.median(self.image[[0, -1]]), 1.5))
        head = apply_matrix(
            self.image_affine, indices_in(smooth >= 0.3 * np.percentile(smooth, 98))
        )
        # The centre of what lies within a brain's height of the top leaves out the neck.
        upper = head[:, head[2] >= np.percentile(head[2], 99.5) - np.ptp(self.brain[2])]
        for pitch in (0, 25, -25):
            turn = Rotation.from_euler("x", pitch, degrees=True).as_matrix()
            yield from_matvec(turn, upper.mean(axis=1) - turn @ self.centre)

    @cached_property
    def _interior(self) -> Array:
        return ndimage.binary_erosion(self.distance == 0, iterations=2)

    def explained_detail(self, matrix: Array) -> float:
        """Return the share of the image's detail inside the brain that the tissues explain.

        The brain's outline and the smooth trends are left out, because any head has those.
        """
        where = self._interior.copy()
        to_image = np.linalg.solve(self.image_affine, matrix @ self.affine)
        (values,), inside = interpolate(self.image[None], apply_matrix(to_image, indices_in(where)))
        image = np.zeros(where.shape, np.float32)
        image[where], where[where.copy()] = values, inside
        if inside.mean() < 0.1:
            return 0.0
        chosen, widths = np.flatnonzero(where)[::5], (VOXEL_MM, _TREND_MM)

        def smoothed(volume: Array) -> Array:
            return np.array([blurred(volume * where, w / VOXEL_MM).take(chosen) for w in widths])

        totals = smoothed(where)
        detail, *terms = (np.subtract(*smoothed(one) / totals) for one in (image, *self.maps))
        design = np.array(terms, float)
        residuals = detail - _least_squares(design, detail, np.ones(len(chosen))) @ design
        return float(1 - (residuals @ residuals + 1e-6) / (detail @ detail + 1e-6))


def align_to_tissues(
    maps: Array, affine: Array, image: Array, image_affine: Array
) -> tuple[Array, bool]:
    """Return the matrix from the image's world to the brain's, and whether the fit is good.

    `maps` holds one volume of 2 mm voxels for each tissue. They sum to 1 in the brain.
    """
    aligner = _Aligner(maps, affine, image, image_affine)
    levels = [_Level(aligner, *level) for level in zip(_LEVELS, _POINTS, strict=True)]

    def fit_from(matrix: Array) -> tuple[float, Array]:
        for level in levels:
            matrix = level.refine(matrix)
        return aligner.explained_detail(matrix), matrix

    fits = []
    for start in aligner.starts():
        fits.append(fit_from(start))
        if fits[-1][0] > _GOOD_FIT:
            return np.linalg.inv(fits[-1][1]), True
    # Noise lowers the fit as much as a wrong brain does. The mirrored brain tells the two apart:
    # it has the same layout but other folds, and it is compared with the same noise.
    fit, matrix = max(fits, key=lambda one: one[0])
    mirrored, _ = fit_from(matrix @ from_matvec(np.diag([-1, 1, 1]), [2 * aligner.centre[0], 0, 0]))
    return np.linalg.inv(matrix), fit > max(_MIN_FIT, _MIN_GAIN_OVER_MIRROR * mirrored)
