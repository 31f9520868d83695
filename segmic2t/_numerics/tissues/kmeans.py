"""K-means on intensities.

In one dimension the best clusters are intervals, which dynamic programming finds
on a histogram without initialisation or a seed. `benchmarks/steps/ingredients.py` times
scikit-learn's KMeans beside it.
"""

import numpy as np

from ..arrays import Array

_BINS = 256


def _best_intervals(mass: Array, moment: Array, n_classes: int) -> list[int]:
    """Return the cuts between bins that minimise the within-class sum of squares."""
    mass, moment = np.r_[0, np.cumsum(mass)], np.r_[0, np.cumsum(moment)]
    span_mass = mass - mass[:, None]
    gain = (moment - moment[:, None]) ** 2 / np.where(span_mass > 0, span_mass, 1)
    gain[span_mass <= 0] = -np.inf
    best, starts = gain[0], []
    for _ in range(n_classes - 1):
        candidates = best[:, None] + gain
        starts.append(candidates.argmax(axis=0))
        best = candidates.max(axis=0)
    cuts = [len(mass) - 1]
    for start in reversed(starts):
        cuts.append(int(start[cuts[-1]]))
    return [0, *reversed(cuts)]


def kmeans_centres(values: Array, n_classes: int, weights: Array | None = None) -> Array:
    """Return the sorted K-means centres of `values`."""
    order = np.argsort(values) if weights is not None else None
    values = (np.sort(values) if order is None else values[order]).astype(np.float64)
    weights = np.ones(values.size) if weights is None else weights[order]
    mass = np.r_[0, np.cumsum(weights, dtype=np.float64)]
    moment = np.r_[0, np.cumsum(weights * values)]

    edges = np.searchsorted(values, np.linspace(values[0], values[-1], _BINS + 1)[1:-1])
    edges = np.unique(np.r_[0, edges, values.size])
    if edges.size <= n_classes:
        return np.linspace(values[0], values[-1], n_classes)
    cuts = edges[_best_intervals(np.diff(mass[edges]), np.diff(moment[edges]), n_classes)]
    # Lloyd's iterations refine the cuts beyond the histogram's resolution.
    for _ in range(300):
        centres = np.diff(moment[cuts]) / np.diff(mass[cuts])
        moved = np.r_[0, np.searchsorted(values, midpoints(centres), "right"), values.size]
        if np.array_equal(moved, cuts) or (np.diff(mass[moved]) <= 0).any():
            break
        cuts = moved
    return centres


def midpoints(levels: Array) -> Array:
    """Return the boundaries halfway between sorted levels."""
    return (levels[:-1] + levels[1:]) / 2
