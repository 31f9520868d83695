"""TVMICO: MICO with q = 1, plus lam * sum_i TV(u_i), by ADMM.

The splitting is p = grad u and z = u, with z on the simplex. Outside the brain
there is no data term, so the brain's edge costs no total variation.
"""

import numpy as np
from scipy import fft

from ..arrays import Array, Spacing
from ..bias.basis import Basis
from ..bias.simplex import project_to_simplex
from ..tissues.kmeans import kmeans_centres
from .mico import MicoSolution, squared_distances, update_b, update_c, update_u


def _gradient(u: Array, scales: list[float]) -> Array:
    return np.array([(np.roll(u, -1, axis) - u) * s for axis, s in enumerate(scales, 1)])


def _adjoint(p: Array, scales: list[float]) -> Array:
    total = np.zeros_like(p[0])
    for axis, (part, scale) in enumerate(zip(p, scales, strict=True), 1):
        total += (np.roll(part, 1, axis) - part) * scale
    return total


def _spectrum(shape: tuple[int, ...], scales: list[float]) -> Array:
    """Return the eigenvalues of I + grad' grad, which is circulant."""
    frequencies = [fft.fftfreq(n) for n in shape[:-1]] + [fft.rfftfreq(shape[-1])]
    grids = np.meshgrid(*frequencies, indexing="ij", sparse=True)
    terms = [(2 * s * np.sin(np.pi * f)) ** 2 for f, s in zip(grids, scales, strict=True)]
    return np.asarray(1 + sum(terms), np.float32)


class TotalVariationSolver:
    """ADMM for min <cost, u> + lam * sum_i TV(u_i) on the simplex, with periodic edges."""

    def __init__(self, u: Array, spacing: Spacing, lam: float, gamma: float) -> None:
        self.scales = [min(spacing) / step for step in spacing]
        self.spectrum = _spectrum(u.shape[1:], self.scales)
        self.lam, self.gamma = lam, gamma
        self.u = u
        self.p_multiplier = np.zeros((len(spacing), *u.shape), u.dtype)
        self.z_multiplier = np.zeros_like(u)

    def step(self, cost: Array) -> Array:
        """Take one ADMM step, and return the memberships on the simplex."""
        gradient = _gradient(self.u, self.scales) + self.p_multiplier
        length = np.sqrt((gradient**2).sum(axis=0))
        p = gradient * np.maximum(1 - self.lam / self.gamma / (length + 1e-20), 0)
        self.p_multiplier = gradient - p
        z = project_to_simplex(self.u + self.z_multiplier - cost / self.gamma)
        self.z_multiplier += self.u - z

        axes = tuple(range(1, z.ndim))
        right_side = _adjoint(p - self.p_multiplier, self.scales) + z - self.z_multiplier
        self.u = fft.irfftn(fft.rfftn(right_side, axes=axes) / self.spectrum, z.shape[1:], axes)
        return z

    def total_variation(self, u: Array) -> float:
        """Return sum_i TV(u_i)."""
        return float(np.sqrt((_gradient(u, self.scales) ** 2).sum(axis=0)).sum(dtype=np.float64))


def solve_tvmico(
    image: Array,
    spacing: Spacing,
    basis: Basis,
    n_classes: int,
    lam: float,
    gamma: float,
    max_iter: int,
) -> MicoSolution:
    """Segment a normalised image, starting from K-means and a flat field."""
    mask = image != 0
    # Padding separates the periodic edges, and gives lengths for which the FFT is fast.
    padded = np.pad(mask, [(0, fft.next_fast_len(n + 2, real=True) - n) for n in mask.shape])
    values = image[mask].astype(np.float64)
    c, b = kmeans_centres(values, n_classes), np.ones_like(values)
    distances = squared_distances(values, b, c)
    start = np.full((n_classes, *padded.shape), 1 / n_classes, np.float32)
    start[:, padded] = update_u(distances, 1)

    solver = TotalVariationSolver(start, spacing, lam, gamma)
    cost, energy = np.zeros_like(start), []
    for _ in range(max_iter):
        cost[:, padded] = distances
        memberships = solver.step(cost)
        u = memberships[:, padded].astype(np.float64)
        c = update_c(values, b, u, c)
        b = update_b(values, c, u, basis, mask)
        distances = squared_distances(values, b, c)
        energy.append(np.vdot(u, distances) + lam * solver.total_variation(memberships))
    return MicoSolution(u, c, b, np.array(energy))
