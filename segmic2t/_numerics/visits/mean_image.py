"""The mean of the aligned visits, and the part of a visit's difference that is due to acquisition.

Scans of one brain differ in gain, contrast and blur. Half of a brain's voxels mix two tissues, so
a 1 % change of contrast would mimic a year's atrophy in a patient. Conversely, wider sulci
look much like a darker CSF. So gain and contrast are fitted far from edges, and above all
far from the borders with CSF. The cortex has no voxel that is far from an edge, so that fit also
has a term for a shift of all edges, which is not removed.
"""

from collections.abc import Sequence

import numpy as np

from ..arrays import Array
from ..space.resample import blurred, cell_means, enlarged
from .region import Region

#: The tissues that meet at each kind of border: CSF and GM, CSF and WM, GM and WM.
BORDERS = ((0, 1), (0, 2), (1, 2))
# In voxels: the fractions are made about as smooth as the samples.
_FRACTION_SIGMA, _GRADIENT_SIGMA = 0.6, 0.7
GAIN_MM = 5.0
# A voxel's weight as pure tissue falls to a quarter at this fraction of the mean squared gradient,
# and by another such factor at this product of its CSF and tissue fractions.
FLAT_SHARE, PURE_PRODUCT = 0.4, 0.02
# Squared contrast times the product of the fractions. Much weaker borders contribute nothing.
_MIN_BORDER_STRENGTH = 5e-4
_PASSES = 3
_RADIUS_MM = 80  # About a brain's, to keep the polynomials near 1.
_MAX_SAMPLES = 150_000


def _least_squares(terms: Array, weights: Array) -> Array:
    """Return the matrix that takes values to the terms' weighted least-squares factors."""
    weighted = terms.astype(float) * weights
    return (np.linalg.pinv(weighted @ terms.T, 1e-10, hermitian=True) @ weighted).astype(np.float32)


def _mixtures(region: Region, fractions: Array, usable: Array) -> Array:
    """Return for each kind of border the product of its two tissues' fractions."""
    share = region.blurred(usable, _FRACTION_SIGMA) + 1e-6
    grey, white = (region.blurred(one * usable, _FRACTION_SIGMA) / share for one in fractions[1:])
    shares = np.maximum(1 - grey - white, 0), grey, white
    return np.array([shares[first] * shares[second] for first, second in BORDERS])


def _curve(factors: Array, values: Array, offsets: Array) -> Array:
    """Evaluate an intensity curve that can bend as a gamma does, plus a broad shading.

    It is linear in the nine factors. Without the shading, a bias field that darkens the periphery
    would mimic a darker cortex. `offsets` are the voxels' positions, as (3, n).
    """
    gain = factors[1] + factors[2] * np.log(np.maximum(values, 0) + np.float32(0.02))
    for along, slope, bend in zip(offsets, factors[3:6], factors[6:], strict=True):
        gain += (slope + bend * along) * along
    return np.asarray(factors[0] + gain * values)


class MeanImage:
    """The visits' mean in a region, with a linear model of how scans of it differ."""

    def __init__(
        self, region: Region, samples: Sequence[Array], fractions: Array, usable: Array
    ) -> None:
        self.region, self.fractions, self.usable = region, fractions, usable
        self.values = values = mean_of(samples)
        before, after = region.neighbours(values)
        self.gradient = (after - before) * (usable / np.float32(2))
        self._blur_terms = (after + before - 2 * values) * usable
        del before, after
        self.squared_gradient = np.square(self.gradient).sum(axis=0)
        self._mixtures = _mixtures(region, fractions, usable)
        self._offsets = region.points - region.points.mean(axis=1, keepdims=True)
        self._offsets *= region.voxel_mm / _RADIUS_MM
        csf_border = self._mixtures[:2].sum(axis=0)

        self._subsample = some = slice(None, None, 1 + len(values) // _MAX_SAMPLES)
        magnitude = region.blurred(self.squared_gradient, _GRADIENT_SIGMA)
        flat = np.float32(FLAT_SHARE * magnitude[usable].mean() + 1e-12)
        pure = usable / np.square((1 + magnitude / flat) * (1 + csf_border / PURE_PRODUCT))
        del magnitude, csf_border
        # The curve is linear in its factors, so unit factors give the terms of the regression.
        curves = [_curve(one, values[some], self._offsets[:, some]) for one in np.eye(9, dtype="f")]
        edges = np.sqrt(self.squared_gradient[some])
        terms = np.vstack([self._blur_terms[:, some], *curves, edges])
        self._to_blur = _least_squares(terms, usable[some])[:3]
        to_factors = _least_squares(terms, pure[some])
        self._to_curve, self._to_edge_shift = to_factors[3:-1], to_factors[-1]
        self._gain_weights = pure * values
        total = self._gain_sums(values)
        self._gain_total = total + 1e-3 * total.max()

    def _gain_sums(self, values: Array) -> Array:
        cells = cell_means(cell_means(self.region.volume(self._gain_weights * values)))
        return blurred(cells, GAIN_MM / (4 * self.region.voxel_mm))

    def residual(self, difference: Array) -> Array:
        """Return a visit's difference from the mean, after removing blur, contrast and gain."""
        remainder = difference.copy()
        sample = remainder[self._subsample]  # A view, which follows the updates.
        for _ in range(_PASSES):
            remainder -= (self._to_blur @ sample) @ self._blur_terms
            remainder -= _curve(self._to_curve @ sample, self.values, self._offsets)
            shift = (self._to_edge_shift @ sample) * np.sqrt(self.squared_gradient)
            gain = self._gain_sums(remainder - shift) / self._gain_total
            remainder -= enlarged(enlarged(gain[None]))[0][self.region.mask] * self.values
        return remainder

    def _tissue_levels(self) -> Array:
        """Return the intensities of pure CSF, GM and WM."""
        purity = self.fractions[:, self._subsample] ** 16 * self.usable[self._subsample] + 1e-12
        return (purity @ self.values[self._subsample] / purity.sum(axis=1)).astype(np.float32)

    def relative_gm_intensity(self, sample: Array) -> float:
        """Return where a visit's GM lies between its CSF, at 0, and its WM, at 1."""
        levels, difference = self._tissue_levels(), (sample - self.values)[self._subsample]
        csf, grey, white = levels + _curve(self._to_curve @ difference, levels, np.zeros((3, 3)))
        return float((grey - csf) / (white - csf + 1e-9))

    def tissue_per_intensity(self) -> Array:
        """Return how each tissue's fraction changes with a voxel's intensity, as (3, n).

        It is the smallest change, among the tissues in the voxel, that explains the intensity.
        """
        levels = self._tissue_levels()
        changes, total = np.zeros_like(self.fractions), np.float32(_MIN_BORDER_STRENGTH)
        for (first, second), mixture in zip(BORDERS, self._mixtures, strict=True):
            contrast = levels[first] - levels[second]
            exchange = mixture * contrast
            changes[first] += exchange
            changes[second] -= exchange
            total = total + exchange * contrast
        return changes * ((self.usable & (self.fractions.sum(axis=0) > 0.5)) / total)


def mean_of(maps: Sequence[Array]) -> Array:
    """Average maps without stacking them."""
    return sum(maps[1:], maps[0]) / np.float32(len(maps))
