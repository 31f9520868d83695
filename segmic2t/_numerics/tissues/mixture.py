"""A model of the brain's histogram: pure tissues, and the partial volumes between them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.special import ndtr

from ..arrays import FLOOR, Array, Spacing, flat_strides, take_lattice
from .kmeans import kmeans_centres

_BINS = 400
_LEAST_SPREAD = 0.003  # Of the highest level, for an image without noise.
# Pure tissues follow Student's t, so that vessels and lesions have little influence.
_T_DEGREES_OF_FREEDOM = 4
_T_PEAK = 0.375  # The density at its centre.


@dataclass(frozen=True)
class PureSample:
    """Brain voxels on a lattice, weighted by how flat the image is around them."""

    mask: Array
    indices: list[Array]  # Per axis, in the whole image.
    values: Array
    weights: Array


def sample_pure_tissue(
    image: Array, lattice: Sequence[Array], spacing: Spacing, tolerance: float
) -> PureSample:
    """Weight voxels down once their contrast passes `tolerance` times the median."""
    centre = take_lattice(image, lattice)
    mask = centre != 0
    hits = [indices[where] for indices, where in zip(lattice, np.nonzero(mask), strict=True)]
    flat, voxels, values = image.ravel(), np.ravel_multi_index(hits, image.shape), centre[mask]
    contrast = np.zeros(values.size)
    for axis, (along, stride) in enumerate(zip(hits, flat_strides(image), strict=True)):
        for step in (-stride * (along > 0), stride * (along < image.shape[axis] - 1)):
            contrast += ((flat.take(voxels + step) - values) * (min(spacing) / spacing[axis])) ** 2
    weights = 1 / (1 + contrast / (tolerance * np.median(contrast) + 1e-5)) ** 2
    return PureSample(mask, hits, np.maximum(values, FLOOR, dtype=float), weights / weights.sum())


@dataclass(frozen=True)
class Histogram:
    """Weighted counts, the mean value in each bin, and each value's bin."""

    mass: Array
    values: Array
    bins: Array


def make_histogram(values: Array, weights: Array) -> Histogram:
    """Bin positive values up to three times their mean, or their maximum."""
    width = min(values.max(), 3 * values.mean() + 3 * values.std()) / (_BINS - 1)
    bins = np.minimum(values / width + 0.5, _BINS - 1).astype(np.intp)
    mass = np.bincount(bins, weights, _BINS)
    moment = np.bincount(bins, weights * values, _BINS)
    means = np.divide(moment, mass, out=np.arange(_BINS) * width, where=mass > 0)
    return Histogram(mass, means, bins)


@dataclass(frozen=True)
class Mixture:
    """Each tissue's level, spread and weight, and the weight of each pair's partial volumes."""

    levels: Array
    spreads: Array
    pure_shares: Array
    mixed_shares: Array


def start_mixture(histogram: Histogram, n_classes: int) -> Mixture:
    """Start from K-means on the histogram's square root, which favours rare tissues."""
    smooth = gaussian_filter1d(histogram.mass, 2)
    height = smooth - 1e-3 * smooth.max()
    levels = kmeans_centres(histogram.values[height > 0], n_classes, np.sqrt(height[height > 0]))
    spread = max(np.diff(levels).min() / 3, _LEAST_SPREAD * levels[-1])
    return Mixture(
        levels,
        np.full(n_classes, spread),
        np.full(n_classes, 1 / n_classes),
        np.full(n_classes - 1, 0.1),
    )


def refine_mixture(mixture: Mixture, histogram: Histogram, steps: int) -> tuple[Mixture, Array]:
    """Take EM steps. Also return each pure tissue's robust responsibility for each bin."""
    mass, values = histogram.mass, histogram.values
    for _ in range(steps):
        levels, spreads = mixture.levels[:, None], mixture.spreads[:, None]
        scores = (values - levels) / spreads
        pure = (1 + scores**2 / _T_DEGREES_OF_FREEDOM) ** (-(_T_DEGREES_OF_FREEDOM + 1) / 2)
        pure *= _T_PEAK * mixture.pure_shares[:, None] / spreads
        gaps = np.maximum(np.abs(np.diff(levels, axis=0)), spreads.min())
        mixed = np.abs(np.diff(ndtr(scores), axis=0)) * mixture.mixed_shares[:, None] / gaps
        density = pure.sum(axis=0) + mixed.sum(axis=0) + 1e-300
        pure /= density
        robust = pure * (_T_DEGREES_OF_FREEDOM + 1) / (_T_DEGREES_OF_FREEDOM + scores**2)

        shares = pure @ mass + 1e-12
        centres = ((robust * values) @ mass + 1e-12 * mixture.levels) / (robust @ mass + 1e-12)
        variances = (robust * (values - centres[:, None]) ** 2) @ mass / shares
        order = np.argsort(centres)
        mixture = Mixture(
            centres[order],
            np.sqrt(variances + (_LEAST_SPREAD * centres.max()) ** 2)[order],
            shares[order],
            (mixed / density) @ mass,
        )
    return mixture, robust[order]
