"""Describe stored or hand-edited parcels by the ribbon's nodes, as the measures need them."""

import numpy as np
from scipy import sparse

from ..._names import PARCEL_NUMBERS, PARCELS
from ..arrays import Array, flat_strides
from .parcels import Ribbon

_COUNT = len(PARCEL_NUMBERS)
_INDEX_OF_NUMBER = np.full(max(PARCEL_NUMBERS) + 1, -1)
_INDEX_OF_NUMBER[list(PARCEL_NUMBERS)] = range(_COUNT)
_SMOOTHING_ROUNDS = 4


def split_by_parcels(ribbon: Ribbon, parcels: Array) -> tuple[Ribbon, Array]:
    """Return a ribbon whose nodes each lie in one parcel, and their indices in `PARCEL_NUMBERS`.

    `parcels` is a label image that gives each voxel of the cortex a parcel. The voxels of the
    ribbon's rim, which hold partial volumes of cortex, follow the cortex nearby.
    """
    indices, count = _INDEX_OF_NUMBER[parcels.take(ribbon.voxels)], len(ribbon.node_cells)
    known = indices >= 0
    keys = ribbon.nodes[known] * len(PARCELS) + indices[known] % len(PARCELS)
    votes = np.bincount(keys, minlength=count * len(PARCELS)).reshape(count, -1).astype(np.float32)
    votes += 1e-3 * ribbon.smoothed(votes, _SMOOTHING_ROUNDS)  # For the nodes that have only rim.
    commonest = votes.argmax(axis=1) + len(PARCELS) * ribbon.node_sides
    indices = np.where(known, indices, commonest[ribbon.nodes])
    # A node far from all cortex has no votes, so its voxels follow the cortex that they touch.
    alone = np.flatnonzero(votes.max(axis=1)[ribbon.nodes] == 0)
    steps = np.outer(flat_strides(parcels), (1, -1)).ravel()
    beside = parcels.take(ribbon.voxels[alone, None] + steps, mode="clip")
    touched = _INDEX_OF_NUMBER[beside].max(axis=1)
    indices[alone] += np.maximum(touched, 0) % len(PARCELS)
    # Each pair of an old node and a parcel becomes a node, and inherits the old one's neighbours.
    pairs, nodes = np.unique(ribbon.nodes.astype(np.int64) * _COUNT + indices, return_inverse=True)
    parents = pairs // _COUNT
    shares = 1 / np.bincount(parents)[parents]
    graph = sparse.csr_array(sparse.diags_array(shares) @ ribbon.neighbours[parents][:, parents])
    split = Ribbon(
        ribbon.voxels, ribbon.is_cortex, ribbon.cells, nodes, ribbon.node_cells[parents], graph
    )
    return split, pairs % _COUNT
