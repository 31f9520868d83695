"""The study's tables, one for each measure. None replaces a file that is somebody else's."""

import codecs
import csv
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from .._io.staging import path_avoiding_foreign, writing
from .._measures import MEASURES
from .._measures.base import Measure
from .._measures.row import STRUCTURE_CUT, STRUCTURE_LESIONED, Row
from .._measures.volumes import CUT_BRAIN, REGION_COLUMNS, WITHOUT_SKULL
from .._messages import Message
from .identity import Identity
from .record import Record, row_of

Cell = str | int | float | Message | None
Line = Mapping[str, Cell]
BIDS_COLUMNS = ("participant_id", "session_id")


class Number(str):
    """A number that somebody typed, in the form that R and pandas read. It keeps every digit."""


def cell_text(value: Cell) -> str:
    """Format a cell. Text stays in one cell, and a spreadsheet does not run it as a formula."""
    if isinstance(value, float):
        return f"{value:z.3f}"
    if value is None or isinstance(value, int | Number):
        return "n/a" if value is None else str(value)
    if not (text := str(value)).isprintable():
        text = "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)
    return "'" + text if text.lstrip().startswith(("=", "+", "-", "@")) else text


def stored_header(path: Path) -> list[str]:
    """Read the columns' names, also after a spreadsheet has saved the table its own way."""
    if not path.is_file():
        return []
    with path.open("rb") as file:
        start = file.read(1 << 20)
    for mark in (codecs.BOM_UTF8, codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE):
        start = start.removeprefix(mark)
    # The fixed names are ASCII, which UTF-16 only pads with zeros.
    line = next(iter(start.replace(b"\0", b"").strip().splitlines()), b"").decode(errors="replace")
    separator = "\t" if "\t" in line else max(";,", key=line.count)
    cells = next(csv.reader([line[: csv.field_size_limit()]], delimiter=separator), [])
    return [cell.strip() for cell in cells if cell.strip()]


def write_lines(
    path: Path, header: Sequence[str], lines: Iterable[Line], identities: Mapping[str, Identity]
) -> None:
    """Write a table. Where a line has no participant or session, they are its scan's."""
    with writing(path) as staged, staged.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, delimiter="\t", lineterminator="\n")
        writer.writerow(map(cell_text, header))
        for line in lines:
            participant, session, explicit = identities[str(line["name"])]
            cells: Line = {"participant_id": participant, "session_id": session} if explicit else {}
            values = map({**cells, **line}.get, header)
            # Most cells are plain floats, and a call for each would double the time.
            writer.writerow([f"{v:z.3f}" if type(v) is float else cell_text(v) for v in values])


@dataclass(frozen=True)
class Table:
    """A table of the study. A folder's columns keep their places, and new ones go on the right."""

    name: str
    columns: Sequence[str]  # The two of BIDS are left out unless people were stated.
    identifying_columns: int = 2  # How many leading columns show that a file is ours.
    variable: bool = False  # Only its first and last columns are fixed, as for an atlas.

    def _is_ours(self, path: Path) -> bool:
        stored = stored_header(path)
        if self.variable:
            return stored[:1] + stored[-1:] == [self.columns[0], self.columns[-1]]
        return stored[: self.identifying_columns] == list(self.columns[: self.identifying_columns])

    def path(self, folder: Path) -> Path:
        return path_avoiding_foreign(folder / f"{self.name}.tsv", self._is_ours)

    def check_unedited(self, folder: Path) -> None:
        """Refuse to go on beside a table with other columns, which somebody wrote or edited."""
        path = self.path(folder)
        # Somebody else's volumes.tsv stops the run. Other tables are written beside such a file.
        if self.name == "volumes" and not path.exists():
            path = folder / "volumes.tsv"
        ours = self._is_ours(path)
        if path.is_file() and not (ours and set(stored_header(path)) <= set(self.columns)):
            raise FileExistsError(
                f"{path} has other columns. Move it, choose another output, or pass --overwrite to "
                f"{'replace it' if ours else 'write ours beside it'}."
            )

    def write(
        self,
        folder: Path,
        lines: Sequence[Line],
        identities: Mapping[str, Identity],
        with_ids: bool,
    ) -> Path | None:
        """Write the lines. Without any, only an earlier table is emptied."""
        if not (path := self.path(folder)).exists() and not lines:
            return None
        kept = [] if self.variable else [one for one in stored_header(path) if one in self.columns]
        wanted = [name for name in self.columns if with_ids or name not in BIDS_COLUMNS]
        write_lines(path, list(dict.fromkeys([*kept, *wanted])), lines, identities)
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
        columns = dict.fromkeys([*_VOLUMES, *names, "lesions_found_in", "edited"])
        return Table("volumes", list(columns), identifying_columns=6)
    if measure.name == "structures":  # Its last measure follows these, as in earlier releases.
        names[-1:-1] = BIDS_COLUMNS
    remarks = ["cut", "lesioned", "note"] if measure.marks else ["note"]
    return Table(measure.name, list(dict.fromkeys(["name", *names, *BIDS_COLUMNS, *remarks])))


def lesion_source(record: Record) -> str | None:
    """Return "given", or the contrasts in which the lesions were looked for."""
    if record.inputs.lesions:
        return "given"
    return None if record.lesions_ml is None else " + ".join(sorted(set(record.contrasts)))


def line_of(name: str, record: Record, measure: Measure) -> Line:
    """Return a scan's cells by column."""
    row = row_of(record, measure)
    if measure.name == "volumes":
        source, images = lesion_source(record), (record.inputs.image, *record.inputs.others)
        return {
            **{"name": name, **row, "warnings": len(record.warnings)},
            **{"preset": record.preset, "contrast": record.contrast, "version": record.version},
            "lesions_from": source and ("given" if source == "given" else "found"),
            "lesions_found_in": None if source == "given" else source,
            "images": " + ".join(image.path.name for image in images),
            "edited": ",".join(record.edited) or None,
            "joint": "yes" if record.joint else "no",
            "note": record.no_volumes or (CUT_BRAIN if record.cut else None),
        }
    return line_with_notes(name, record, row)


def line_with_notes(name: str, record: Record, row: Row) -> Line:
    """Return a row's cells, with its remarks in the columns cut, lesioned and note."""
    cut = [column for column, why in row.missing.items() if why.code == STRUCTURE_CUT.code]
    lesioned = [column for column, why in row.caveats.items() if why == STRUCTURE_LESIONED]
    # Many columns share one message, which is slow to hash, so each object is hashed once.
    remarks = {id(remark): remark for remark in (*row.missing.values(), *row.caveats.values())}
    notes = dict.fromkeys(remarks.values())
    if record.warnings and not record.migrated_from:  # An earlier release's cells stay as they are.
        notes[Message("scan_has_warnings")] = None
    if record.edited:
        notes[Message("edited_by_hand", images=record.edited)] = None
    shown = (one for one in notes if one not in (STRUCTURE_CUT, STRUCTURE_LESIONED, WITHOUT_SKULL))
    return {
        **{"name": name, **row, "note": "; ".join(map(str, shown)) or None},
        **{"cut": ",".join(cut) or None, "lesioned": ",".join(lesioned) or None},
    }


def measure_tables(done: Mapping[str, Record]) -> Iterator[tuple[Table, list[Line]]]:
    """Yield each measure's tables with their lines, of which there are none if no scan has it."""
    for measure in MEASURES.values():
        made = any(measure.name in record.measures for record in done.values())
        yield table_of(measure), [line_of(*one, measure) for one in done.items() if made]
        if measure.listing:
            title, columns = measure.listing
            rows = ((name, row_of(record, measure)) for name, record in done.items())
            lines: list[Line] = [{"name": name, **one} for name, row in rows for one in row.entries]
            first = [column.name for column in columns if not column.appended]
            last = [column.name for column in columns if column.appended]
            yield Table(title, ["name", *first, *BIDS_COLUMNS, *last]), lines
