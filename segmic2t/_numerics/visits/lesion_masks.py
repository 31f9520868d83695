"""Make two visits' lesion masks agree wherever their images do.

Each mask was found in its own scan, so a little more contrast widens every outline, and a faint
lesion is in one mask and not in the other. Neither is a change.

Throughout, `there` is the `Difference` of a visit from the other, and `back` is the reverse.
"""

from dataclasses import dataclass, replace
from math import ceil

import numpy as np

from ..anatomy.lesion_list import LEAST_ML, pieces_of
from ..arrays import Array
from ..space.resample import indices_in, interpolate, nearest
from .new_lesions import Difference

# A component is really new or resolved if the images differ in more than this fraction of it.
_CHANGED_SHARE = 0.25
_FACES = np.vstack([np.eye(3), -np.eye(3)]).astype(np.float32)[..., None]


@dataclass(frozen=True)
class LesionMask:
    """A visit's lesions."""

    mask: Array
    voxel_ml: float
    given: bool  # By a user, so it is never changed.

    def pieces(self) -> tuple[Array, Array]:
        """Return the labelled connected components, and for each whether it is large enough."""
        pieces, count = pieces_of(self.mask) if self.mask.any() else (self.mask.view(np.uint8), 0)
        sizes = np.bincount(pieces[self.mask], minlength=count + 1) * self.voxel_ml
        return pieces, sizes >= LEAST_ML - 1e-6


def share_in(labels: Array, part: Array, count: int) -> Array:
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


def linked_pieces(pieces: Array, others: Array, there: Difference, back: Difference) -> Array:
    """Return the (2, n) pairs of two visits' pieces that overlap, on either visit's grid."""
    return np.hstack([_overlaps(pieces, others, there), _overlaps(others, pieces, back)[::-1]])


def _dilated(mask: Array) -> Array:
    """Add each voxel's six neighbours. For a sparse mask this is far faster than SciPy."""
    return _mask_around(indices_in(mask), mask.shape)


def _mask_around(points: Array, shape: tuple[int, ...]) -> Array:
    """Return a mask of the voxels at (3, n) points, and of their six neighbours."""
    around = np.rint(np.hstack([points, *(points + step for step in _FACES)])).astype(int)
    mask = np.zeros(shape, bool)
    mask.put(np.ravel_multi_index(tuple(around), shape, "clip"), True)
    return mask


def _other_mask_at(mask: Array, where: Array, difference: Difference) -> Array:
    """Interpolate the other visit's mask at the true voxels of `where`."""
    return interpolate(mask[None], difference.to_other(indices_in(where)))[0][0]


def _outside_other_mask(mask: Array, other: Array, there: Difference) -> Array:
    """Return the part of a mask that lies more than a voxel from the other visit's."""
    beyond = mask.copy()
    beyond[mask] = _other_mask_at(_dilated(other), mask, there) < 0.5
    return beyond


def with_matched_outlines(
    visit: LesionMask, other: LesionMask, there: Difference, back: Difference
) -> LesionMask:
    """Assign each edge voxel on which the masks disagree to the more lesion-like image.

    Between rescans, each visit gets half of them. If a lesion has grown, the later one gets all.
    """
    near = _mask_around(back.to_other(indices_in(other.mask)), visit.mask.shape) | visit.mask
    others = np.zeros_like(near)
    others[near] = _other_mask_at(other.mask, near, there) > 0.5
    disputed = (visit.mask != others) & there.known
    far = disputed & ~_dilated(visit.mask & others)
    disputed &= ~_dilated(far)
    return replace(visit, mask=np.where(disputed, there.more_lesion_like, visit.mask))


def _voxels_in_other_visit(
    piece: Array, volume_ratio: float, there: Difference, back: Difference
) -> Array:
    """Return the flat indices of the other visit's voxels that hold a piece, with its volume."""
    near = _mask_around(there.to_other(indices_in(piece)), back.known.shape) & back.known
    order = np.argsort(-_other_mask_at(piece, near, back), kind="stable")
    return np.flatnonzero(near)[order[: ceil(np.count_nonzero(piece) * volume_ratio - 1e-6)]]


def reconciled(
    visit: LesionMask, other: LesionMask, there: Difference, back: Difference
) -> tuple[LesionMask, LesionMask]:
    """Resolve the lesions and parts that are in this mask only, but show no intensity change.

    The other mask has missed them, and gains them. If a user gave that mask, this one loses them.
    """
    if visit.given and other.given:
        return visit, other
    (pieces, counted), (others, others_counted) = visit.pieces(), other.pieces()
    links = linked_pieces(pieces, others, there, back)
    counted[links[0, others_counted[links[1]]]] = False  # These have a counterpart.
    unmatched = counted[pieces] | _outside_other_mask(visit.mask, other.mask, there)
    parts, missed = replace(visit, mask=unmatched).pieces()
    missed &= share_in(parts, there.known, len(missed)) > 0.5
    missed &= share_in(parts, there.excess, len(missed)) <= _CHANGED_SHARE
    if other.given:
        return replace(visit, mask=visit.mask & ~missed[parts]), other
    mask = other.mask.copy()
    for number in np.flatnonzero(missed):
        part = _dilated(parts == number) & visit.mask
        mask.put(_voxels_in_other_visit(part, visit.voxel_ml / other.voxel_ml, there, back), True)
    return visit, replace(other, mask=mask)


def with_mask_difference(visit: LesionMask, other: LesionMask, there: Difference) -> Difference:
    """Count as changed tissue also each large enough part that the other mask does not reach."""
    beyond = _outside_other_mask(visit.mask, other.mask, there) & there.known
    parts, counted = replace(visit, mask=beyond).pieces()
    return replace(there, excess=there.excess | counted[parts])
