"""MICO: minimise sum_p sum_i u_ip^q (I_p - b_p c_i)^2 by exact updates in turn."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..bias.basis import Basis, fit_coefficients
from ..bias.simplex import one_hot
from ..tissues.kmeans import kmeans_centres


@dataclass(frozen=True)
class MicoSolution:
    """Memberships and field on the brain's voxels, and the energy per iteration."""

    u: Array
    c: Array
    b: Array
    energy: Array


def squared_distances(values: Array, b: Array, c: Array) -> Array:
    """Return (I - b c_i)^2, with classes on the first axis."""
    return (values - c[:, None] * b) ** 2


def update_c(values: Array, b: Array, weights: Array, c: Array) -> Array:
    """Return the best intensities; an empty class keeps its own."""
    mass = weights @ b**2
    return np.divide(weights @ (b * values), mass, out=c.copy(), where=mass > 0)


def update_b(values: Array, c: Array, weights: Array, basis: Basis, mask: Array) -> Array:
    """Return the best field in the span of the basis."""
    w = fit_coefficients(basis, mask, c**2 @ weights, values * (c @ weights))
    return basis.evaluate(w)[mask]


def update_u(distances: Array, q: float) -> Array:
    """Return the best memberships: the nearest class for q = 1, else fuzzy ones."""
    if q == 1:
        return one_hot(distances.argmin(axis=0), len(distances))
    distances = distances + 1e-30
    closeness = (distances.min(axis=0) / distances) ** (1 / (q - 1))
    return closeness / closeness.sum(axis=0)


def solve_mico(image: Array, basis: Basis, n_classes: int, q: float, max_iter: int) -> MicoSolution:
    """Segment a normalised image, starting from K-means and a flat field."""
    mask = image != 0
    values = image[mask].astype(np.float64)
    c, b = kmeans_centres(values, n_classes), np.ones_like(values)
    weights, energy = update_u(squared_distances(values, b, c), q) ** q, []
    for _ in range(max_iter):
        c = update_c(values, b, weights, c)
        b = update_b(values, c, weights, basis, mask)
        distances = squared_distances(values, b, c)
        u = update_u(distances, q)
        weights = u**q
        energy.append(np.vdot(weights, distances))
    return MicoSolution(u, c, b, np.array(energy))
