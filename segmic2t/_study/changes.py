"""changes.tsv: how each measure of a person differs from the first visit's."""

from collections.abc import Iterator, Mapping, Sequence
from statistics import linear_regression
from typing import cast

from .._measures import MEASURES
from .._measures.base import Column, Row
from .._measures.noise import beyond_noise_adjusted, earlier_noise_limit, noise_limit
from .._measures.volumes import CUT_BRAIN, NO_LOAD
from .._messages import Message
from .record import Record, row_of
from .tables import BIDS_COLUMNS, Line, Table, lesion_source
from .visits import PersonVisits

_IN_ML = "baseline_ml", "volume_ml", "change_ml", "change_ml_per_year"
_IN_ANY_UNIT = "baseline_value", "value", "change", "change_per_year"
CHANGES = Table(
    "changes",
    (
        *("name", "baseline", "measure", "baseline_ml", "volume_ml", "change_ml", "change_percent"),
        *("years", "change_ml_per_year", "change_percent_per_year", "warnings", *BIDS_COLUMNS),
        *("unit", *_IN_ANY_UNIT),
        *("noise", "beyond_noise", "slope_per_year", "slope_percent_per_year", "note"),
        "beyond_noise_adjusted",
    ),
    identifying_columns=7,
)


def _yes_or_no(answer: bool) -> str:
    return "yes" if answer else "no"


def _noise(
    column: Column, before: float, records: Sequence[Record], rows: Sequence[Row]
) -> float | None:
    """Return the change that 19 of 20 rescans stay within, or None if that is not known."""
    contrast, coarsest_mm = records[0].contrast, max(max(one.voxel_size_mm) for one in records)
    if records[0].migrated_from:
        return earlier_noise_limit(column, before, contrast, coarsest_mm)
    notes = {row.change_notes[column.name].code for row in rows if column.name in row.change_notes}
    notes |= {NO_LOAD.code for row in rows if row.caveats.get(column.name) == NO_LOAD}
    if notes - {"drift_not_corrected"}:  # The limits need one protocol, and registration.
        return None
    return noise_limit(column, before, contrast, coarsest_mm, scale_corrected=not notes)


def _why_incomparable(
    column: str, of_lesions: bool, records: Sequence[Record], rows: Sequence[Row]
) -> Message | None:
    """Return why the difference of two visits' values is not a change of the brain."""
    if of_lesions and len(set(map(lesion_source, records))) > 1:
        return Message("other_lesion_contrasts")
    # Results of release 0.3.0 do not know what both visits cover.
    if any(row.caveats.get(column) == CUT_BRAIN and column not in row.common for row in rows):
        return CUT_BRAIN
    found = (reasons.get(column) for row in rows for reasons in (row.missing, row.incomparable))
    return next(filter(None, found), None)


def _notes(column: str, first: Row, row: Row, noise: float | None) -> Iterator[Message | None]:
    if column in row.common or column in first.common:
        yield Message("within_coverage")
    else:
        yield first.caveats.get(column) or row.caveats.get(column)
    yield from dict.fromkeys(one.change_notes.get(column) for one in (first, row))
    yield Message("no_noise_limit") if noise is None else None


def _slope(person: PersonVisits, changes: Mapping[str, float | None]) -> float | None:
    """Return the least-squares change a year, from three visits or more."""
    known = [
        (person.years[n], change)
        for n, change in changes.items()
        if n in person.years and change is not None
    ]
    has_rate = any(person.per_year(name, change) is not None for name, change in changes.items())
    if len(known) < 2 or not has_rate:
        return None
    years, values = zip((0.0, 0.0), *known, strict=True)  # The first visit is the origin.
    return linear_regression(years, values).slope


def _lines_of_column(
    person: PersonVisits, column: Column, of_lesions: bool, rows: Sequence[Row]
) -> Iterator[Line]:
    """Yield a line for each later visit."""
    (baseline, first), *later = person.visits.items()
    key, reasons, changes = column.name, {}, {}
    before, *values = (row.common.get(key, row[key]) for row in rows)
    for (name, record), row, now in zip(later, rows[1:], values, strict=True):
        reasons[name] = _why_incomparable(key, of_lesions, [first, record], [rows[0], row])
        changes[name] = None if reasons[name] or before is None or now is None else now - before

    def percent(change: float | None) -> float | None:
        return 100 * change / before if change is not None and before else None

    slope = _slope(person, changes)
    for (name, record), row, now in zip(later, rows[1:], values, strict=True):
        change, both = changes[name], (rows[0], row)
        noise = None if change is None else _noise(column, before or 0, [first, record], both)
        notes = [reasons[name]] if change is None else _notes(key, *both, noise)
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
            "beyond_noise": None if noise is None else _yes_or_no(abs(change or 0) > noise),
            "beyond_noise_adjusted": None,
            "slope_per_year": slope,
            "slope_percent_per_year": percent(slope),
            "note": "; ".join(str(note) for note in notes if note) or None,
        }


def _with_adjusted_test(lines: Sequence[Line]) -> Iterator[Line]:
    """Add the test of one visit's changes that corrects for multiple comparisons."""
    tested = [line for line in lines if line["noise"]]
    ratios = [cast(float, line["change"]) / cast(float, line["noise"]) for line in tested]
    answers = map(_yes_or_no, beyond_noise_adjusted(ratios))
    for line in lines:
        yield {**line, "beyond_noise_adjusted": next(answers) if line["noise"] else None}


def changes_of(person: PersonVisits) -> list[Line]:
    """Return each later visit's changes since the first, if their order is known."""
    if not person.order:
        return []
    lines, first = list[Line](), next(iter(person.visits.values()))
    for measure in (measure for name, measure in MEASURES.items() if name in first.measures):
        rows = [row_of(record, measure) for record in person.visits.values()]
        for column in measure.columns:
            if column.of_brain:
                of_lesions = "lesions" in (measure.name, column.label)
                lines += _lines_of_column(person, column, of_lesions, rows)
    by_visit = list[Line]()
    for name in person.visits:
        own = [line for line in lines if line["name"] == name]
        # The limits of earlier releases lack the tail distribution that the correction needs.
        by_visit += own if first.migrated_from else _with_adjusted_test(own)
    return by_visit
