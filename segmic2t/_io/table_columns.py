"""Read the cells that tables of scans, of people and of BIDS sessions have in common."""

import json
import re
import unicodedata
from collections.abc import Mapping, Sequence
from functools import lru_cache
from os.path import lexists
from pathlib import Path
from typing import Any

from .digest import stamp
from .formats import absolute, split_ending
from .user_table import TableError, TableRow, UserTable, normalised_name, read_text

#: The names that the columns of the person, the visit and its date may have.
PARTICIPANT = ("participant_id", "participant", "subject_id", "subject")
SESSION = ("session_id", "session", "ses")
DATES = ("acq_time", "acq_date", "acquisition_date", "scan_date", "session_date", "date")
#: BIDS gives this age for everyone who is as old or older, for their privacy.
CAPPED_AGE = 89
_IN_A_YEAR = {
    "y(rs?|ears?)?": 1,
    "m(os?|onths?)?": 12,
    "w(ks?|eeks?)?": 52.1786,
    "d(ays?)?": 365.25,
}


def path_in(row: TableRow, column: str) -> Path | None:
    """Return the path in a cell, which may have Windows' separators or other Unicode accents."""
    if row.is_blank(column):
        return None
    text, folder = row.text(column) or "", row.table.path.parent
    if lexists(folder / text):
        return absolute(folder / text)
    path = folder
    for part in Path(text.replace("\\", "/")).parts:
        if part == "~" or not path.is_dir() or lexists(path / part):
            path = Path.home() if part == "~" else path / part
        else:
            same = (p for p in path.iterdir() if unicodedata.normalize("NFC", p.name) == part)
            path = next(same, path / part)
    return absolute(path)


def labels_in(row: TableRow) -> tuple[str | None, str | None]:
    """Return a row's participant and session. pandas writes 1 as 1.0 in a column that has gaps."""

    def label(names: Sequence[str]) -> str | None:
        column = row.table.first(*names)
        text = row.text(column) if column else None
        return text and re.sub(r"^(\d+)\.0$", r"\1", text)

    return label(PARTICIPANT), label(SESSION)


def further_columns(table: UserTable) -> list[str]:
    """Return the columns of further contrasts. One such as "withdrawn" names no image."""

    def names_images(column: str) -> bool:
        paths = filter(None, (path_in(row, column) for row in table.rows))
        return any(split_ending(path)[1] or lexists(path) for path in paths)

    columns = (column for column in table.columns if normalised_name(column).startswith("with"))
    return [one for one in columns if not one[4:5].isalpha() or names_images(one)]


@lru_cache(maxsize=16)
def _json_files(folder: Path, _stamp: str) -> dict[str, Path]:
    """List a folder once, as a data set's root is asked about for every participant."""
    return {path.name.lower(): path for path in folder.glob("*.[jJ][sS][oO][nN]")}


def column_metadata(table: Path, root: Path, participant: str = "") -> dict[str, tuple[Any, Path]]:
    """Return each column's description in a table's sidecars, and that sidecar's path.

    The sidecar that is nearest and has the most specific name takes precedence, as in BIDS.
    """
    stem, found = table.name.partition(".")[0].lower(), dict[str, tuple[Any, Path]]()
    suffix = stem.rpartition("_")[2]
    names = suffix, f"{participant.lower() or stem.partition('_')[0]}_{suffix}", stem
    folders = [folder for folder in reversed(table.parents) if folder.is_relative_to(root)]
    for folder in dict.fromkeys([*folders, *([root / participant] if participant else [])]):
        paths = _json_files(folder, stamp([folder])) if folder.is_dir() else {}
        wanted = dict.fromkeys(f"{name}.json" for name in names)
        for path in (paths[name] for name in wanted if name in paths):
            try:
                for column, about in json.loads(read_text(path)).items():
                    if isinstance(about, dict):
                        found[column.casefold()] = about, path
            except (ValueError, AttributeError) as error:
                raise TableError(f"{path} cannot be read ({error}). Correct it.") from error
    return found


def age_in_years(row: TableRow, metadata: Mapping[str, tuple[Any, Path]]) -> float | None:
    """Return a row's age, whose unit is in its header or in the table's `column_metadata`."""
    if (age := row.number("age")) is None:
        return None
    about, source = metadata.get("age", ({}, row.table.path))
    unit = str({key.lower(): value for key, value in about.items()}.get("units", "years"))
    if header := re.search(r"[(\[](.*)", row.table.column("age") or ""):
        unit, source = header[1], row.table.path
    for pattern, count in _IN_A_YEAR.items():
        if re.fullmatch(pattern, normalised_name(unit)):
            return age / count
    raise TableError(f"{source} gives age in {unit!r:.40}. Use year, month, week or day.")
