"""The study's tables, which follow from the measures. None replaces one that is somebody else's."""

import codecs
import csv
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path, PurePath

from .._measures import MEASURES
from .._measures.base import CUT, LESIONED, Measure
from .._measures.volumes import BRAIN_IS_CUT, NO_SKULL, REGION_COLUMNS
from .record import Record, row_of
from .staging import own_path, writing

Cell = str | int | float | None
Line = Mapping[str, Cell]
BIDS_COLUMNS = {"participant_id": "sub", "session_id": "ses"}


class Number(str):
    """A number that somebody typed, as R and pandas read it. As text, it loses no digit."""


def cell_text(value: Cell) -> str:
    """Keep a name in one cell, and keep spreadsheets from running it as a formula."""
    if isinstance(value, float):
        return f"{value:z.3f}"
    if not isinstance(value, str) or isinstance(value, Number):
        return "n/a" if value is None else str(value)
    escaped = "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in value)
    return "'" + escaped if escaped.lstrip().startswith(("=", "+", "-", "@")) else escaped


def entity(name: str, key: str) -> str | None:
    """Return a part of a scan's name, such as sub-01."""
    found = re.search(rf"(?:^|_)({key}-[^_]+)", name)
    return found[1] if found else None


def stored_header(path: Path) -> list[str]:
    """Read the columns' names, also after a spreadsheet has saved the table its own way."""
    if not path.is_file():
        return []
    with path.open("rb") as file:
        start = file.read(1 << 16)
    for mark in (codecs.BOM_UTF8, codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE):
        start = start.removeprefix(mark)
    # The names are ASCII, which UTF-16 only pads with zeros.
    lines = start.replace(b"\0", b"").decode("latin-1").strip().splitlines()
    cells = (cell.strip('" ') for cell in re.split("[\t,;]", lines[0] if lines else ""))
    return [cell for cell in cells if cell]


def write_lines(path: Path, header: Sequence[str], lines: Iterable[Line]) -> None:
    """Write a table. Where a line has none, the participant and the session are its name's."""
    with writing(path) as staged, staged.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, delimiter="\t", lineterminator="\n")
        writer.writerow(map(cell_text, header))
        for line in lines:
            cells = {column: entity(str(line["name"]), key) for column, key in BIDS_COLUMNS.items()}
            writer.writerow([cell_text(line.get(name, cells.get(name))) for name in header])


@dataclass(frozen=True)
class Table:
    """A table of the study. A folder's columns keep their places, and new ones go on the right."""

    name: str
    columns: Sequence[str]  # Those of BIDS are left out of a plain folder.
    known_by: int = 2  # So many come first in every release's.

    def _is_ours(self, path: Path) -> bool:
        return stored_header(path)[: self.known_by] == list(self.columns[: self.known_by])

    def path(self, folder: Path) -> Path:
        return own_path(folder / f"{self.name}.tsv", self._is_ours)

    def check_unedited(self, folder: Path) -> None:
        """Refuse to go on beside a table with other columns, which somebody wrote or edited."""
        path = self.path(folder)
        # The later tables simply go beside other people's files of their names.
        path = folder / "volumes.tsv" if self.name == "volumes" and not path.exists() else path
        ours = self._is_ours(path)
        if path.is_file() and not (ours and set(stored_header(path)) <= set(self.columns)):
            raise FileExistsError(
                f"{path} has other columns. Move it, choose another output, or pass --overwrite to "
                f"{'replace it' if ours else 'write ours beside it'}."
            )

    def write(self, folder: Path, lines: Sequence[Line], bids: bool) -> Path | None:
        """Write the lines. Without any, only an earlier table is emptied."""
        if not (path := self.path(folder)).exists() and not lines:
            return None
        kept = [name for name in stored_header(path) if name in self.columns]
        wanted = [name for name in self.columns if bids or name not in BIDS_COLUMNS]
        write_lines(path, list(dict.fromkeys([*kept, *wanted])), lines)
        return path


_VOLUMES = (
    *("name", "CSF_ml", "GM_ml", "WM_ml", "total_ml", "warnings", "preset", "contrast"),
    *("intracranial_ml", *REGION_COLUMNS, "noise_percent", "gm_wm_contrast_percent"),
    *("field_percent", *BIDS_COLUMNS, "lesions_ml", "lesions_from", "images", "joint", "version"),
    "note",
)


def table_of(measure: Measure) -> Table:
    """Return the table that has a line for each scan."""
    names = [column.name for column in measure.columns]
    if measure.name == "volumes":
        return Table("volumes", list(dict.fromkeys([*_VOLUMES, *names, "lesions_found_in"])), 6)
    if measure.name == "structures":
        names[-1:-1] = BIDS_COLUMNS
    remarks = [*("cut", "lesioned") * measure.marks, "note"]
    return Table(measure.name, list(dict.fromkeys(["name", *names, *BIDS_COLUMNS, *remarks])))


def lesion_source(record: Record) -> str | None:
    """Return "given", or the contrasts in which the lesions were looked for."""
    if record["lesions_ml"] is None or record["lesions"]:
        return record["lesions"] and "given"
    contrasts = {record["contrast"], *(other["contrast"] for other in record["others"])}
    return " + ".join(sorted(contrasts))


def line_of(name: str, record: Record, measure: Measure) -> Line:
    """Return a scan's cells by column."""
    row, source = row_of(record, measure), lesion_source(record)
    if measure.name == "volumes":
        images = [record["input"], *(other["input"] for other in record["others"])]
        return {
            **{"name": name, **row, "warnings": len(record["warnings"])},
            **{key: record[key] for key in ("preset", "contrast", "version")},
            "lesions_from": source and ("given" if source == "given" else "found"),
            "lesions_found_in": None if source == "given" else source,
            "images": " + ".join(PurePath(image).name for image in images),
            "joint": "yes" if record["joint"] else "no",
            "note": record["no_volumes"] or (BRAIN_IS_CUT if record["cut"] else None),
        }
    marks = {"cut": (row.reasons, CUT), "lesioned": (row.doubts, LESIONED)}
    notes = dict.fromkeys([*row.reasons.values(), *row.doubts.values()])
    return {
        **{"name": name, **row},
        **{
            mark: ",".join(column for column in texts if texts[column] == text) or None
            for mark, (texts, text) in marks.items()
        },
        "note": "; ".join(note for note in notes if note not in (CUT, LESIONED, NO_SKULL)) or None,
    }


def measure_tables(done: Mapping[str, Record]) -> Iterator[tuple[Table, list[Line]]]:
    """Yield each measure's tables with their lines, of which there are none if no scan has it."""
    for measure in MEASURES.values():
        made = any(measure.name in record["measures"] for record in done.values())
        yield table_of(measure), [line_of(*one, measure) for one in done.items() if made]
        if measure.listing:
            title, columns = measure.listing
            rows = ((name, row_of(record, measure)) for name, record in done.items())
            lines: list[Line] = [{"name": name, **one} for name, row in rows for one in row.entries]
            yield Table(title, ["name", *(column.name for column in columns), *BIDS_COLUMNS]), lines
