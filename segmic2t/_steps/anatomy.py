"""Run the network on a scan, or raise the reason why its anatomy cannot be used."""

from typing import NoReturn

import numpy as np

from .._checks import ImageError
from .._messages import Message
from .._numerics.anatomy.judge import (
    TURNED,
    doubt_about_brain,
    doubt_about_size,
    growth_to_adult,
)
from .._numerics.anatomy.survey import CELL_ML, Survey, survey
from .._numerics.arrays import Array
from .._numerics.space.frame import Orientation
from .._types.scan import Scan
from .plausibility import HUMAN_ML

_HEAD_ML = 600  # A smaller object with a bright shell is not taken for a CT of a head.


class NoAnatomyError(ImageError):
    """The anatomical model cannot be used on an image. For an array or a slice that is `expected`.

    If there is a `reason`, the volumes of the other presets would be meaningless too.
    """

    def __init__(
        self, message: Message | str, expected: bool = False, reason: Message | None = None
    ) -> None:
        super().__init__(str(message))
        self.message, self.expected, self.reason = Message.of(message), expected, reason


def _refuse(scan: Scan, detail: Message | str, reason: Message | None = None) -> NoReturn:
    raise NoAnatomyError(Message("scan_has_no_brain", scan=scan.name, detail=detail), reason=reason)


def require_head_geometry(scan: Scan) -> Orientation:
    """Return the orientation of a volume that could hold a head, and refuse any other."""
    if not scan.is_volume:
        raise NoAnatomyError(Message("scan_is_slab", scan=scan.name), expected=True)
    orientation = scan.grid.orientation
    if orientation is None:
        message = Message("scan_has_no_orientation", scan=scan.name, is_array=scan.grid.is_array)
        raise NoAnatomyError(message, expected=scan.grid.is_array)
    if problem := doubt_about_size(np.multiply(scan.values.shape, scan.spacing)):
        _refuse(scan, problem)
    return orientation


def refuse_ct(scan: Scan, found: Survey) -> None:
    """Refuse a head that looks like a CT."""
    if found.is_kind("ct"):
        raise NoAnatomyError(Message("scan_is_ct", scan=scan.name), reason=Message("looks_like_ct"))


def _refuse_an_infant(scan: Scan, growth: float, orientation: Orientation) -> NoReturn:
    """Refuse a small brain. It is first scaled to adult size, to tell it from a phantom."""
    grown = survey(scan.values, tuple(growth * step for step in scan.spacing), orientation)
    if problem := doubt_about_brain(grown):
        # An infant's brain lies upright, whatever its contrast. Any other object keeps its volumes.
        reason = None if problem is TURNED else Message("infant_size")
        _refuse(scan, Message("infant_sized_object"), reason)
    raise NoAnatomyError(Message("scan_is_infant", scan=scan.name), reason=Message("infant_size"))


def find_brain(scan: Scan, values: Array | None = None, judged: bool = False) -> Survey:
    """Return the trunk's survey of a scan, or of its corrected `values`, if it finds a brain.

    If the extractor has already `judged` the scan, the checks are skipped.
    """
    orientation = require_head_geometry(scan)
    found = survey(scan.values if values is None else values, scan.spacing, orientation)
    if judged:
        return found
    if found.is_kind("white matter nulled"):
        message = Message("scan_has_nulled_white_matter", scan=scan.name)
        raise NoAnatomyError(message, reason=Message("white_matter_nulled"))
    if growth := growth_to_adult(found):
        _refuse_an_infant(scan, growth, orientation)
    if (problem := doubt_about_brain(found)) is None or found.body.sum() * CELL_ML > _HEAD_ML:
        refuse_ct(scan, found)
    if problem:
        # A stripped brain with wrong axes can still be segmented by intensity, but a head cannot.
        is_turned_head = (
            problem is TURNED and np.count_nonzero(scan.values) * scan.voxel_ml > HUMAN_ML[1]
        )
        _refuse(scan, problem, Message("wrong_axes") if is_turned_head else None)
    return found
