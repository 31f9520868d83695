"""volumes.tsv: one row for each finished scan in the output folder."""

import codecs
import csv
import re
from collections.abc import Sequence
from pathlib import Path

from .._names import REGIONS, TISSUES
from .record import Record
from .staging import own_path, writing

NAME = "volumes.tsv"
QUALITY = ("noise_percent", "gm_wm_contrast_percent", "field_percent")
_REGION_COLUMNS = {f"{region.replace(' ', '_')}_ml": region for region in REGIONS}
_FORMAT_1_HEADER = ["name", *(f"{tissue}_ml" for tissue in TISSUES), "total_ml", "warnings"]
_HEADER = [*_FORMAT_1_HEADER, "preset", "contrast", "intracranial_ml", *_REGION_COLUMNS, *QUALITY]
_BIDS_COLUMNS = {"participant_id": "sub", "session_id": "ses"}

Row = dict[str, str | int | float | None]


def make_row(name: str, record: Record) -> Row:
    """Return a scan's cells by column, with None for what its record lacks."""
    volumes, regions = record["volumes_ml"], record["regions_ml"] or {}
    total = sum(volumes[tissue] for tissue in TISSUES)
    return {
        "name": name,
        **{f"{tissue}_ml": volumes[tissue] for tissue in TISSUES},
        "total_ml": total,
        "warnings": len(record["warnings"]),
        "preset": record["preset"],
        "contrast": record["contrast"],
        "intracranial_ml": total if regions else None,
        **{column: regions.get(region) for column, region in _REGION_COLUMNS.items()},
        **{column: record["quality"].get(column) for column in QUALITY},
    }


def _cell(value: str | int | float | None) -> str:
    """Keep a name in one cell, and keep spreadsheets from running it as a formula."""
    if not isinstance(value, str):
        return (
            "n/a" if value is None else f"{value:.3f}" if isinstance(value, float) else str(value)
        )
    escaped = "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in value)
    return "'" + escaped if escaped.lstrip().startswith(("=", "+", "-", "@")) else escaped


def _stored_header(path: Path) -> list[str]:
    """Read the columns' names, also after a spreadsheet has saved the table its own way."""
    with path.open("rb") as file:
        start = file.read(4096)
    for mark in (codecs.BOM_UTF8, codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE):
        start = start.removeprefix(mark)
    # The names are ASCII, which UTF-16 only pads with zeros.
    lines = start.replace(b"\0", b"").decode("latin-1").strip().splitlines()
    cells = (cell.strip('" ') for cell in re.split("[\t,;]", lines[0] if lines else ""))
    return [cell for cell in cells if cell]


def _is_ours(path: Path) -> bool:
    return path.is_file() and _stored_header(path)[: len(_FORMAT_1_HEADER)] == _FORMAT_1_HEADER


def check_table_is_unedited(folder: Path) -> None:
    """Refuse to go on beside a table with other columns, which somebody else wrote or edited."""
    path = own_path(folder / NAME, _is_ours)
    path = path if path.exists() else folder / NAME
    known = (_FORMAT_1_HEADER, _HEADER, [*_HEADER, *_BIDS_COLUMNS])
    if path.is_file() and _stored_header(path) not in known:
        effect = "replace it" if _is_ours(path) else "write ours beside it"
        raise FileExistsError(
            f"{path} has other columns. Move it, choose another output, or pass --overwrite to "
            f"{effect}."
        )


def write_table(folder: Path, rows: Sequence[Row], bids: bool) -> Path:
    """Write the rows, for a BIDS data set with their participant and session."""
    entities = _BIDS_COLUMNS if bids else {}
    lines = [[*_HEADER, *entities]]
    for row in rows:
        pairs = {pair.partition("-")[0]: pair for pair in str(row["name"]).split("_")}
        cells = [*(row[column] for column in _HEADER), *map(pairs.get, entities.values())]
        lines.append([_cell(cell) for cell in cells])
    path = own_path(folder / NAME, _is_ours)
    with writing(path) as staged, staged.open("w", encoding="utf-8", newline="") as file:
        csv.writer(file, delimiter="\t", lineterminator="\n").writerows(lines)
    return path
