"""Give the cortex an atlas's labels along the white surface, so that none crosses a sulcus.

A warp cannot match one person's folds to the template's, so a thin cortical atlas reaches only
about half of the cortex. Each node of the ribbon takes the commonest label among its voxels and
those of its neighbours. A node without any takes the nearest label along the surface.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra
from scipy.spatial import KDTree

from ..arrays import Array
from .parcels import Ribbon

_VOTING_ROUNDS = 3
# This smooths over about a centimetre, which spans the gaps that mismatched folds leave.
_COVERAGE_ROUNDS = 60
# An atlas that covers more of a hemisphere's cortex than this is meant to cover all of it.
_WHOLE_CORTEX = 0.8


def _covered(ribbon: Ribbon, hits: Array, sizes: Array) -> Array:
    """Return the nodes that an atlas is meant to label, as opposed to those that it leaves out."""
    near_hits, near_sizes = ribbon.smoothed(np.c_[hits, sizes], _COVERAGE_ROUNDS).T
    density = near_hits / np.maximum(near_sizes, 1e-300)
    # As with any blurred edge, the border lies at half the height.
    covered = density > 0.5 * max(np.average(density, weights=hits), 0.5)
    for side in (0, 1):
        own = ribbon.node_sides == side
        if sizes[own & covered].sum() > _WHOLE_CORTEX * sizes[own].sum():
            covered |= own
    return covered


def _filled(ribbon: Ribbon, labels: Array, shape: tuple[int, ...]) -> Array:
    """Give each node without a label that of the nearest one in its hemisphere."""
    *_, sources = dijkstra(
        ribbon.neighbours, indices=np.flatnonzero(labels), return_predecessors=True, min_only=True
    )
    labels = np.where(sources >= 0, labels[np.maximum(sources, 0)], 0)
    cells = np.transpose(np.unravel_index(ribbon.node_cells // 2, shape))
    for side in (0, 1):  # Small islands of cortex have no path along the surface.
        own = ribbon.node_sides == side
        known, unknown = own & (labels > 0), own & (labels == 0)
        if known.any() and unknown.any():
            labels[unknown] = labels[known][KDTree(cells[known]).query(cells[unknown])[1]]
    return labels


def fill_cortex(ribbon: Ribbon, warped: Array, shape: tuple[int, ...]) -> Array:
    """Return a label for each of the ribbon's voxels, from the `warped` ones, in which 0 is none.

    `shape` is that of the ribbon's grid of cells.
    """
    hit = (warped > 0) & ribbon.is_cortex
    if not hit.any():
        return np.zeros_like(warped)
    count = len(ribbon.node_cells)
    votes = sparse.csr_array(
        (np.ones(hit.sum(), np.float32), (ribbon.nodes[hit], warped[hit])),
        shape=(count, int(warped.max()) + 1),
    )
    labels = np.ravel(ribbon.smoothed(votes, _VOTING_ROUNDS).argmax(axis=1))
    hits, sizes = (np.bincount(ribbon.nodes, one, count) for one in (hit, ribbon.is_cortex))
    covered = _covered(ribbon, hits, sizes)[ribbon.nodes]
    return np.where(covered, _filled(ribbon, labels, shape)[ribbon.nodes], warped)
