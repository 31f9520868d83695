"""Follow each lesion through the visits, so that the masks and the counts tell one story.

First the masks are reconciled with the images. Then the account is read from the masks alone:
pieces that overlap from one visit to the next are one lesion. So each visit's count is the count
before, plus the new lesions, minus those that are gone.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import chain
from math import ceil

import numpy as np
from scipy import ndimage
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from ..anatomy.lesion_list import LEAST_ML, pieces_of
from ..arrays import Array
from ..space.resample import indices_in, interpolate, nearest
from .new_lesions import Difference

# A piece is wholly new, or wholly gone, if the images differ in this share of it.
WHOLLY = 0.25
# A lesion has grown or shrunk if this share of it has come or gone, and at least `LEAST_ML`.
_CHANGED = 0.1
_FACES = np.vstack([np.eye(3), -np.eye(3)]).astype(np.float32)[..., None]


@dataclass(frozen=True)
class LesionMask:
    """A visit's lesions."""

    mask: Array
    voxel_ml: float
    given: bool  # By a user, so it is never changed.

    def pieces(self) -> tuple[Array, Array]:
        """Return the numbered pieces, and for each number whether it is large enough to count."""
        pieces, count = pieces_of(self.mask) if self.mask.any() else (self.mask.view(np.uint8), 0)
        sizes = np.bincount(pieces[self.mask], minlength=count + 1) * self.voxel_ml
        return pieces, sizes >= LEAST_ML - 1e-6


def _share(labels: Array, part: Array, count: int) -> Array:
    """Return the share of each label's voxels that lie in a mask."""
    inside = labels > 0
    sizes = np.bincount(labels[inside], minlength=count)
    return np.bincount(labels[inside & part], minlength=count) / np.maximum(sizes, 1)


def _overlaps(pieces: Array, others: Array, difference: Difference) -> Array:
    """Return (2, n) numbers of pieces and of the other visit's pieces that they overlap.

    A piece that overlaps none may also touch one, as small lesions fall between thick slices.
    """
    own, points = pieces[pieces > 0], difference.to_other(indices_in(pieces > 0))
    found = nearest(others, points)
    alone = ~np.isin(own, own[found > 0])
    beside = [np.stack([own[alone], nearest(others, points[:, alone] + step)]) for step in _FACES]
    pairs = np.hstack([np.stack([own, found]), *beside])
    return np.unique(pairs[:, pairs[1] > 0], axis=1)


def _links(pieces: Array, others: Array, there: Difference, back: Difference) -> Array:
    return np.hstack([_overlaps(pieces, others, there), _overlaps(others, pieces, back)[::-1]])


def _copy(piece: Array, volume_ratio: float, there: Difference, back: Difference) -> Array:
    """Return the flat indices of the other visit's voxels that hold a piece, with its volume."""
    points = np.rint(there.to_other(indices_in(piece)))
    around = np.hstack([points, *(points + step for step in _FACES)]).astype(int)
    voxels = np.unique(np.ravel_multi_index(tuple(around), back.known.shape, "clip"))
    voxels = voxels[back.known.take(voxels)]
    places = back.to_other(np.array(np.unravel_index(voxels, back.known.shape), np.float32))
    shares = interpolate(piece[None], places)[0][0]
    count = ceil(points.shape[1] * volume_ratio - 1e-6)
    return voxels[np.argsort(-shares, kind="stable")[:count]]


def reconciled(
    visit: LesionMask, other: LesionMask, there: Difference, back: Difference
) -> tuple[LesionMask, LesionMask]:
    """Settle each lesion that only this visit's mask has, though the images do not differ there.

    The other mask has missed it, and gains it. If a user gave that mask, this one loses it.
    """
    (pieces, counted), (others, others_counted) = visit.pieces(), other.pieces()
    links = _links(pieces, others, there, back)
    missed = counted & (_share(pieces, there.known, len(counted)) > 0.5)
    missed &= _share(pieces, there.excess, len(counted)) <= WHOLLY
    missed[links[0, others_counted[links[1]]]] = False
    if other.given:
        return visit if visit.given else replace(visit, mask=visit.mask & ~missed[pieces]), other
    mask = other.mask.copy()
    for number in np.flatnonzero(missed):
        mask.put(_copy(pieces == number, visit.voxel_ml / other.voxel_ml, there, back), True)
    return visit, replace(other, mask=mask)


def number_lesions(
    masks: Sequence[LesionMask], pairs: Iterable[tuple[Difference, Difference] | None]
) -> list[Array]:
    """Return for each visit and each of its pieces the lesion's number from 1, or 0 for a speck.

    `pairs` holds the differences of each visit from the next and back, where they can be compared.
    """
    counted, edges, starts, before = [], [np.zeros((2, 0), int)], [0], np.empty(0)
    for visit, pair in zip(masks, chain([None], pairs), strict=True):
        pieces, large = visit.pieces()
        if pair:
            edges.append(_links(before, pieces, *pair) + np.c_[starts[-2:]])
        counted.append(large)
        starts.append(starts[-1] + len(large))
        before = pieces
    first, second = np.hstack(edges)
    graph = coo_array((np.ones(len(first)), (first, second)), shape=(starts[-1], starts[-1]))
    _, groups = connected_components(graph, directed=False)
    is_lesion = np.bincount(groups, np.concatenate(counted)) > 0
    return np.split((np.cumsum(is_lesion) * is_lesion)[groups], starts[1:-1])


@dataclass(frozen=True)
class NumberedLesions:
    """A visit's lesions under the numbers that hold for all visits."""

    labels: Array
    volumes_ml: Array  # By number. It is 0 for a lesion that this visit does not have.
    voxel_ml: float

    @classmethod
    def of(cls, visit: LesionMask, numbers: Array, count: int) -> "NumberedLesions":
        labels = numbers.astype(np.int32)[visit.pieces()[0]]
        volumes = np.bincount(labels[labels > 0], minlength=count + 1) * visit.voxel_ml
        present = volumes >= LEAST_ML - 1e-6
        return cls(labels * present[labels], volumes * present, visit.voxel_ml)

    def ml_in(self, mask: Array) -> Array:
        """Return how much of each lesion lies in a mask."""
        return self.volumes_ml * _share(self.labels, mask, len(self.volumes_ml))

    def centres(self) -> dict[int, Array]:
        """Return each lesion's centre, in voxels."""
        if not self.volumes_ml.any():
            return {}
        groups = ndimage.value_indices(self.labels, ignore_value=0)
        return {int(number): np.mean(indices, axis=1) for number, indices in groups.items()}


def verdicts(
    before: NumberedLesions, after: NumberedLesions, there: Difference, back: Difference
) -> dict[int, str]:
    """Say how each lesion has changed. One that only one of the scans covers is left out."""
    was, now = before.volumes_ml, after.volumes_ml
    gain = after.ml_in(back.excess) - before.ml_in(there.excess)
    notable = np.maximum(LEAST_ML, _CHANGED * now)
    seen = (after.ml_in(back.known) > now / 2) | (before.ml_in(there.known) > was / 2)
    cases = {
        "new": seen & (was == 0),
        "gone": seen & (now == 0),
        "grown": gain >= notable,
        "shrunk": gain <= -notable,
        "same": (was > 0) & (now > 0),
    }
    words = np.select(list(cases.values()), list(cases), "").tolist()
    return {number: word for number, word in enumerate(words) if word}
