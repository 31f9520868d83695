"""Divide the cortex by the atlas, along the white surface, so that nothing crosses a sulcus."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ..._names import CEREBRAL_CORTEX, CEREBRAL_WM, PARCELS
from ..arrays import Array, Spacing, flat_strides
from ..space.frame import Frame
from ..space.resample import blurred, nearest

#: FreeSurfer's numbers, left and right.
_SULCAL_CSF = 24
_SMOOTHING_ROUNDS = 4


def labelled_as(labels: Array, *numbers: int) -> Array:
    """Return where the labels are one of a few numbers, which is faster than a lookup table."""
    mask = labels == numbers[0]
    for number in numbers[1:]:
        mask |= labels == number
    return mask


def _dilated(mask: Array) -> Array:
    dilated = mask.copy()
    for axis in range(3):
        source, target = np.moveaxis(mask, axis, 0), np.moveaxis(dilated, axis, 0)
        target[1:] |= source[:-1]
        target[:-1] |= source[1:]
    return dilated


def _white_matter_beneath(voxels: Array, white: Array, spacing: Spacing, frame: Frame) -> Array:
    """Return for each of these flat indices the WM voxel that is reached by gradient ascent."""
    # The widely blurred mask gives a slope where the narrowly blurred one has fallen to zero.
    wide = frame.enlarge(blurred(frame.reduce(white), 1.5)[None])[0]
    wide *= 0.05
    height = np.add(blurred(white, 1.2 / np.array(spacing)), wide, out=wide).ravel()
    moving = voxels[~white.take(voxels)].astype(np.int32)
    own, rise, uphill = height.take(moving), np.zeros(len(moving), np.float32), moving.copy()
    for stride, size in zip(flat_strides(white), spacing, strict=True):
        for neighbours in (moving + stride, moving - stride):
            slope = (height.take(neighbours, mode="clip") - own) / np.float32(size)
            uphill += (slope > rise) * (neighbours - uphill)
            rise = np.maximum(rise, slope)
    pointers = np.arange(white.size, dtype=np.int32)
    pointers[moving] = np.clip(uphill, 0, white.size - 1)
    for _ in range(5):  # Each round doubles the length of the path.
        targets = pointers.take(moving)
        further = pointers.take(targets)
        unfinished = np.flatnonzero(further != targets)
        moving = moving[unfinished]
        pointers[moving] = further[unfinished]
    return pointers.take(voxels)


@dataclass(frozen=True)
class Ribbon:
    """The cortex, pooled onto nodes: the cells of 2 mm that the white surface runs through."""

    voxels: Array  # The flat indices of the cortex and of its rim, which holds partial volumes.
    is_cortex: Array  # Per voxel: whether it is labelled as cortex.
    cells: Array  # Per voxel: the cell of the frame that it lies in.
    nodes: Array  # Per voxel: the node of the WM beneath it.
    node_cells: Array  # Per node: twice its cell, plus 1 on the right.
    neighbours: sparse.csr_array  # Sums each node and its up to six neighbours, divided by 7.

    @classmethod
    def of(cls, structures: Array, spacing: Spacing, frame: Frame) -> "Ribbon":
        cortex, white = (
            labelled_as(structures, *CEREBRAL_CORTEX),
            labelled_as(structures, *CEREBRAL_WM),
        )
        voxels = np.flatnonzero(_dilated(cortex) & (cortex | white | (structures == _SULCAL_CSF)))
        beneath = _white_matter_beneath(voxels, white, spacing, frame)
        del white
        cell_of = frame.nearest(
            np.arange(np.prod(frame.shape), dtype=np.int32).reshape(frame.shape)
        )
        labels, is_cortex = structures.take(voxels), cortex.take(voxels)
        # A voxel of the rim takes its side from the WM beneath it.
        labels = np.where(is_cortex, labels, structures.take(beneath))
        right = labelled_as(labels, CEREBRAL_CORTEX[1], CEREBRAL_WM[1])
        keys = 2 * cell_of.take(beneath) + right
        lookup = np.zeros(2 * np.prod(frame.shape), np.int32)  # Each key's node, counted from 1.
        lookup[keys] = 1
        node_cells = np.flatnonzero(lookup)
        lookup[node_cells] = np.arange(1, len(node_cells) + 1)
        steps = 2 * np.array(flat_strides(np.empty(frame.shape, bool)))
        around = lookup.take(node_cells[:, None] + [0, *steps, *-steps], mode="clip")
        pairs = np.nonzero(around)[0], around[around > 0] - 1
        graph = sparse.csr_array((np.full(len(pairs[0]), 1 / 7, np.float32), pairs))
        return cls(voxels, is_cortex, cell_of.take(voxels), lookup[keys] - 1, node_cells, graph)

    @property
    def node_sides(self) -> Array:
        """Per node: 0 on the left, and 1 on the right."""
        return self.node_cells % 2

    def smoothed(self, sums: Array, rounds: int) -> Array:
        """Smooth the nodes' values along the surface."""
        for _ in range(rounds):
            sums = self.neighbours @ sums
        return sums


def parcels_of_nodes(
    ribbon: Ribbon, cells: Array, places: Array, atlas: Array, atlas_probabilities: Array
) -> Array:
    """Return each node's index in `PARCEL_NUMBERS`, by a weighted vote of its voxels.

    `cells` are the ribbon's distinct cells, and `places` their (3, n) indices in the atlas.
    """
    count = len(ribbon.node_cells)
    sums = np.zeros(count * len(PARCELS), np.float32)
    lookup = np.zeros(cells.max() + 1, np.intp)
    lookup[cells] = np.arange(len(cells))
    own = lookup.take(ribbon.cells)
    weights = np.where(ribbon.is_cortex, np.float32(1), np.float32(0.01))
    first_keys = ribbon.nodes.astype(np.intp) * len(PARCELS)
    places = np.clip(places, 0, np.array(atlas.shape[1:])[:, None] - 1)
    for parcels, probabilities in zip(atlas, atlas_probabilities, strict=True):
        keys = first_keys + nearest(parcels, places).take(own)
        np.add.at(sums, keys, weights * nearest(probabilities, places).take(own))
    likeliest = ribbon.smoothed(sums.reshape(count, -1), _SMOOTHING_ROUNDS).argmax(axis=1)
    return likeliest + len(PARCELS) * ribbon.node_sides
