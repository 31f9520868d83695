"""An initial bias field, fitted to the image's log gradients. It needs no tissue classes."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from scipy.linalg import cho_solve

from ..arrays import Array, take_lattice
from .basis import Basis, factorise

# The distance within a pair of voxels, with the brain's longest side as 1.
_LAG = 0.025
# Per pass, the log ratio at which a pair counts as crossing an edge. The first is wide,
# so that a steep field is found before low-contrast edges are rejected.
EDGE_WIDTHS = (0.2, 0.11, 0.06, 0.033)
_STIFFNESS = 1e-4


def _pairs(
    image: Array, basis: Basis, lattice: Sequence[Array]
) -> Iterator[tuple[Basis, Array, Array]]:
    """Per axis, yield the basis's differences, the log ratios and which pairs are brain."""
    for axis, indices in enumerate(lattice):
        reach = max(1, round(_LAG / 2 / basis.steps[axis]))
        centres = indices[(indices >= reach) & (indices < image.shape[axis] - reach)]
        if not centres.size:
            continue
        behind, ahead = list(lattice), list(lattice)
        behind[axis], ahead[axis] = centres - reach, centres + reach
        first, second = take_lattice(image, behind), take_lattice(image, ahead)
        inside = (first > 0) & (second > 0)
        ratios = np.divide(second, first, out=np.ones(first.shape), where=inside)
        axes = list(basis.on(ahead).axes)
        axes[axis] = axes[axis] - basis.axes[axis][behind[axis]]
        yield replace(basis, axes=tuple(axes)), np.log(ratios), inside


def fit_slopes(image: Array, basis: Basis, lattice: Sequence[Array], roughness: Array) -> Array:
    """Return the coefficients of the field's logarithm, up to a constant.

    Most nearby voxels share a tissue, so their ratio is the field's. Pairs across
    an edge are outliers, and reweighted least squares leaves them out.
    """
    pairs = [pair for pair in _pairs(image, basis, lattice) if pair[2].any()]
    coefficients = np.zeros(len(roughness))
    for width in EDGE_WIDTHS if pairs else ():
        gram, moments, total = np.zeros_like(roughness), np.zeros_like(coefficients), 0.0
        for differences, log_ratios, inside in pairs:
            misfit = (log_ratios - differences.evaluate(coefficients)) / width
            weights = inside / (1 + misfit**2) ** 2
            gram += differences.gram(weights)
            moments += differences.project(weights * log_ratios)
            total += weights.sum()
        gram += total * _STIFFNESS * _LAG**2 * roughness
        coefficients = cho_solve(factorise(gram), moments, check_finite=False)
    return coefficients
