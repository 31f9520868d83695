"""The network's view of a scan, or the reason why it has none."""

from typing import NoReturn

import numpy as np

from .._checks import ImageError
from .._numerics.anatomy.judge import (
    TURNED,
    doubt_about_brain,
    doubt_about_size,
    growth_to_adult,
)
from .._numerics.anatomy.oddities import has_bright_bone, has_nulled_white
from .._numerics.anatomy.survey import CELL_ML, Survey, survey
from .._numerics.arrays import Array
from .._numerics.space.frame import Orientation
from .._types.scan import Scan
from .plausibility import HUMAN_ML

_INFANT = "as small as an infant's brain"
_HEAD_ML = 600  # What is smaller may have a bright shell without being a CT of a head.


class NoAnatomyError(ImageError):
    """An image has no human anatomy to go by. In an array or a slice, none is `expected`.

    A `reason` says in a few words why no other preset's volumes would mean anything either.
    """

    def __init__(self, message: str, expected: bool = False, reason: str | None = None) -> None:
        super().__init__(message)
        self.expected, self.reason = expected, reason


def _refuse(scan: Scan, doubt: str, reason: str | None = None) -> NoReturn:
    raise NoAnatomyError(
        f"No human brain was found in {scan.name}: {doubt}. Check the voxel size and the axes "
        'in its header; for any other object, use the preset "adaptive" and a mask.',
        reason=reason,
    )


def require_head_geometry(scan: Scan) -> Orientation:
    """Return the orientation of a volume that could hold a head, and refuse any other."""
    if not scan.is_volume:
        raise NoAnatomyError(
            f"{scan.name} is a slice or a thin slab, which has no anatomy to go by. "
            'Pass the whole volume, or use the preset "adaptive".',
            expected=True,
        )
    orientation = scan.grid.orientation
    if orientation is None:
        raise NoAnatomyError(
            f"{scan.name} {'is an array, which ' * scan.grid.is_array}has no orientation. Pass a "
            'NIfTI file or nibabel image with a qform or an sform, or use the preset "adaptive".',
            expected=scan.grid.is_array,
        )
    if doubt := doubt_about_size(np.multiply(scan.values.shape, scan.spacing)):
        _refuse(scan, doubt)
    return orientation


def refuse_ct(scan: Scan, found: Survey) -> None:
    """Refuse a head that looks like a CT."""
    if has_bright_bone(found):
        raise NoAnatomyError(
            f"{scan.name} looks like a CT, with bright bone, and only MRI can be segmented. "
            "Check the file.",
            reason="looks like a CT",
        )


def _refuse_an_infant(scan: Scan, growth: float, orientation: Orientation) -> NoReturn:
    """Refuse a small brain. It is judged at an adult's size, as a phantom may be as small."""
    grown = survey(scan.values, tuple(growth * step for step in scan.spacing), orientation)
    if doubt := doubt_about_brain(grown):
        # An infant's brain lies upright, whatever its contrast. Any other object keeps its volumes.
        reason = None if doubt is TURNED else _INFANT
        _refuse(scan, f"what is there is {_INFANT}, which is a likely cause", reason)
    raise NoAnatomyError(
        f"The brain in {scan.name} is far smaller than an adult's or a child's. A likely cause "
        "is an infant's brain, whose GM and WM have another contrast: use a tool for infants. "
        "Otherwise check the voxel size in its header.",
        reason=_INFANT,
    )


def find_brain(scan: Scan, values: Array | None = None, judged: bool = False) -> Survey:
    """Return the trunk's survey of a scan, or of its corrected `values`, if it finds a brain.

    One that the extractor has `judged` is not refused again.
    """
    orientation = require_head_geometry(scan)
    found = survey(scan.values if values is None else values, scan.spacing, orientation)
    if judged:
        return found
    if has_nulled_white(found):
        raise NoAnatomyError(
            f"The white matter in {scan.name} is next to black, as in FGATIR or a double inversion "
            "recovery, and its tissues cannot be told apart. Pass a T1, T2, PD or FLAIR.",
            reason="its white matter is nulled",
        )
    if growth := growth_to_adult(found):
        _refuse_an_infant(scan, growth, orientation)
    if (doubt := doubt_about_brain(found)) is None or found.body.sum() * CELL_ML > _HEAD_ML:
        refuse_ct(scan, found)
    if doubt:
        # Intensity alone needs no axes, but it needs a brain without its head.
        lost = doubt is TURNED and np.count_nonzero(scan.values) * scan.voxel_ml > HUMAN_ML[1]
        _refuse(scan, doubt, "its axes do not run as its header says" if lost else None)
    return found
