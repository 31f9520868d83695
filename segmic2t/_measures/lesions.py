"""Lesions one by one: their count, their places, and which are new."""

from functools import partial
from typing import Any

import numpy as np

from .._names import CSF, STRUCTURES, WM
from .._numerics.anatomy.lesion_list import PLACES, Lesion, list_lesions, pieces_of
from .._numerics.arrays import Array
from .._numerics.mni.parcels import CORTEX
from .._numerics.space.maps import Affine
from .._numerics.tissues.lesions import PLAINNESS
from .._numerics.visits.new_lesions import LesionChange, View, compare
from .._types.result import Result, Timepoint
from .base import COVERED, UNCOVERED, Column, Map, Measure, Row, coverage, on_demand
from .parcels import COUNT, PARCEL_AREAS, sum_by_parcel
from .volumes import NO_LOAD, shows_lesions

_LOAD = ("lesion_count", *(f"{place}_ml" for place in PLACES))
_NEW = ("new_lesion_count", "new_lesions_ml")
_HOSTS = (*(s.name for s in STRUCTURES), *(f"ctx-{a.hemisphere}-{a.name}" for a in PARCEL_AREAS))


def _view(result: Result, visit: Timepoint, contrast: str) -> View:
    tissues, scan = result.tissues, result.scans[result.tissues.contrasts.index(contrast)]
    assert tissues.lesions is not None
    to_mm = Affine(
        visit.to_first.matrix @ result.scan.affine, visit.to_first.source, "the first visit"
    )
    image, fluid = result.on_first(scan, scan.values), tissues.fractions[CSF - 1].copy()
    return View(image, fluid, tissues.labels == WM, tissues.lesions, to_mm, bool(result.drawn))


@on_demand
def lesion_change(result: Result) -> LesionChange | None:
    """Compare a visit with the one before, in the contrast of both that shows lesions best."""
    if result.visit is None or (before := result.visit.before) is None:
        return None
    earlier = before.own.open()
    if not (both := set(earlier.tissues.contrasts) & set(result.tissues.contrasts)):
        return None
    contrast = max(sorted(both), key=PLAINNESS.__getitem__)
    # A T1 would call every lesion that only one visit's FLAIR shows the same.
    hidden = contrast in ("t1", "pd") and not (earlier.drawn and result.drawn)
    if hidden and (shows_lesions(earlier) or shows_lesions(result)):
        return None
    first = _view(earlier, before, contrast)
    del earlier
    return compare(first, _view(result, result.visit, contrast), dark=contrast == "t1")


def new_mask(result: Result) -> Array | None:
    """Return the tissue that has become a lesion since the visit before."""
    return None if (change := lesion_change(result)) is None else change.new.view(np.uint8)


def _entry(lesion: Lesion, **more: Any) -> dict[str, Any]:
    centre = dict(zip(("x_mm", "y_mm", "z_mm"), lesion.centre, strict=True))
    where = {"side": lesion.side, "structure": lesion.structure, "place": lesion.place}
    return {"volume_ml": lesion.volume_ml, **centre, **where, **more}


def _entries(result: Result) -> list[dict[str, Any]]:
    tissues, change = result.tissues, lesion_change(result)
    assert tissues.lesions is not None and tissues.structures is not None
    listed = partial(list_lesions, structures=tissues.structures.labels, affine=result.scan.affine)
    mask = tissues.lesions if change is None else tissues.lesions | change.new
    if not (mask.any() or change):
        return []
    pieces, _ = pieces_of(mask)
    if change is None:
        return [_entry(one, **({"change": None} if result.visit else {})) for one in listed(pieces)]
    verdicts, gone = change.verdicts(pieces, result.scan.voxel_ml)
    entries = [_entry(one, change=verdicts[one.number]) for one in listed(pieces)]
    return entries + [_entry(one, change="gone", volume_ml=0.0) for one in listed(gone)]


def _by_host(result: Result) -> Array:
    """Return the mL of lesions in each structure, and then in each parcel."""
    tissues = result.tissues
    assert tissues.lesions is not None and tissues.structures is not None
    counts = np.bincount(tissues.structures.labels[tissues.lesions], minlength=256)
    parcels = sum_by_parcel(result, tissues.lesions) if counts[list(CORTEX)].any() else [0] * COUNT
    return np.r_[counts[[s.number for s in STRUCTURES]], parcels] * result.scan.voxel_ml


def _compute(result: Result) -> Row:
    row, change = Row(), lesion_change(result)
    row.entries = _entries(result)
    present = [entry for entry in row.entries if entry["volume_ml"]]
    row["lesion_count"] = len(present)
    for place in PLACES:
        row[f"{place}_ml"] = float(
            sum(one["volume_ml"] for one in present if one["place"] == place)
        )
    row |= {
        f"lesions_in_{name}_ml": ml
        for name, ml in zip(_HOSTS, _by_host(result).tolist(), strict=True)
    }
    if (weights := coverage(result)) is not None and (sick := result.tissues.lesions) is not None:
        outside = float((1 - weights[sick]).sum())
        row.incomparable = dict.fromkeys(_LOAD if outside > COVERED * sick.sum() else (), UNCOVERED)
    if change is None:
        row.without(_NEW, "there is no earlier visit with a contrast that shows the same lesions")
    else:
        row["new_lesion_count"] = sum(entry["change"] == "new" for entry in present)
        row["new_lesions_ml"] = int(np.count_nonzero(change.new)) * result.scan.voxel_ml
    return row if shows_lesions(result) else row.without((*_LOAD, *_NEW), NO_LOAD)


def _alignment(result: Result) -> str | None:
    """Return ITK's file, whose matrix takes the first visit's points to this one's, in LPS."""
    if result.visit is None:
        return None
    flip = np.diag([-1, -1, 1, 1])
    matrix = flip @ result.visit.to_first.inverse.matrix @ flip
    numbers = " ".join(f"{number:z.9f}" for number in (*matrix[:3, :3].ravel(), *matrix[:3, 3]))
    return (
        "#Insight Transform File V1.0\n#Transform 0\nTransform: AffineTransform_double_3_3\n"
        f"Parameters: {numbers}\nFixedParameters: 0 0 0\n"
    )


_aside = partial(Column, of_brain=False)
MEASURE = Measure(
    "lesions",
    (
        Column("lesion_count", "", "Lesions of 0.014 mL or more", "count of lesions"),
        *(Column(f"{place}_ml", "mL", f"The {place} ones", f"{place} lesions") for place in PLACES),
        _aside("new_lesion_count", "", "Those new since the visit before", "count of new lesions"),
        _aside("new_lesions_ml", "mL", "All tissue that has become a lesion since", "new lesions"),
        *(
            _aside(f"lesions_in_{name}_ml", "mL", "The lesions in that structure or parcel", "")
            for name in _HOSTS
        ),
    ),
    _compute,
    "Lesions of at least 0.014 mL were counted, and placed as periventricular, juxtacortical, "
    "infratentorial or deep.",
    {
        "new lesions": Map(
            "Tissue that has become a lesion since the visit before",
            {"label": "L", "desc": "new"},
            "mask",
            new_mask,
            {"Type": "Lesion"},
        ),
        "alignment": Map(
            "The rigid transform with which ITK or ANTs carries an image to the first visit",
            {"from": "native", "to": "baseline", "mode": "image"},
            "xfm",
            _alignment,
            ending=".txt",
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
        ),
    ),
)
