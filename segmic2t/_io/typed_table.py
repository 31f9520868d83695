"""Read a table that somebody typed, as editors and spreadsheets of any country save it.

What can be read in two ways is never guessed: the error names the cell.
"""

import codecs
import csv
import io
import re
import unicodedata
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from functools import cached_property
from pathlib import Path

_NO_TEXT = {"", "n/a", "na", "nan", "null", "#n/a", "<na>"}
_NO_VALUE = {*_NO_TEXT, "-", "--", ".", "?", "n.a.", "nat", "none", "unknown", "missing"}
_NUMBERS = {  # By the decimal mark. The other mark, a space or an apostrophe parts the thousands.
    mark: re.compile(
        rf"[+-]?(?=[{mark}]?\d)(\d*|[1-9]\d?\d?([{other} ']\d{{3}})+)([{mark}]\d*)?(e[+-]?\d\d?)?"
    )
    for mark, other in (".,", ",.")
}
# How the months' names begin in English, German, French, Spanish, Italian, Dutch and Portuguese.
_MONTHS = (
    *("jan|ene|gen|jän", "f[eé][bv]", "m[aä]r|mr|maa", "a[pvb]r", "ma[yig]|mei", "jun|juin|giu"),
    *("jul|juil|lug", "aug|ago|ao", "se[pt]", "o[ckut]t", "nov", "d[eéi][cz]"),
)
_CLOCK = re.compile(
    r"[t ,]+(\d\d?):(\d\d)(?::(\d\d)(?:[.,]\d+)?)? ?([ap]m)?"
    r" ?(?:z|utc|gmt)? ?([+-]\d\d:?(?:\d\d)?)?$"
)
_ORDERS = ("ymd", "dmy", "mdy")
_END = "\0"  # A last line that no text holds, and that an open quotation mark swallows.


class TableError(ValueError):
    """A table or a cell that cannot be read. The message says where, why, and what to type."""


def fold(text: str) -> str:
    """Return a name as it is compared: without its letter case, spaces and punctuation."""
    return re.sub(r"[\W_]", "", _plain(text))


def _plain(text: str) -> str:
    text = unicodedata.normalize("NFKC", text).casefold().replace("\u2019", "'")
    return " ".join(re.sub("[\u2010-\u2015\u2212]", "-", text).split())


def _without_unit(column: str) -> str:
    return re.sub(r"[(\[].*", "", column)


def _numbers(text: str) -> dict[str, float]:
    """Return a text's value by each decimal mark with which it is a number."""
    return {
        mark: float(re.sub(rf"[^\de+\-{mark}]", "", text).replace(",", "."))
        for mark, pattern in _NUMBERS.items()
        if pattern.fullmatch(text)
    }


def _dates(text: str) -> dict[str, datetime]:
    """Return a text's moment by each order of year, month and day in which it is a date."""
    with suppress(ValueError, OverflowError):
        moment = datetime.fromisoformat(text.upper())
        moment = moment.astimezone(UTC).replace(tzinfo=None) if moment.tzinfo else moment
        return dict.fromkeys(_ORDERS, moment)
    if re.fullmatch(r"[1-6]\d{4}([.,]\d+)?", text):  # A spreadsheet's count of days.
        days = timedelta(seconds=round(86400 * float(text.replace(",", "."))))
        return dict.fromkeys(_ORDERS, datetime(1899, 12, 30) + days)
    clock = ""
    if found := _CLOCK.search(text):
        hour, minute, second, half, zone = found.groups("")
        hours = int(hour) % 12 + 12 * (half == "pm") if half else int(hour)
        text, clock = text[: found.start()], f"T{hours:02}:{minute}:{second:0>2}{zone}"
    # Weekdays and words such as "de" or "th" say nothing.
    words = re.findall(r"[^\W\d_]+", text)
    named = [n for word in words for n, start in enumerate(_MONTHS, 1) if re.match(start, word)]
    parts, moments = re.findall(r"\d+", text), {}
    if len(parts) != (2 if named else 3) or len(set(named)) > 1:
        return {}
    for order in _ORDERS:
        given = dict(zip(order.replace("m", "") if named else order, parts, strict=True))
        year, month, day = given["y"], given.get("m") or named[0], given["d"]
        # A short year comes first only between hyphens, and never before a month's name.
        if len(year) == 2 and (order != "ymd" or ("-" in text and not named)):
            year = ("20" if year < "69" else "19") + year
        with suppress(ValueError):
            iso = f"{year}-{month:0>2}-{day:0>2}{clock}"
            moments[order] = _dates(datetime.fromisoformat(iso).isoformat())[order]
    if "." in text and "dmy" in moments:  # No country writes the month first with dots.
        return {"dmy": moments["dmy"]}
    # A month's name or a year at the front shows nothing of how the other cells are written.
    if moments and (named or len(parts[0]) == 4):
        return dict.fromkeys(_ORDERS, next(iter(moments.values())))
    return moments


def _shown(readings: Iterable[Mapping[str, object]]) -> set[str]:
    """Return the spellings that some cell can only be read in."""
    return {spelling for one in readings if len(one) == 1 for spelling in one}


@dataclass(frozen=True)
class Row:
    """A line of a table. A cell that is empty or `n/a`, or whose column is absent, is None."""

    table: "TypedTable"
    line: int
    cells: list[str]

    def where(self, column: str) -> str:
        """Name a cell for a message."""
        return f"{self.table.path}, line {self.line}, column {self.table.column(column) or column}"

    def text(self, column: str) -> str | None:
        """Return a cell without the spaces around it."""
        name = self.table.column(column)
        cell = self.cells[self.table.columns.index(name)] if name else ""
        return None if cell.casefold() in _NO_TEXT else cell

    def number(self, column: str) -> float | None:
        """Return a number. Whether 1,234 has a decimal comma is told by the other cells."""
        if (text := _plain(self.text(column) or "")) in _NO_VALUE:
            return None
        values = _numbers(text)
        if len(set(values.values())) > 1:
            marks = self.table.decimal_marks
            shown = marks[self.table.column(column)] or set().union(*marks.values()) or {"."}
            if len(shown) > 1 or ("," in text and not any(marks.values())):
                either = " or ".join(f"{value:g}" for value in sorted(values.values()))
                raise self.error(column, f"may be {either}. Write the one that is meant.")
            return values[min(shown)]
        if not values:
            raise self.error(column, "is no number. Write one such as 70.5, or n/a.")
        return next(iter(values.values()))

    def date(self, column: str) -> datetime | None:
        """Return a moment. Whether 3/1/2020 has the day first is told by the column's others."""
        if (text := _plain(self.text(column) or "")) in _NO_VALUE:
            return None
        if not (moments := _dates(text)):
            raise self.error(column, "is no date. Write it as YYYY-MM-DD, or n/a.")
        if len(set(moments.values())) > 1:
            shown = _shown(_dates(_plain(row.text(column) or "")) for row in self.table.rows)
            if len(shown) != 1 or not shown <= moments.keys():
                raise self.error(column, "may have the day or the month first. Write YYYY-MM-DD.")
            return moments[min(shown)]
        return next(iter(moments.values()))

    def error(self, column: str, cause: str) -> TableError:
        """Return an error about a cell, whose text `cause` follows."""
        return TableError(f"{self.where(column)}: {self.text(column) or ''!r:.60} {cause}")


class TypedTable:
    """A table's `columns` as they were typed, and its `rows`.

    The header is the line that has a column of one of the names `keys`.
    """

    def __init__(self, path: Path, *keys: str) -> None:
        self.path, self._found = path, dict[str, str | None]()
        text, wanted = read_text(path), set(map(fold, keys))
        ways = [
            (sum(map(bool, cells)), separator, line, cells, lines)
            for separator in ("\t", ";", ",", "|", "  ", " ")
            for lines in [_split(text, separator)]
            for line, cells in lines[:50]
            if wanted.intersection(fold(_without_unit(cell)) for cell in cells)
        ]
        if not ways:
            names = " or ".join(keys)
            raise TableError(f"{path} has no column {names}. Name the columns in its first line.")
        # A title may mention a key, and spaces may as well lie within the columns' names.
        _, separator, start, self.columns, lines = max(
            ways, key=lambda way: (way[0] > 1, way[1] != " ", way[1] != "  ", way[0])
        )
        if lines[-1][1] != [_END]:
            raise TableError(f"{path}, line {lines[-1][0]}: a quotation mark is never closed.")
        self.rows = list(self._rows([one for one in lines[:-1] if one[0] > start], separator))

    def _rows(self, lines: list[tuple[int, list[str]]], separator: str) -> Iterator[Row]:
        width = len(self.columns)
        for line, cells in lines:
            if not fold("".join(cells)) or cells == self.columns or cells[0].startswith("# "):
                continue
            # Between spaces, nothing shows which cell was left out.
            if any(cells[width:]) or (" " in separator and len(cells) < width):
                raise TableError(
                    f"{self.path}, line {line} has {len(cells)} cells, and the header {width}. "
                    "Part the cells with tabs, and write n/a in an empty one."
                )
            yield Row(self, line, (cells + [""] * width)[:width])

    def column(self, name: str) -> str | None:
        """Return the column that a name means, in any letter case, and perhaps with a unit."""
        if name not in self._found:
            same = (
                [one for one in self.columns if one == name]
                or [one for one in self.columns if fold(one) == fold(name)]
                or [one for one in self.columns if fold(_without_unit(one)) == fold(name)]
            )
            if len(same) > 1 and name:
                raise TableError(f"{self.path} has {len(same)} columns {name}. Keep one of them.")
            self._found[name] = same[0] if same else None
        return self._found[name]

    @cached_property
    def decimal_marks(self) -> dict[str | None, set[str]]:
        """By column, the decimal marks that its cells leave no doubt about."""
        return {
            column: _shown(_numbers(_plain(row.cells[index])) for row in self.rows)
            for index, column in enumerate(self.columns)
        }


def read_text(path: Path) -> str:
    """Return a typed file's text, in whichever encoding it was saved."""
    try:
        content = path.read_bytes()
    except OSError as error:
        raise TableError(f"{path} cannot be read ({error.strerror}). Check the path.") from error
    if content.startswith((b"PK\3\4", b"\xd0\xcf\x11\xe0", rb"{\rtf")):
        raise TableError(f"{path} is a workbook or a document. Save it as text: CSV or TSV.")
    encodings = ["utf-8-sig", "cp1252"]
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encodings = ["utf-32", "utf-16"]
    elif content.count(0) > len(content) / 4:
        encodings = ["utf-16-be" if content[::2].count(0) > content[1::2].count(0) else "utf-16-le"]
    for encoding in encodings:
        with suppress(UnicodeError):
            return re.sub("[\0\x1a\u200b\ufeff]", "", content.decode(encoding))
    return content.decode("latin-1").replace(_END, "")


def _split(text: str, separator: str) -> list[tuple[int, list[str]]]:
    """Return each line's number and cells."""
    text = re.sub("\r\n?", "\n", f"{text}\n{_END}")
    if " " in separator:
        spaces = rf"[ \t]{{{len(separator)},}}|\t"
        text = "\n".join(re.sub(spaces, "\t", line.strip()) for line in text.split("\n"))
    reader = csv.reader(
        io.StringIO(text), delimiter=separator.strip(" ") or "\t", skipinitialspace=True
    )
    lines, line = [], 1
    try:
        for cells in reader:
            lines.append((line, [unicodedata.normalize("NFC", cell).strip() for cell in cells]))
            line = reader.line_num + 1
    except csv.Error:  # A cell outgrew the limit.
        lines.append((line, []))
    return lines
