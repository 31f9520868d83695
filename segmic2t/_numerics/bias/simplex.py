"""Memberships on the simplex. Classes are on the first axis."""

import numpy as np

from ..arrays import Array

_NODES = 2048
_TILTS = -np.cos(np.linspace(0, np.pi, _NODES + 1)) * (1 - 1e-12)


def central_memberships(targets: Array, intensities: Array) -> Array:
    """Return the analytic centre of {u on the simplex: c'u is nearest the target}.

    Maximising sum(log u) on that set gives u_i proportional to 1 / (1 - s x_i),
    with x the intensities scaled to [-1, 1] and s in (-1, 1). The curve is
    tabulated; interpolating it linearly keeps both constraints exact.
    """
    low, high = intensities.min(), intensities.max()
    if high - low <= 1e-14 * abs(high):
        return np.full((len(intensities), *targets.shape), 1 / len(intensities))
    scaled = 2 * (intensities - low) / (high - low) - 1
    curve = 1 / (1 - scaled[:, None] * _TILTS)
    curve /= curve.sum(axis=0)
    # Evenly spaced nodes turn the search for each target's interval into a cast.
    nodes = np.linspace(-1, 1, _NODES + 1)
    table = np.array([np.interp(nodes, scaled @ curve, row) for row in curve])

    position = np.clip((targets - low) * (_NODES / (high - low)), 0, _NODES)
    left = np.minimum(position.astype(np.intp), _NODES - 1)
    memberships = np.diff(table).take(left, axis=1)
    memberships *= position - left
    memberships += table.take(left, axis=1)
    return memberships


def project_to_simplex(points: Array) -> Array:
    """Return the nearest points of the simplex, by Michelot's active-set method."""
    shift = (points.sum(axis=0) - 1) / len(points)
    for _ in range(len(points) - 1):
        active = points > shift
        shift = ((points * active).sum(axis=0) - 1) / active.sum(axis=0, dtype=points.dtype)
    return np.maximum(points - shift, 0)


def one_hot(classes: Array, n_classes: int) -> Array:
    """Return the vertex of the simplex for each class index."""
    return np.equal.outer(np.arange(n_classes), classes).astype(np.float64)
