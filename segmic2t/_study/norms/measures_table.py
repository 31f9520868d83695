"""measures.tsv: every measure beside the people's columns, with a JSON that describes them."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ..._io.staging import path_avoiding_foreign, read_json_object, write_text
from ..._measures import columns_of
from ..record import Record, made_measures, whole_row
from ..review import Mark, verdict_of, without_left_out
from ..tables import Cell, stored_header, write_lines
from .people import PeopleTable

# By this description we recognise our own sidecar, so it must never be reworded.
_NAME = {"Description": "The scan, as segmic2t's other tables name it"}
_LEADING = {
    "name": _NAME,
    "participant_id": {"Description": "The person"},
    "session_id": {"Description": "The session"},
}
_TRAILING = {
    "contrast": {"Description": "The kind of scan"},
    "version": {"Description": "The release that segmented it"},
    "warnings": {"Description": "How many warnings it has"},
    "verdict": {"Description": "Its mark in review.tsv. A scan marked 'leave out' has no row"},
}
_EDITED = {"edited": {"Description": "The label images that were edited by hand"}}


def _described(sidecar: Path) -> list[str]:
    """Return the columns of a sidecar that is ours."""
    columns = read_json_object(sidecar)
    return list(columns) if columns.get("name") == _NAME else []


def write_measures_table(
    folder: Path, done: Mapping[str, Record], people_table: PeopleTable, marks: Mapping[str, Mark]
) -> Path:
    """Write the table and its sidecar. One that somebody has added columns to stays."""
    measures = made_measures(done)
    numbers = {
        name: {"Description": f"{one.label}: {one.meaning}".lstrip(": "), "Units": one.unit or "1"}
        for name, one in columns_of(measures).items()
    }
    taken = {*_LEADING, *_TRAILING, *numbers, *_EDITED}
    names = {
        column: f"person_{column}" if column in taken else column for column in people_table.columns
    }
    about: dict[str, Any] = {
        names[column]: {"Description": "From the table of people"} | sidecar
        for column, sidecar in people_table.columns.items()
    }
    if "age" in about:
        about["age"] = {"Description": "The age", "Units": "year"}
    about = _LEADING | about | _TRAILING | numbers | _EDITED

    def line(name: str, record: Record) -> dict[str, Cell]:
        cells: dict[str, Cell] = {"name": name, "warnings": len(record.warnings)}
        cells |= {"contrast": record.contrast, "version": record.version}
        cells["verdict"] = verdict_of(name, marks)
        cells["edited"] = ",".join(record.edited) or None
        if person := people_table.by_scan.get(name):
            cells |= {names[column]: cell for column, cell in person.cells.items()}
            cells["participant_id"] = person.label
        return cells | dict(whole_row(record, measures))

    def is_ours(table: Path) -> bool:
        header = stored_header(table)
        return header[:3] == list(_LEADING) and len(header) == len(_described(sidecar))

    sidecar = path_avoiding_foreign(folder / "measures.json", lambda path: bool(_described(path)))
    path = path_avoiding_foreign(folder / "measures.tsv", is_ours)
    lines = (line(*one) for one in without_left_out(done, marks).items())
    write_lines(path, list(about), lines, people_table.identities)
    write_text(sidecar, json.dumps(about, indent=2) + "\n")
    return path
