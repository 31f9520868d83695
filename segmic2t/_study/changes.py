"""changes.tsv: how each measure of a person differs from the first visit's."""

import json
from collections.abc import Iterator, Mapping, Sequence
from functools import cache
from pathlib import Path
from statistics import linear_regression

from .._measures import MEASURES
from .._measures.base import Column, Row
from .._measures.volumes import BRAIN_IS_CUT
from .record import Record, row_of
from .tables import BIDS_COLUMNS, Line, Table, lesion_source
from .visits import PersonVisits

WITHIN = "measured within what all visits cover"
_IN_ML = "baseline_ml", "volume_ml", "change_ml", "change_ml_per_year"
_IN_ANY_UNIT = "baseline_value", "value", "change", "change_per_year"
CHANGES = Table(
    "changes",
    (
        *("name", "baseline", "measure", "baseline_ml", "volume_ml", "change_ml", "change_percent"),
        *("years", "change_ml_per_year", "change_percent_per_year", "warnings", *BIDS_COLUMNS),
        *("unit", *_IN_ANY_UNIT),
        *("noise", "beyond_noise", "slope_per_year", "slope_percent_per_year", "note"),
    ),
    7,
)


NOISE = Path(__file__).with_name("rescan_noise.json")
# The rescans that give the noise were T1 scans with voxels of up to this size.
_COARSEST_MM = 2.05


@cache
def _rescan_noise() -> dict[str, dict[str, float]]:
    """Return what 19 of 20 rescans stay within, in "percent" or "absolute", by column."""
    return json.loads(NOISE.read_bytes())


def _noise(column: str, before: float, records: Sequence[Record]) -> float | None:
    percent, least = (_rescan_noise()[kind].get(column) for kind in ("percent", "absolute"))
    if percent and least is not None:  # Of lesions, which were measured in FLAIRs.
        return max(least, percent * before / 100)
    fine = all(r.contrast == "t1" and max(r.voxel_size_mm) < _COARSEST_MM for r in records)
    return percent * before / 100 if fine and percent else None


def _obstacle(
    column: str, of_lesions: bool, records: Sequence[Record], rows: Sequence[Row]
) -> str | None:
    """Return why two visits' numbers say nothing of a change."""
    if of_lesions and len(set(map(lesion_source, records))) > 1:
        return "the lesions were not looked for in the same contrasts"
    # Results of release 0.3.0 do not know what both visits cover.
    if any(row.doubts.get(column) == BRAIN_IS_CUT and column not in row.common for row in rows):
        return BRAIN_IS_CUT
    found = (texts.get(column) for row in rows for texts in (row.reasons, row.incomparable))
    return next(map(str, filter(None, found)), None)


def _slope(person: PersonVisits, changes: Mapping[str, float | None]) -> float | None:
    """Return the least-squares change a year, from three visits or more."""
    known = [
        (person.years[n], change)
        for n, change in changes.items()
        if n in person.years and change is not None
    ]
    if len(known) < 2 or all(
        person.per_year(name, change) is None for name, change in changes.items()
    ):
        return None
    return linear_regression(*zip((0.0, 0.0), *known, strict=True)).slope


def _course(
    person: PersonVisits, column: Column, of_lesions: bool, rows: Sequence[Row]
) -> Iterator[Line]:
    """Yield a line for each later visit."""
    (baseline, first), *later = person.visits.items()
    key, notes, changes = column.name, {}, {}
    before, *values = (row.common.get(key, row[key]) for row in rows)
    for (name, record), row, now in zip(later, rows[1:], values, strict=True):
        notes[name] = _obstacle(key, of_lesions, [first, record], [rows[0], row])
        changes[name] = None if notes[name] or before is None or now is None else now - before
        notes[name] = notes[name] or (
            WITHIN if key in row.common else rows[0].doubts.get(key) or row.doubts.get(key)
        )

    def percent(change: float | None) -> float | None:
        return 100 * change / before if change is not None and before else None

    slope = _slope(person, changes)
    for (name, record), now in zip(later, values, strict=True):
        change = changes[name]
        noise = None if change is None else _noise(key, before or 0, [first, record])
        numbers = before, now, change, person.per_year(name, change)
        yield {
            **{"name": name, "baseline": baseline, "measure": key, "unit": column.unit or None},
            **dict(zip(_IN_ANY_UNIT, numbers, strict=True)),
            **(dict(zip(_IN_ML, numbers, strict=True)) if column.unit == "mL" else {}),
            "change_percent": percent(change),
            "years": person.years.get(name),
            "change_percent_per_year": person.per_year(name, percent(change)),
            "warnings": len(first.warnings) + len(record.warnings),
            "noise": noise,
            "beyond_noise": None if noise is None else "yes" if abs(change or 0) > noise else "no",
            "slope_per_year": slope,
            "slope_percent_per_year": percent(slope),
            "note": notes[name],
        }


def changes_of(person: PersonVisits) -> list[Line]:
    """Return each later visit's changes since the first, if their order is known."""
    lines, first = list[Line](), next(iter(person.visits.values()))
    for measure in MEASURES.values():
        if person.order and measure.name in first.measures:
            rows = [row_of(record, measure) for record in person.visits.values()]
            for column in (column for column in measure.columns if column.of_brain):
                lines += _course(person, column, "lesions" in (measure.name, column.label), rows)
    places = {name: place for place, name in enumerate(person.visits)}
    return sorted(lines, key=lambda line: places[str(line["name"])])
