"""volumes.tsv: one row for each finished scan in the output folder."""

import csv
from pathlib import Path

from .._segment import TISSUES
from .record import FORMAT_VERSION, read_record
from .staging import writing

_NAME = "volumes.tsv"
_HEADER = ["name", *(f"{tissue}_ml" for tissue in TISSUES), "total_ml", "warnings"]


def _as_text(name: str) -> str:
    """Keep a name in one cell, and keep spreadsheets from running it as a formula."""
    escaped = "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in name)
    return "'" + escaped if escaped.lstrip().startswith(("=", "+", "-", "@")) else escaped


def check_table_is_ours(folder: Path) -> None:
    """Refuse to replace a table with other columns, which somebody else wrote or edited."""
    path = folder / _NAME
    if path.exists() and path.read_bytes().splitlines()[:1] != ["\t".join(_HEADER).encode()]:
        raise FileExistsError(
            f"{path} has other columns. Move it, choose another output, or pass --overwrite."
        )


def write_table(folder: Path) -> None:
    """Rebuild the table from the records, so that earlier runs keep their rows."""
    rows = []
    for path in sorted(folder.glob("*.json")):
        record = read_record(path)
        if record is not None and record.get("format_version") == FORMAT_VERSION:
            volumes = [record["volumes_ml"][tissue] for tissue in TISSUES]
            figures = [f"{volume:.3f}" for volume in (*volumes, sum(volumes))]
            rows.append([_as_text(path.stem), *figures, str(len(record["warnings"]))])
    if not rows:
        return
    with (
        writing(folder / _NAME, overwrite=True) as path,
        path.open("w", encoding="utf-8", newline="") as file,
    ):
        csv.writer(file, delimiter="\t", lineterminator="\n").writerows([_HEADER, *rows])
