"""changes.tsv: how each measure of a person differs from the first visit's."""

from collections.abc import Iterator

from .._measures import MEASURES
from .._measures.base import Column, Row
from .record import Record, row_of
from .tables import BIDS_COLUMNS, Line, Table, lesion_source
from .visits import Person

CHANGES = Table(
    "changes",
    (
        *("name", "baseline", "measure", "baseline_ml", "volume_ml", "change_ml", "change_percent"),
        *("years", "change_ml_per_year", "change_percent_per_year", "warnings", *BIDS_COLUMNS),
        *("unit", "baseline_value", "value", "change", "change_per_year", "note"),
    ),
    7,
)


def _obstacle(column: str, records: list[Record], rows: list[Row]) -> str | None:
    """Return why two visits' numbers say nothing of a change."""
    if "lesion" in column and len(set(map(lesion_source, records))) > 1:
        return "the lesions were not looked for in the same contrasts"
    found = (texts.get(column) for row in rows for texts in (row.reasons, row.incomparable))
    return next(filter(None, found), None)


def _change(person: Person, name: str, column: Column, rows: list[Row]) -> Line:
    baseline = next(iter(person.visits))
    records = [person.visits[baseline], person.visits[name]]
    before, now = (row.common.get(column.name, row[column.name]) for row in rows)
    note = _obstacle(column.name, records, rows)
    change = None if note or before is None or now is None else now - before
    percent = 100 * change / before if change is not None and before else None
    values = {"baseline_value": before, "value": now, "change": change}
    values["change_per_year"] = person.per_year(name, change)
    in_ml = ("baseline_ml", "volume_ml", "change_ml", "change_ml_per_year")
    return {
        **{"name": name, "baseline": baseline, "measure": column.name, "unit": column.unit or None},
        **values,
        **(dict(zip(in_ml, values.values(), strict=True)) if column.unit == "mL" else {}),
        "change_percent": percent,
        "years": person.years.get(name),
        "change_percent_per_year": person.per_year(name, percent),
        "warnings": sum(len(record["warnings"]) for record in records),
        "note": note or rows[0].doubts.get(column.name) or rows[1].doubts.get(column.name),
    }


def changes_of(person: Person) -> Iterator[Line]:
    """Yield each later visit's changes since the first, if their order is known."""
    (_, first), *later = person.visits.items()
    for name, record in later if person.order else ():
        for measure in MEASURES.values():
            if measure.name in first["measures"]:
                rows = [row_of(one, measure) for one in (first, record)]
                columns = (column for column in measure.columns if column.of_brain)
                yield from (_change(person, name, column, rows) for column in columns)
