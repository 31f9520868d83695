"""Align another image of a head with a first one, or say why that cannot be done."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import permutations, product

import numpy as np

from .._checks import ImageError
from .._numerics.anatomy.survey import Survey, outline_of, survey
from .._numerics.space.frame import Orientation
from .._numerics.space.rigid import Outline, align, distance
from .._types.scan import Scan
from .anatomy import NoAnatomyError, refuse_ct, require_head_geometry

# Once aligned, real images of one head had a likeness of 0.56 or more across contrasts and of 0.9
# or more within one, and strangers of up to 0.49.
_LEAST_LIKENESS = 0.45
_SURE_ACROSS, _SURE_WITHIN = 0.53, 0.7
# Images on one grid that are this near stay as they are, as resampling would blur more.
_NEGLIGIBLE_MM = 0.3
# Below this doubt about its axes, a head that does not fit is not worth turning.
_SURELY_UPRIGHT = 0.02


def _handedness(orientation: Orientation) -> float:
    return float(np.linalg.det([sign * np.eye(3)[axis] for axis, sign in orientation]))


def _surveys(scan: Scan, stated: Orientation) -> Iterator[Survey]:
    """Survey a head as its header has it. If asked again, turn it until it is upright."""
    found = survey(scan.values, scan.spacing, stated)
    yield found
    if found.wrong_axes > _SURELY_UPRIGHT:
        ways = product(permutations(range(3)), product((1, -1), repeat=3))
        turns = (tuple(zip(axes, signs, strict=True)) for axes, signs in ways)
        turned = (
            survey(scan.values, scan.spacing, turn)
            for turn in turns
            if _handedness(turn) == _handedness(stated)
        )
        yield min(turned, key=lambda one: one.wrong_axes - one.body.mean())


def check_fit(name: str, other: str, likeness: float, same_contrast: bool) -> str | None:
    """Refuse an image that does not fit on another, and return a warning if it may not."""
    causes = "they may show different people or body parts, or one may be mirrored or spoilt"
    if likeness < _LEAST_LIKENESS:
        raise ImageError(f"{name} does not fit on {other}: {causes}. Check both files.")
    if likeness < (_SURE_WITHIN if same_contrast else _SURE_ACROSS):
        return f"{name} fits badly on {other}: {causes}. Check the files and the report's slices."
    return None


def align_partner(scan: Scan, first: Scan, outline: Outline) -> tuple[Scan, Survey]:
    """Return a visit's further scan with its alignment, and its survey."""
    try:
        stated = require_head_geometry(scan)
    except NoAnatomyError as error:  # No other preset could use it either.
        raise ImageError(f"{scan.name} cannot be aligned with {first.name}. {error}") from error
    for found in _surveys(scan, stated):
        matrix, likeness = align(outline, outline_of(found, scan.affine))
        if likeness >= _SURE_ACROSS:
            break
    if doubt := check_fit(scan.name, first.name, likeness, found.contrast == first.vote):
        scan = scan.warn(doubt)
    try:
        refuse_ct(scan, found)
    except NoAnatomyError as error:
        raise ImageError(str(error)) from error
    if scan.grid is first.grid and distance(matrix, np.eye(4), outline.points) < _NEGLIGIBLE_MM:
        return scan, found
    return replace(
        scan, alignment=matrix if scan.alignment is None else matrix @ scan.alignment
    ), found
