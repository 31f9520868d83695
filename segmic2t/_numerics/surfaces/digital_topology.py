"""Give a mask the topology of a ball, and turn its boundary into a mesh.

The object starts as one voxel. A voxel is added only if it touches the object in a single disc of
its own surface, and removed only if it touches the background in such a disc. Neither step can
make a handle, a cavity, or voxels that meet in just an edge or a corner. So the boundary stays a
sphere.
"""

from itertools import product

import numpy as np

from ..arrays import Array

# The 26 neighbours: first the six across a face, of which k and 5 - k are opposite.
_NEIGHBOURS = np.array(sorted(product((-1, 0, 1), repeat=3), key=np.count_nonzero)[1:])
_BITS = 1 << np.arange(26, dtype=np.int32)


def _contact_tables() -> tuple[Array, Array]:
    """Return two tables by the set of faces in which a voxel touches, as six bits.

    The first says whether those faces form a disc. The second has a bit for each neighbour that
    would touch the voxel outside that disc.
    """
    touching = np.arange(64)[:, None] & _BITS[:6] > 0
    # The faces form a disc unless they all come in opposite pairs.
    opposite_pairs = (touching == touching[:, ::-1]).all(axis=1)
    beside_face = _NEIGHBOURS[:6] @ _NEIGHBOURS.T > 0
    return ~opposite_pairs, ~(touching @ beside_face) @ _BITS


_IS_DISC, _FORBIDDEN = _contact_tables()


def grow(mask: Array, wanted: Array) -> None:
    """Add as many of the `wanted` voxels to a mask as its topology allows, in place.

    No wanted voxel may lie in the outermost layer of the grid.
    """
    steps = _NEIGHBOURS @ np.array(mask.strides)
    inside, waiting = mask.ravel(), (wanted & ~mask).ravel()
    x, y, z = np.ix_(*(np.arange(length, dtype=np.uint8) % 2 for length in mask.shape))
    parities = (4 * x + 2 * y + z).ravel()
    candidates = np.flatnonzero(waiting)
    while len(candidates):
        added, parity = [], parities[candidates]
        # Voxels of one parity are never neighbours, so they can be added together.
        for voxels in (candidates[parity == one] for one in range(8)):
            contacts = inside.take(voxels[:, None] + steps) @ _BITS
            faces = contacts & 63
            added.append(voxels[_IS_DISC[faces] & (contacts & _FORBIDDEN[faces] == 0)])
            inside[added[-1]], waiting[added[-1]] = True, False
        around = (np.concatenate(added)[:, None] + steps).ravel()
        changed = np.zeros(mask.size, bool)
        changed[around] = True
        candidates = np.flatnonzero(changed & waiting)


def boundary_mesh(mask: Array) -> tuple[Array, Array]:
    """Return the vertices, in voxel indices, and the triangles of a mask's outer voxel faces."""
    strides, quads = np.array([mask.shape[1] * mask.shape[2], mask.shape[2], 1]), []
    inside = mask.ravel()
    for axis in range(3):
        across, u, v = np.roll(strides, -axis)
        # A corner has the number of the voxel whose lowest corner it is.
        above = np.flatnonzero(inside[:-across] != inside[across:]) + across
        quad = above[:, None] + [0, u, u + v, v]
        quads.append(np.where(inside[above, None], quad[:, ::-1], quad))
    used, numbers = np.unique(np.vstack(quads), return_inverse=True)
    vertices = np.stack(np.unravel_index(used, mask.shape), axis=1).astype(np.float32) - 0.5
    return vertices, numbers.reshape(-1, 4)[:, [0, 1, 2, 0, 2, 3]].reshape(-1, 3)
