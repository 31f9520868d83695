"""What step 3 finds."""

from dataclasses import dataclass

from ..._names import CONTRASTS, CSF, WM
from ..anatomy.regions import Regions
from ..arrays import Array


@dataclass(frozen=True)
class Tissues:
    """Labels from 1, and fractions with the tissues on the first axis."""

    labels: Array
    fractions: Array
    contrast: str
    regions: Regions | None = None

    def volumes(self, voxel_ml: float) -> list[float]:
        return [float(share.sum()) * voxel_ml for share in self.fractions]


def ranks_by_label(contrast: str, n_classes: int) -> list[int]:
    """Return each tissue's place from the darkest to the brightest, CSF first."""
    order, ranks = CONTRASTS[contrast].darkest_first, list(range(n_classes))
    if order[0] != CSF:
        return ranks[::-1]
    return ranks if order[-1] == WM else [0, *ranks[:0:-1]]
