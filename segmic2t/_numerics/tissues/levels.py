"""Tissue levels (pure intensities) of a corrected image, and their labels and fractions."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Array, Spacing, sample_lattice
from ..blocks import for_slabs
from .kmeans import midpoints
from .mixture import make_histogram, refine_mixture, sample_pure_tissue, start_mixture

LEVEL_SAMPLES = 60_000
FLATNESS_TOLERANCE = 2.5
# Without a margin, the remaining noise would add a little of the next tissue to every voxel.
_MARGIN_IN_SPREADS = 1.5
_WIDEST_MARGIN = 0.1
_EM_STEPS = 40
_MEAN_SHIFT_STEPS = 10
_MEAN_SHIFT_WIDTH = 0.2  # Of the smallest gap between levels.


@dataclass(frozen=True)
class Levels:
    """Sorted tissue intensities. A voxel within `margin` times the gap from one counts as pure."""

    values: Array
    margin: float = 0


def pure_levels(image: Array, spacing: Spacing, n_classes: int, fluid: int) -> Levels:
    """Return the intensities of pure tissue in a normalised image.

    Solid tissues get the peak of their flat voxels. The class at index `fluid`
    gets their mean: CSF lies in thin sheets, and often has no peak.
    """
    sample = sample_pure_tissue(
        image, sample_lattice(image, LEVEL_SAMPLES), spacing, FLATNESS_TOLERANCE
    )
    histogram = make_histogram(sample.values, sample.weights)
    mixture, _ = refine_mixture(start_mixture(histogram, n_classes), histogram, _EM_STEPS)

    classes = np.searchsorted(midpoints(mixture.levels), histogram.values)
    mass = np.bincount(classes, histogram.mass, n_classes)
    moment = np.bincount(classes, histogram.mass * histogram.values, n_classes)
    means = np.divide(moment, mass, out=mixture.levels.copy(), where=mass > 0)

    peaks, width = means, _MEAN_SHIFT_WIDTH * np.diff(means).min() + 1e-9
    for _ in range(_MEAN_SHIFT_STEPS):
        kernel = np.exp(-0.5 * ((histogram.values - peaks[:, None]) / width) ** 2) * histogram.mass
        peaks = (kernel @ histogram.values + 1e-12 * peaks) / (kernel.sum(axis=1) + 1e-12)
    # A tissue with no peak of its own must not converge to its neighbour's peak.
    reach = 1.5 * width
    peaks = np.clip(peaks, means - reach, means + reach)
    peaks[fluid] = means[fluid]
    margin = _MARGIN_IN_SPREADS * mixture.spreads.min() / (np.diff(peaks).min() + 1e-9)
    return Levels(peaks, float(np.clip(margin, 0, _WIDEST_MARGIN)))


def label_by_level(image: Array, levels: Array, ranks: list[int]) -> Array:
    """Label each brain voxel by its nearest level. Tissue k + 1 has the level `ranks[k]`."""
    labels = np.empty(image.shape, np.uint8)
    # Passing a boundary changes the label by this much, modulo 256.
    first, *changes = np.diff(np.argsort(ranks) + 1, prepend=0).astype(np.uint8)

    def run(rows: slice) -> None:
        label = np.full(image[rows].shape, first)
        for boundary, change in zip(midpoints(levels).tolist(), changes, strict=True):
            label += change * (image[rows] > boundary)
        np.multiply(label, image[rows] != 0, out=labels[rows])

    for_slabs(run, image.shape)
    return labels


def fractions_by_level(image: Array, levels: Levels, ranks: list[int]) -> Array:
    """Mix each voxel from its two nearest levels; tissues are on the first axis."""
    fractions = np.empty((len(levels.values), *image.shape), np.float32)
    ascending = [fractions[tissue] for tissue in np.argsort(ranks)]
    gaps = np.maximum(np.diff(levels.values), 1e-9) * (1 - 2 * levels.margin)

    def run(rows: slice) -> None:
        at_least = inside = image[rows] != 0
        for rank, boundary in enumerate(midpoints(levels.values).tolist()):
            above = np.clip((image[rows] - boundary) / float(gaps[rank]) + 0.5, 0, 1) * inside
            np.subtract(at_least, above, out=ascending[rank][rows], casting="same_kind")
            at_least = above
        ascending[-1][rows] = at_least

    for_slabs(run, image.shape)
    return fractions
