"""The result of step 3."""

from dataclasses import dataclass
from functools import cached_property

from ..._names import CONTRASTS, CSF, WM
from ..anatomy.structures import Structures
from ..arrays import Array
from .guided_levels import GuidedLevels


@dataclass(frozen=True)
class Tissues:
    """Labels from 1, and fractions with the tissues on the first axis."""

    labels: Array
    fractions: Array
    contrasts: tuple[str, ...]  # Per channel.
    structures: Structures | None = None
    lesions: Array | None = None
    # The names of the structures that are cut, and of those that contain lesions.
    cut: tuple[str, ...] = ()
    lesioned: tuple[str, ...] = ()
    levels: GuidedLevels | None = None  # Of the first image over its `intensity_range`.
    section: Array | None = None  # The voxels of the cut surface, if there is one.
    cavities: Array | None = None  # Fluid where the network expects tissue, if there is any.
    ripple: float | None = None  # The local variation of WM, over the GM-WM difference.

    @cached_property
    def _sizes(self) -> list[float]:
        return [float(share.sum()) for share in self.fractions]

    def volumes(self, voxel_ml: float) -> list[float]:
        return [size * voxel_ml for size in self._sizes]


def ranks_by_label(contrast: str, n_classes: int) -> list[int]:
    """Return each tissue's rank by intensity, from 0 for the darkest, in label order."""
    order, ranks = CONTRASTS[contrast].darkest_first, list(range(n_classes))
    if order[0] != CSF:
        return ranks[::-1]
    return ranks if order[-1] == WM else [0, *ranks[:0:-1]]


def contrast_of_levels(csf: float, grey: float, white: float) -> str:
    """Return the kind of scan, from the order and the ratios of its tissues' levels."""
    if csf < white and grey < white:
        return "t1"
    if csf < 0.65 * white:
        return "flair"
    return "t2" if csf > 1.33 * grey else "pd"
