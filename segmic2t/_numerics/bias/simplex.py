"""Memberships on the simplex. Classes are on the first axis."""

from itertools import combinations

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


def _as_one_channel(targets: Array, levels: Array, weights: Array) -> tuple[Array, Array] | None:
    """Reduce the problem to one channel if the class intensities are collinear, else give None."""
    offsets = levels - levels[:, :1]
    lead = int(np.ptp(levels, axis=1).argmax())
    slopes = offsets @ offsets[lead] / max(offsets[lead] @ offsets[lead], 1e-300)
    if np.abs(offsets - np.outer(slopes, offsets[lead])).max() > 1e-6 * np.ptp(levels[lead]):
        return None
    position = targets[lead]
    for channel in set(range(len(levels))) - {lead}:
        misfit = targets[channel] - levels[channel, 0]
        misfit -= slopes[channel] * (targets[lead] - levels[lead, 0])
        position = position + weights[channel] * slopes[channel] * misfit / (
            slopes**2 @ weights + 1e-300
        )
    return position, levels[lead]


def _solve_on_face(targets: Array, corners: Array, weights: Array) -> Array:
    """Return the weighted least-squares mix of some classes, whose shares may be negative."""
    edges = corners[:, 1:] - corners[:, :1]
    count = edges.shape[1]
    system = np.einsum("ki,kj->ijk", edges, edges) @ weights
    system[np.diag_indices(count)] *= 1 + 1e-10
    shares = edges.T @ (weights * (targets - corners[:, :1]))
    # Gauss-Jordan, for all voxels at once: NumPy's solver would loop over them.
    for row in range(count):
        pivot = system[row, row] + 1e-300
        system[row], shares[row] = system[row] / pivot, shares[row] / pivot
        for other in set(range(count)) - {row}:
            shares[other] -= system[other, row] * shares[row]
            system[other] -= system[other, row] * system[row]
    return np.vstack([1 - shares.sum(axis=0), shares])


def nearest_memberships(targets: Array, levels: Array, weights: Array) -> Array:
    """Minimise the sum over channels of weight * (c'u - target)^2 on the simplex.

    `levels` is (channels, classes). The minimum lies within a face of at most one class more
    than there are channels, so each such face is tried.
    """
    if (reduced := _as_one_channel(targets, levels, weights)) is not None:
        return central_memberships(*reduced)
    channels, classes = levels.shape
    best, least = np.zeros((classes, targets.shape[1])), np.full(targets.shape[1], np.inf)
    for size in range(1, min(channels + 1, classes) + 1):
        for face in map(list, combinations(range(classes), size)):
            shares = _solve_on_face(targets, levels[:, face], weights)
            misfit = (weights * (levels[:, face] @ shares - targets) ** 2).sum(axis=0)
            better = (misfit < least) & (shares >= 0).all(axis=0)
            least = np.where(better, misfit, least)
            best *= ~better
            best[face] += np.where(better, shares, 0)
    return best


def nearest_mix(targets: Array, levels: Array, weights: Array) -> Array:
    """Return c'u at that minimum. Collinear classes need no memberships, which is faster."""
    if (reduced := _as_one_channel(targets, levels, weights)) is None:
        return levels @ nearest_memberships(targets, levels, weights)
    position, along = reduced
    order = np.argsort(along)
    position = np.clip(position, float(along[order[0]]), float(along[order[-1]]))
    return np.array(
        [
            position
            if np.array_equal(row, along)
            else np.interp(position, along[order], row[order])
            for row in levels
        ]
    )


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
