"""Run the network on a scan, or raise the reason why its anatomy cannot be used."""

from typing import NoReturn

import numpy as np

from .._checks import ImageError
from .._messages import Message
from .._numerics.anatomy.checks import (
    could_be_head,
    has_wrong_axes,
    is_ct,
    is_infant,
    is_phase_sensitive,
    missing_part,
)
from .._numerics.anatomy.coarse import CoarseAnatomy, predict_coarse
from .._numerics.arrays import Array
from .._numerics.space.frame import Orientation
from .._types.scan import Scan
from .plausibility import HUMAN_ML

_BRAIN_ML = 600  # Of a smaller object, the predicted kind of image means nothing.


class NoAnatomyError(ImageError):
    """The anatomical model cannot be used on an image. For an array or a slice that is `expected`.

    If there is a `reason`, the volumes of the other presets would be meaningless too.
    """

    def __init__(
        self, message: Message | str, expected: bool = False, reason: Message | None = None
    ) -> None:
        super().__init__(str(message))
        self.message, self.expected, self.reason = Message.of(message), expected, reason


def _refuse(scan: Scan, detail: Message, reason: Message | None = None) -> NoReturn:
    raise NoAnatomyError(Message("scan_has_no_brain", scan=scan.name, detail=detail), reason=reason)


def require_head_geometry(scan: Scan) -> Orientation:
    """Return the orientation of a volume that could hold a head, and refuse any other."""
    if not scan.is_volume:
        raise NoAnatomyError(Message("scan_is_slab", scan=scan.name), expected=True)
    orientation = scan.grid.orientation
    if orientation is None:
        message = Message("scan_has_no_orientation", scan=scan.name, is_array=scan.grid.is_array)
        raise NoAnatomyError(message, expected=scan.grid.is_array)
    if not could_be_head(extent := np.multiply(scan.values.shape, scan.spacing)):
        _refuse(scan, Message("implausible_extent", extent_mm=extent))
    return orientation


def refuse_ct(scan: Scan, found: CoarseAnatomy) -> None:
    """Refuse a head that looks like a CT."""
    if is_ct(found):
        raise NoAnatomyError(Message("scan_is_ct", scan=scan.name), reason=Message("looks_like_ct"))


def _check_brain(scan: Scan, found: CoarseAnatomy) -> None:
    """Refuse anything but the upright brain of a child or an adult, in a contrast that we model."""
    if is_infant(found):
        raise NoAnatomyError(
            Message("scan_is_infant", scan=scan.name), reason=Message("infant_size")
        )
    is_head = np.count_nonzero(scan.values) * scan.voxel_ml > HUMAN_ML[1]
    missing = missing_part(found)
    if is_head or found.body_ml > _BRAIN_ML:
        refuse_ct(scan, found)
        if found.is_kind("white matter nulled"):
            message = Message("scan_has_nulled_white_matter", scan=scan.name)
            raise NoAnatomyError(message, reason=Message("white_matter_nulled"))
        if missing and is_phase_sensitive(found):
            _refuse(scan, Message("has_grey_air"), Message("no_brain_in_head"))
    if has_wrong_axes(found):
        # A stripped brain with wrong axes can still be segmented by intensity, but a head cannot.
        _refuse(scan, Message("not_upright"), Message("wrong_axes") if is_head else None)
    if missing:
        _refuse(scan, Message("part_too_small", part=missing[0].name, volume_ml=missing[1]))


def find_brain(scan: Scan, values: Array | None = None, checked: bool = False) -> CoarseAnatomy:
    """Return the trunk's prediction for a scan or its corrected `values`, if it finds a brain.

    If the extractor has already `checked` the scan, the checks are skipped.
    """
    orientation = require_head_geometry(scan)
    found = predict_coarse(scan.values if values is None else values, scan.spacing, orientation)
    if not checked:
        _check_brain(scan, found)
    return found
