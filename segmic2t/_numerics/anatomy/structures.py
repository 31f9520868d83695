"""Divide each tissue into structures, so that the label images never disagree."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np

from ..._names import PARTS, REGIONS, STRUCTURE_KINDS, STRUCTURES, TISSUES, Part
from ..arrays import Array, Box, cut_out, relative_box
from ..blocks import for_slabs
from .encoding import PART_OF_NAME
from .hippocampus import CORTICAL_KINDS, MedialTemporal
from .prior import Prior

# Per tissue: the indices in STRUCTURE_KINDS of the structures that can contain it.
_ALLOWED = [
    [place for place, kind in enumerate(STRUCTURE_KINDS) if tissue in PARTS[kind.part][1]]
    for tissue in range(1, len(TISSUES) + 1)
]
# Per part: the index of its default structure.
_DEFAULT_STRUCTURE = {part: [kind.part for kind in STRUCTURE_KINDS].index(part) for part in PARTS}
# Indexed by twice the structure's index, plus 1 on the right.
_NUMBERS = np.array([kind.numbers[side] for kind in STRUCTURE_KINDS for side in (0, -1)], np.uint8)
_REGION_OF_NUMBER = np.zeros(256, np.uint8)
_REGION_OF_NUMBER[[s.number for s in STRUCTURES]] = [
    REGIONS.index(s.region) + 1 for s in STRUCTURES
]
# The probability of the second part is added to the first's, if it cannot hold the voxel's tissue.
_FALLBACK_PART = {
    Part.SULCAL_CSF: Part.OUTSIDE,
    Part.CEREBELLAR_GM: Part.CEREBELLAR_WM,
    Part.CEREBELLAR_WM: Part.CEREBELLAR_GM,
}


@dataclass(frozen=True)
class Structures:
    """FreeSurfer's numbers, and each structure's size in voxels, from the tissues' fractions."""

    labels: Array
    sizes: Array  # In the order of STRUCTURES.

    @property
    def regions(self) -> Array:
        return _REGION_OF_NUMBER[self.labels]


def _support(parts: Array, part: Part) -> Array:
    return parts[part] + parts[_FALLBACK_PART[part]] if part in _FALLBACK_PART else parts[part]


def _most_probable(supports: dict[int, Array]) -> Array:
    """Return for each voxel the key of the largest support, faster than `argmax` does."""
    (first, best), *others = supports.items()
    winner = np.full(best.shape, first, np.uint8)
    for key, support in others:
        winner += (support > best) * (np.uint8(key) - winner)
        best = np.maximum(best, support)
    return winner


# Per tissue: the parts that can contain it, outside the box of the deep structures.
_SHALLOW = [
    [
        part
        for part, place in _DEFAULT_STRUCTURE.items()
        if place in allowed and part != Part.DEEP_NUCLEI
    ]
    for allowed in _ALLOWED
]
# One code encodes a voxel's side, and the part that each tissue would belong to there. This table
# gives the three structures' numbers for each code.
_NUMBERS_BY_CODE = np.array(
    [
        [_NUMBERS[2 * _DEFAULT_STRUCTURE[Part(part)] + right] for part in parts]
        for *parts, right in product(*_SHALLOW, (0, 1))
    ]
)


def _shallow_codes(parts: Array) -> Array:
    codes = np.zeros(parts.shape[1:], np.uint8)
    for choices in _SHALLOW:
        codes = codes * len(choices) + _most_probable(
            {n: _support(parts, part) for n, part in enumerate(choices)}
        )
    return 2 * codes


def _deep_supports(prior: Prior) -> Array:
    assert prior.names is not None
    parts = prior.parts[:, *prior.deep_box]
    pairs = zip(prior.names[1:], PART_OF_NAME[1:], strict=True)
    return np.array([share * _support(parts, part) + np.float32(1e-12) for share, part in pairs])


def _divide_cortex(supports: Array, box: Box, fine: Sequence[MedialTemporal]) -> None:
    """In a box of the image, divide the cortex's probability as the hippocampus network does."""
    shares = np.zeros((2, *supports.shape[1:]), np.float32)
    for side in fine:
        shares += [cut_out(one, relative_box(box, side.box)) for one in side.shares[1:]]
    total = supports[CORTICAL_KINDS].sum(axis=0)
    supports[CORTICAL_KINDS] = total * np.array([np.maximum(1 - shares.sum(axis=0), 0), *shares])


def name_structures(
    labels: Array, fractions: Array, prior: Prior, fine: Sequence[MedialTemporal] = ()
) -> Structures:
    """Give each voxel the most probable of the structures that can contain its tissue.

    Among the deep structures, a voxel's fractions are divided in proportion to the probabilities.
    """
    shallow, supports = _shallow_codes(prior.parts), _deep_supports(prior)
    deep_frame, named = prior.frame.part(prior.deep_box), np.zeros_like(labels)
    deep, sizes = deep_frame.covered(), np.zeros((2, len(labels), 256))
    deep_frame, right = deep_frame.of_voxels(deep), np.empty(labels.shape, bool)
    numbers = np.pad(_NUMBERS_BY_CODE, [(0, 0), (1, 0)]).ravel()

    def name_shallow(rows: slice) -> None:
        frame = prior.frame.of_voxels([rows])
        right[rows] = frame.halved().enlarge(prior.right[None])[0] > 0
        codes = frame.nearest(shallow) + right[rows]
        named[rows] = numbers.take(codes * np.uint8(1 + len(TISSUES)) + labels[rows])
        counted = labels[rows] != 0
        counted[
            max(deep[0].start - rows.start, 0) : max(deep[0].stop - rows.start, 0), *deep[1:]
        ] = False
        rest = np.flatnonzero(counted)
        codes = codes.take(rest).astype(np.intp)
        for share, coded in zip(fractions[:, rows], _NUMBERS_BY_CODE.T, strict=True):
            amounts = np.bincount(codes, share.take(rest), len(_NUMBERS_BY_CODE))
            sizes[0, rows.start] += np.bincount(coded, amounts, 256)

    def name_deep(rows: slice) -> None:
        here, side = deep_frame.of_voxels([rows]).enlarge(supports), right[deep][rows]
        if fine:
            slab = slice(deep[0].start + rows.start, deep[0].start + rows.stop)
            _divide_cortex(here, (slab, *deep[1:]), fine)
        kinds = np.zeros_like(side, np.uint8)
        for tissue, allowed in enumerate(_ALLOWED):
            kinds += (labels[deep][rows] == tissue + 1) * _most_probable(
                {place: here[place] for place in allowed}
            )
            probabilities = here[allowed].reshape(len(allowed), -1)
            amounts = fractions[tissue][deep][rows].ravel() / probabilities.sum(axis=0)
            for is_right in (0, 1):
                shared = probabilities @ (amounts * (side.ravel() == is_right))
                sizes[1, rows.start] += np.bincount(_NUMBERS[is_right::2][allowed], shared, 256)
        named[deep][rows] = _NUMBERS.take(2 * kinds + side) * (labels[deep][rows] != 0)

    for_slabs(name_shallow, labels.shape)
    if named[deep].size:
        for_slabs(name_deep, named[deep].shape, maps=4)
    return Structures(named, sizes.sum(axis=(0, 1))[[structure.number for structure in STRUCTURES]])
