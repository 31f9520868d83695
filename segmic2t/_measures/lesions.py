"""Individual lesions: their count, their locations, and which are new."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import compress
from typing import Any

import numpy as np

from .._messages import Message
from .._names import CEREBRAL_CORTEX, STRUCTURES
from .._numerics.anatomy.lesion_list import PLACES, Lesion, list_lesions, pieces_of
from .._numerics.arrays import Array
from .._numerics.space.resample import nearest
from .._steps.lesion_course import LesionVisit, follow_lesions
from .._types.result import Result
from .._types.visits import LesionChange, LesionCourse
from .base import Column, Map, Measure, Row, on_demand
from .parcels import COUNT, SINGLE_PARCELS, sum_by_parcel
from .volumes import NO_LOAD, shows_lesions

_LOAD = ("lesion_count", *(f"{place}_ml" for place in PLACES))
_NEW = ("new_lesion_count", "new_lesions_ml")
_LOCATIONS = (
    *(s.name for s in STRUCTURES),
    *(f"ctx-{parcel.hemisphere}-{parcel.name}" for parcel in SINGLE_PARCELS),
)


@on_demand
def _course(result: Result) -> LesionCourse | None:
    visit = result.visit
    if visit and visit.before:  # Release 0.4.0 compared the lesions only when asked.
        pair = visit.before, visit
        visits = [LesionVisit.of(one.own.open(), one.own) for one in pair]
        _, (_, course) = follow_lesions(visits, [one.to_first.matrix for one in pair])
        return course
    return visit.lesions if visit else None


def lesion_change(result: Result) -> LesionChange | None:
    """Return the new and the resolved lesion tissue, or None if no earlier visit is comparable."""
    course = _course(result)
    return course.change.open() if course and course.change else None


def new_mask(result: Result) -> Array | None:
    """Return the tissue that has become a lesion since the visit before."""
    return None if (change := lesion_change(result)) is None else change.new.view(np.uint8)


def _entry(lesion: Lesion, /, **more: Any) -> dict[str, Any]:
    centre = dict(zip(("x_mm", "y_mm", "z_mm"), lesion.centre, strict=True))
    where = {"side": lesion.side, "structure": lesion.structure, "place": lesion.place}
    return {"volume_ml": lesion.volume_ml, **centre, **where, **more}


def _entries(result: Result) -> list[dict[str, Any]]:
    tissues, course = result.tissues, _course(result)
    assert tissues.lesions is not None and tissues.structures is not None
    listed = partial(list_lesions, structures=tissues.structures.labels, affine=result.scan.affine)
    if course is None:
        lesions = listed(pieces_of(tissues.lesions)[0]) if result.lesions_ml else []
        return [_entry(lesion) for lesion in lesions]
    gone = [replace(lesion, volume_ml=0.0) for lesion in course.gone]
    return [
        _entry(
            lesion,
            change=course.changes.get(lesion.number),
            lesion=lesion.number,
            previous_volume_ml=course.previous_ml.get(lesion.number),
        )
        for lesion in listed(course.labels.open()) + gone
    ]


def _lesion_load(entries: Sequence[dict[str, Any]]) -> dict[str, float]:
    """Return the count of the lesions, and their volume by place."""
    volumes = {
        f"{place}_ml": float(sum(one["volume_ml"] for one in entries if one["place"] == place))
        for place in PLACES
    }
    return {"lesion_count": len(entries), **volumes}


def _ml_by_location(result: Result) -> Array:
    """Return the lesion volume in each structure, and then in each parcel."""
    tissues = result.tissues
    assert tissues.lesions is not None and tissues.structures is not None
    counts = np.bincount(tissues.structures.labels[tissues.lesions], minlength=256)
    parcels = (
        sum_by_parcel(result, tissues.lesions)
        if counts[list(CEREBRAL_CORTEX)].any()
        else [0] * COUNT
    )
    return np.r_[counts[[s.number for s in STRUCTURES]], parcels] * result.scan.voxel_ml


def _compute(result: Result) -> Row:
    row, change = Row(), lesion_change(result)
    row.entries = _entries(result)
    present = [entry for entry in row.entries if entry["volume_ml"]]
    row |= _lesion_load(present)
    row |= {
        f"lesions_in_{name}_ml": ml
        for name, ml in zip(_LOCATIONS, _ml_by_location(result).tolist(), strict=True)
    }
    if result.visit and (coverage := result.visit.person.coverage) is not None:
        centres = np.reshape([[one[f"{axis}_mm"] for axis in "xyz"] for one in present], (-1, 3))
        if not (covered := nearest(coverage, result.visit.to_template(centres.T))).all():
            row.common = _lesion_load(list(compress(present, covered)))
    if change is None:
        row.without(_NEW, Message("no_earlier_lesions"))
    else:
        row["new_lesion_count"] = sum(entry["change"] == "new" for entry in present)
        row["new_lesions_ml"] = int(np.count_nonzero(change.new)) * result.scan.voxel_ml
    return row if shows_lesions(result) else row.without((*_LOAD, *_NEW), NO_LOAD)


_not_compared = partial(Column, of_brain=False)
_appended = partial(Column, appended=True)
MEASURE = Measure(
    "lesions",
    (
        Column("lesion_count", "", "Lesions of 0.014 mL or more", "count of lesions"),
        *(
            Column(f"{place}_ml", "mL", f"The volume of the {place} lesions", f"{place} lesions")
            for place in PLACES
        ),
        _not_compared(
            "new_lesion_count",
            "",
            "The lesions that are new since the visit before",
            "count of new lesions",
        ),
        _not_compared(
            "new_lesions_ml",
            "mL",
            "All tissue that has become a lesion since the visit before",
            "new lesions",
        ),
        *(
            _not_compared(
                f"lesions_in_{name}_ml", "mL", "The lesions in that structure or parcel", ""
            )
            for name in _LOCATIONS
        ),
    ),
    _compute,
    "Lesions of at least 0.014 mL were counted, and classified as periventricular, juxtacortical, "
    "infratentorial or deep.",
    {
        "new lesions": Map(
            "Tissue that has become a lesion since the visit before",
            {"label": "L", "desc": "new"},
            "mask",
            new_mask,
            {"Type": "Lesion"},
        ),
    },
    listing=(
        "lesion_list",
        (
            Column("volume_ml", "mL", "The lesion's volume, which is 0 once it is gone"),
            *(Column(f"{axis}_mm", "mm", "Its centre in the scan's world") for axis in "xyz"),
            Column("side", "", "left or right"),
            Column("structure", "", "The structure that holds most of it"),
            Column("place", "", ", ".join(PLACES)),
            Column("change", "", "Since the visit before: new, grown, same, shrunk or gone"),
            _appended("lesion", "", "Its number, which is the same at all of the person's visits"),
            _appended("previous_volume_ml", "mL", "Its volume at the visit before"),
        ),
    ),
)
