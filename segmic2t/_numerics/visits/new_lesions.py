"""Lesion tissue that one visit shows and another does not, from the difference of their images.

Two masks differ at every edge and in every faint lesion, so they serve only as a prior. The other
image is warped onto this one and matched in contrast, blur and bias field. The remaining difference
is divided by the local noise, and thresholded with hysteresis.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from nibabel.affines import voxel_sizes
from scipy import ndimage

from ..anatomy.lesion_list import LEAST_ML, pieces_of
from ..arrays import Array
from ..blocks import for_slabs
from ..space.frame import Frame
from ..space.resample import blurred, cell_means, indices_in, interpolate
from .robust import cauchy_weights
from .smooth_warp import SmoothWarp, fit_smooth_warp


@dataclass(frozen=True)
class LesionImage:
    """A visit's corrected image of one contrast, and its segmentation, on one grid."""

    image: Array  # Zero is unknown.
    csf: Array  # The share of CSF.
    white: Array  # A mask, like the lesions.
    lesions: Array
    affine: Array  # From its voxels to mm in a space that the visits share.
    given: bool = False  # A user gave the lesions, so there are no others.

    @property
    def spacing(self) -> Array:
        return voxel_sizes(self.affine)

    @cached_property
    def frame(self) -> Frame:
        """A grid of 2 mm over the image."""
        return Frame.over(self.image.shape, tuple(self.spacing), ((0, 1), (1, 1), (2, 1)))

    @cached_property
    def coarse(self) -> Array:
        """On `frame`: the image divided by its median, and the fraction that is known."""
        known = self.image != 0
        level = np.median(self.image[known][::7])
        return np.stack([self.frame.reduce(self.image) / level, self.frame.reduce(known)])


@dataclass(frozen=True)
class Difference:
    """One visit against another, on its own grid."""

    to_other: SmoothWarp  # From its voxels to the other's.
    known: Array  # Where both show the brain.
    excess: Array  # The lesion tissue that the other lacks.
    more_lesion_like: Array  # Where it is brighter than the other, or darker for dark lesions.


def _warp(visit: LesionImage, other: LesionImage) -> SmoothWarp:
    (image, known), from_own, from_other = visit.coarse, visit.frame.to_image, other.frame.to_image
    rigid = np.linalg.solve(other.affine @ from_other, visit.affine @ from_own)
    warp = fit_smooth_warp(image, ndimage.binary_erosion(known > 0.99), other.coarse, rigid)
    return SmoothWarp(np.linalg.inv(from_own), warp.shifts, from_other @ warp.to_target)


def _resampled(maps: Array, warp: SmoothWarp, where: Array) -> Array:
    """Return the other visit's (maps, *shape) at the true voxels of `where`."""
    result = np.zeros((len(maps), *where.shape), np.float32)

    def run(rows: slice) -> None:
        points = indices_in(where[rows])
        points[0] += rows.start
        found, inside = interpolate(maps, warp(points))
        result[:, rows][:, where[rows]] = found * inside

    for_slabs(run, where.shape)
    return result


def _local_mean(values: Array, weights: Array, frame: Frame, sigma: float) -> Array:
    """Average with a Gaussian whose sigma is in cells of 4 mm."""
    sums = cell_means(np.stack([frame.reduce(values * weights), frame.reduce(weights)]))
    total, weight = blurred(sums, sigma)
    return frame.halved().enlarge((total / (weight + 0.01))[None])[0]


def _contrast_matched(image: Array, other: Array, known: Array) -> Array:
    """Give the other image this one's contrast, by a piecewise linear curve, and its blur."""
    chosen = np.flatnonzero(known)[::11]
    terms = [other, np.minimum(other - 0.85, 0), np.maximum(other - 1.1, 0), known]
    terms += [ndimage.correlate1d(other, [1, -2, 1], axis) for axis in range(3)]
    design, values = np.array([term.take(chosen) for term in terms], float), image.take(chosen)
    weighted = design
    for _ in range(5):
        factors = np.linalg.lstsq(weighted @ design.T, weighted @ values)[0]
        weighted = design * cauchy_weights(values - factors @ design)
    return np.asarray(sum(np.float32(f) * term for f, term in zip(factors, terms, strict=True)))


# This and the scores were tuned on two patients with raters' masks of change.
SMOOTHING_MM = 0.9
# A floor for the local noise, relative to WM intensity. Real rescans differ by this much.
MIN_NOISE = 0.03
# Scores are differences over the local noise, plus 1 in the visit's own mask. A new lesion must
# reach the first score somewhere, and ends at the second.
PEAK_SCORE, EDGE_SCORE = 4.75, 3.5
# Flow artefacts are bright, so the peak must be higher by this times the nearby CSF fraction.
CSF_PENALTY = 20.0


def _scores(visit: LesionImage, other: Array, known: Array, sign: int) -> tuple[Array, Array]:
    """Return how much more lesion-like a visit is than the other image, in units of the noise.

    Also return where it is more lesion-like than its own WM.
    """
    white, frame = visit.white & known & ~visit.lesions, visit.frame
    sigmas = list(SMOOTHING_MM / visit.spacing)
    image, other = blurred(visit.image, sigmas), blurred(other, sigmas)
    image, other = (one / np.median(one[white][::7]) for one in (image, other))
    excess = sign * (image - _contrast_matched(image, other, known)) * known
    inliers = np.abs(excess) < 4.5 * np.median(np.abs(excess[white][::7]))
    excess -= _local_mean(excess, inliers & known & (visit.csf < 0.5), frame, 1.5)
    # Lesions affect only the positive tail, so the noise is estimated from the negative one.
    noise = np.sqrt(_local_mean(excess**2, known & (excess < 0), frame, 1.0))
    return excess / np.maximum(noise, MIN_NOISE), sign * (image - 1) > 2 * MIN_NOISE


def _with_peaks(mask: Array, peaks: Array, spacing: Array) -> Array:
    """Keep the pieces of a mask that hold a peak, and are large enough to count as lesions."""
    pieces, count = pieces_of(mask)
    sizes = np.bincount(pieces[mask], minlength=count + 1) * spacing.prod() / 1000
    peaked = np.bincount(pieces[mask & peaks], minlength=count + 1) > 0
    return (peaked & (sizes >= LEAST_ML))[pieces]


def difference(visit: LesionImage, other: LesionImage, dark: bool) -> Difference:
    """Find the lesion tissue of a visit that the other visit lacks.

    If lesions are `dark`, as in T1, they are not specific enough to be sought outside the mask.
    """
    warp, maps = _warp(visit, other), [other.image, other.image != 0, other.csf]
    image, known, csf = _resampled(np.array(maps, np.float32), warp, visit.image != 0)
    shown, known = known > 0.5, ndimage.binary_erosion(known > 0.99)
    excess, more_lesion_like = np.zeros_like(known), visit.lesions
    if (visit.white & known & ~visit.lesions).any():
        score, abnormal = _scores(visit, image, known, -1 if dark else 1)
        more_lesion_like = score > 0
        score += visit.lesions
        csf = np.maximum(np.maximum(csf, visit.csf), ~known)
        likely = (score > EDGE_SCORE) & abnormal & (csf < 0.5)
        if dark or visit.given:
            likely &= visit.lesions
        score -= CSF_PENALTY * blurred(csf, list(1.5 / visit.spacing))
        peaks = (score > PEAK_SCORE) & (visit.white | visit.lesions)
        excess = _with_peaks(likely, peaks, visit.spacing)
    return Difference(warp, shown, excess, more_lesion_like)


class LesionChange:
    """Lets pickles of release 0.4.0 open, whose cache holds one. Nothing reads it."""
