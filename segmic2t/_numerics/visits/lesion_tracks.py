"""Follow each lesion through the visits, so that the masks and the counts agree.

The changes are read from the reconciled masks: connected components that overlap from one visit to
the next are one lesion. So each visit's count is the count before, plus the new lesions, minus
those that are gone.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import chain

import numpy as np
from scipy import ndimage
from scipy.sparse import coo_array

from ..anatomy.lesion_list import LEAST_ML
from ..arrays import Array
from .lesion_masks import LesionMask, linked_pieces, share_in
from .new_lesions import Difference

# A lesion has grown or shrunk if it has gained or lost this fraction, and at least `LEAST_ML`.
_MIN_RELATIVE_CHANGE = 0.1


def number_lesions(
    masks: Sequence[LesionMask], pairs: Iterable[tuple[Difference, Difference] | None]
) -> list[Array]:
    """Return for each visit the lesion number of each component, or 0 where it is too small.

    `pairs` holds the differences of each visit from the next and back, where they can be compared.
    """
    from scipy.sparse.csgraph import connected_components  # Slow to import.

    # The components of all visits are the nodes of a graph. `starts` holds each visit's first.
    counted, edges, starts, before = [], [np.zeros((2, 0), int)], [0], np.empty(0)
    for visit, pair in zip(masks, chain([None], pairs), strict=True):
        pieces, large = visit.pieces()
        if pair:
            edges.append(linked_pieces(before, pieces, *pair) + np.c_[starts[-2:]])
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
        return self.volumes_ml * share_in(self.labels, mask, len(self.volumes_ml))

    def centres(self) -> dict[int, Array]:
        """Return each lesion's centre, in voxels."""
        if not self.volumes_ml.any():
            return {}
        groups = ndimage.value_indices(self.labels, ignore_value=0)
        return {int(number): np.mean(indices, axis=1) for number, indices in groups.items()}


def classify_changes(
    before: NumberedLesions, after: NumberedLesions, there: Difference, back: Difference
) -> dict[int, str]:
    """Return the kind of change by lesion number. Lesions that only one scan covers are omitted."""
    was, now = before.volumes_ml, after.volumes_ml
    gain = after.ml_in(back.excess) - before.ml_in(there.excess)
    notable = np.maximum(LEAST_ML, _MIN_RELATIVE_CHANGE * now)
    seen = (after.ml_in(back.known) > now / 2) | (before.ml_in(there.known) > was / 2)
    cases = {
        "new": seen & (was == 0),
        "gone": seen & (now == 0),
        "grown": gain >= notable,
        "shrunk": gain <= -notable,
        "same": (was > 0) & (now > 0),
    }
    kinds = np.select(list(cases.values()), list(cases), "").tolist()
    return {number: kind for number, kind in enumerate(kinds) if kind}
