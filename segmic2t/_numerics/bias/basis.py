"""Smooth bases for the bias field.

Both are products of one function per axis, so every sum over voxels is taken
axis by axis and no voxels x basis matrix is built.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from math import ceil, factorial, prod

import numpy as np
from numpy.polynomial.legendre import legvander
from scipy.linalg import cho_factor

from ..arrays import Array, Spacing


def _contract(array: Array, matrices: Sequence[Array]) -> Array:
    """Multiply each axis of `array` by its matrix."""
    for matrix in matrices:
        array = array.reshape(len(matrix), -1).T @ matrix.astype(array.dtype, copy=False)
    return array.reshape([matrix.shape[1] for matrix in matrices])


@dataclass(frozen=True)
class Basis:
    """Products of per-axis functions on a grid."""

    axes: tuple[Array, ...]  # Per axis: (voxels, functions).
    terms: Array  # The products in use, as flat indices.
    steps: Spacing  # Voxel size, with the longest side of the grid as 1.

    @property
    def _sizes(self) -> list[int]:
        return [axis.shape[1] for axis in self.axes]

    @property
    def constant(self) -> Array:
        """The coefficients of the image that is 1 everywhere."""
        ones = [np.linalg.lstsq(axis, np.ones(len(axis)), rcond=None)[0] for axis in self.axes]
        return reduce(np.multiply.outer, ones).ravel()[self.terms]

    def on(self, lattice: Sequence[Array | slice]) -> "Basis":
        """Return the same functions at the given indices of the leading axes."""
        kept = [axis[indices] for axis, indices in zip(self.axes, lattice, strict=False)]
        return replace(self, axes=(*kept, *self.axes[len(kept) :]))

    def evaluate(self, coefficients: Array) -> Array:
        """Return the image G w."""
        full = np.zeros(prod(self._sizes), coefficients.dtype)
        full[self.terms] = coefficients
        return _contract(full, [axis.T for axis in self.axes])

    def project(self, image: Array) -> Array:
        """Return G' image."""
        return _contract(image, self.axes).ravel()[self.terms]

    def gram(self, weights: Array) -> Array:
        """Return G' diag(weights) G."""
        pairs = [(axis[:, :, None] * axis[:, None]).reshape(len(axis), -1) for axis in self.axes]
        return self._square(_contract(weights, pairs))

    def roughness(self, weights: Mapping[int, float]) -> Array:
        """Return R such that w' R w sums the mean squared derivatives, weighted by order."""
        orders = range(max(weights) + 1)
        energies = []
        for axis, step in zip(self.axes, self.steps, strict=True):
            slopes = [np.diff(axis, n, axis=0) / step**n for n in orders]
            energies.append(np.array([(s.T @ s).ravel() / max(len(s), 1) for s in slopes]))
        # How often each mixed derivative occurs, by its order along each axis.
        counts = np.zeros([len(orders)] * len(self.axes))
        for index in np.ndindex(counts.shape):
            ways = factorial(sum(index)) / prod(map(factorial, index))
            counts[index] = ways * weights.get(sum(index), 0)
        return self._square(_contract(counts, energies))

    def _square(self, sums: Array) -> Array:
        """Arrange sums over each axis's pairs of functions as a matrix over the terms."""
        sums = sums.reshape(np.repeat(self._sizes, 2))
        order = [*range(0, sums.ndim, 2), *range(1, sums.ndim, 2)]
        square = sums.transpose(order).reshape(prod(self._sizes), -1)
        if len(self.terms) == len(square):
            return square
        return square[np.ix_(self.terms, self.terms)]


def uniform_splines(length: int, spans: int, degree: int) -> Array:
    """Return B-splines at evenly spaced points. Importing SciPy's adds 10 % to a run."""
    past_knots = np.linspace(0, spans, length)[:, None] - np.arange(-degree, spans + degree)
    splines = np.eye(spans + 2 * degree)[
        np.minimum(past_knots[:, degree].astype(int), spans - 1) + degree
    ]
    for order in range(1, degree + 1):
        ramp = past_knots[:, :-order]
        splines = (ramp * splines[:, :-1] + (order + 1 - ramp) * splines[:, 1:]) / order
    return splines


def make_basis(kind: str, shape: Sequence[int], spacing: Spacing, degree: int, spans: int) -> Basis:
    """Build Legendre polynomials of a total degree, or B-splines of that degree.

    The longest side has `spans` knot intervals. A thin side gets a lower degree,
    as a field that bends across a few slices would only follow anatomy.
    """
    longest = max(n * step for n, step in zip(shape, spacing, strict=True))
    axes = []
    for length, step in zip(shape, spacing, strict=True):
        share = round(length * step / longest, 4)
        capped = min(degree, length - 1, ceil(2 * degree * share))
        position = np.linspace(-1, 1, length)
        if kind == "legendre":
            axes.append(legvander(position, capped))
            continue
        count = max(1, min(round(spans * share), length - capped)) if capped else 1
        axes.append(uniform_splines(length, count, capped))
    total_degree = np.indices([axis.shape[1] for axis in axes]).sum(axis=0).ravel()
    terms = np.flatnonzero((total_degree <= degree) | (kind != "legendre"))
    return Basis(tuple(axes), terms, tuple(step / longest for step in spacing))


def factorise(system: Array) -> tuple[Array, bool]:
    """Return a Cholesky factor, in place. A small ridge fixes unconstrained terms."""
    system[np.diag_indices_from(system)] += 1e-9 * system.trace() / len(system) + 1e-30
    return cho_factor(system, overwrite_a=True, check_finite=False)


def fit_coefficients(basis: Basis, mask: Array, weights: Array, moments: Array) -> Array:
    """Solve G' diag(weights) G w = G' moments, both given on the mask's voxels."""
    grid = np.zeros(mask.shape)
    grid[mask] = weights
    gram = basis.gram(grid)
    grid[mask] = moments
    # Functions that vanish on the whole mask make the system singular.
    return np.linalg.lstsq(gram, basis.project(grid), rcond=1e-13)[0]
