"""Write a table, without ever replacing one that is somebody else's."""

import codecs
import csv
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from .staging import own_path, writing

Cell = str | int | float | None
Row = Mapping[str, Cell]

_BIDS_COLUMNS = {"participant_id": "sub", "session_id": "ses"}


def _text(value: Cell) -> str:
    """Keep a name in one cell, and keep spreadsheets from running it as a formula."""
    if not isinstance(value, str):
        return (
            "n/a" if value is None else f"{value:z.3f}" if isinstance(value, float) else str(value)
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


@dataclass(frozen=True)
class Table:
    """A table of the study. Columns only ever come on the right, also of those of BIDS."""

    name: str
    first: Sequence[str]  # Every release has written these.
    before_bids: Sequence[str] = ()
    after_bids: Sequence[str] = ()

    def header(self, bids: bool) -> list[str]:
        return [*self.first, *self.before_bids, *(_BIDS_COLUMNS if bids else ()), *self.after_bids]

    def _is_ours(self, path: Path) -> bool:
        return path.is_file() and _stored_header(path)[: len(self.first)] == list(self.first)

    def path(self, folder: Path) -> Path:
        return own_path(folder / self.name, self._is_ours)

    def check_unedited(self, folder: Path) -> None:
        """Refuse to go on beside a table with other columns, which somebody wrote or edited."""
        path = self.path(folder) if self.path(folder).exists() else folder / self.name
        older = [*self.first, *self.before_bids]
        known = (
            list(self.first),
            older,
            [*older, *_BIDS_COLUMNS],
            *map(self.header, (True, False)),
        )
        if path.is_file() and _stored_header(path) not in known:
            effect = "replace it" if self._is_ours(path) else "write ours beside it"
            raise FileExistsError(
                f"{path} has other columns. Move it, choose another output, or pass --overwrite to "
                f"{effect}."
            )

    def write(self, folder: Path, rows: Sequence[Row], bids: bool) -> Path | None:
        """Write the rows. Without any, only an earlier table is emptied."""
        header, path = self.header(bids), self.path(folder)
        if not rows and not path.exists():
            return None
        with writing(path) as staged, staged.open("w", encoding="utf-8", newline="") as file:
            writer = csv.writer(file, delimiter="\t", lineterminator="\n")
            writer.writerow(header)
            for row in rows:
                pairs = {pair.partition("-")[0]: pair for pair in str(row["name"]).split("_")}
                cells = {column: pairs.get(key) for column, key in _BIDS_COLUMNS.items()} | dict(
                    row
                )
                writer.writerow([_text(cells[column]) for column in header])
        return path
