"""Read a table that somebody typed, as editors and spreadsheets of any country save it.

What can be read in two ways is never guessed: the error names the cell.
"""

import codecs
import csv
import io
import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from datetime import datetime
from functools import cache, cached_property
from pathlib import Path
from typing import NamedTuple

from .._messages import in_words
from .dates import are_dates, read_dates

_NO_TEXT = {"", "n/a", "na", "nan", "null", "#n/a", "<na>"}
_NO_VALUE = {*_NO_TEXT, "-", "--", ".", "?", "n.a.", "nat", "none", "unknown", "missing"}
_NUMBERS = {  # By the decimal mark. The other mark, a space or an apostrophe separates thousands.
    mark: re.compile(
        rf"[+-]?(?=[{mark}]?\d)(\d*|[1-9]\d?\d?([{other} ']\d{{3}})+)([{mark}]\d*)?(e[+-]?\d\d?)?"
    )
    for mark, other in (".,", ",.")
}
_END = "\0"  # A sentinel line. It ends up inside a cell if a quotation mark is never closed.


class TableError(ValueError):
    """A table or a cell that cannot be read. The message says where, why, and what to type."""


@contextmanager
def collecting(errors: list[str]) -> Iterator[None]:
    """Add the message of a `TableError` to a list, and go on after the block."""
    try:
        yield
    except TableError as error:
        errors.append(str(error))


def normalised_name(text: str) -> str:
    """Return a name without its letter case, spaces and punctuation, for comparisons."""
    return re.sub(r"[\W_]", "", plain_text(text))


def plain_text(text: str) -> str:
    """Return a text in lower case, with plain spaces, hyphens and apostrophes."""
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


def _conventions_used(readings: Iterable[Mapping[str, object]]) -> set[str]:
    """Return the conventions, such as a decimal comma, that some cell unambiguously uses."""
    return {spelling for one in readings if len(one) == 1 for spelling in one}


@dataclass(frozen=True)
class TableRow:
    """A line of a table. A cell that is empty or `n/a`, or whose column is absent, is None."""

    table: "UserTable"
    line: int
    cells: list[str]

    def where(self, column: str) -> str:
        """Name a cell for a message."""
        return f"{self.table.path}, line {self.line}, column {self.table.column(column) or column}"

    def text(self, column: str) -> str | None:
        """Return a cell without the spaces around it."""
        return None if (cell := self._cell(column)).casefold() in _NO_TEXT else cell

    def _cell(self, column: str) -> str:
        return self.cells[self.table.places[name]] if (name := self.table.column(column)) else ""

    def name(self, column: str) -> str | None:
        """Return a cell that holds a name, which may be a word such as "null"."""
        return None if (cell := self._cell(column)) in ("", "n/a") else cell

    def is_blank(self, column: str) -> bool:
        """Say whether a cell is empty, or holds a placeholder such as "-" or "none"."""
        return plain_text(self._cell(column)) in _NO_VALUE

    def number(self, column: str) -> float | None:
        """Return a number. Whether 1,234 has a decimal comma is told by the other cells."""
        if self.is_blank(column):
            return None
        text = plain_text(self._cell(column))
        values = _numbers(text)
        if len(set(values.values())) > 1:
            marks = self.table.decimal_marks
            shown = marks[self.table.column(column)] or marks[None] or {"."}
            if len(shown) > 1 or ("," in text and not marks[None]):
                either = " or ".join(f"{value:g}" for value in sorted(values.values()))
                raise self.error(column, f"may be {either}. Write the one that is meant.")
            return values[min(shown)]
        if not values:
            raise self.error(column, "is not a number. Write one such as 70.5, or n/a.")
        return next(iter(values.values()))

    def date(self, column: str) -> datetime | None:
        """Return a moment. Whether 3/1/2020 has the day first is told by the column's others."""
        if self.is_blank(column):
            return None
        if not (moments := read_dates(plain_text(self._cell(column)))):
            raise self.error(column, "is not a date. Write it as YYYY-MM-DD, or n/a.")
        if len(set(moments.values())) > 1:
            shown = self.table.date_orders(column)
            if len(shown) != 1 or not shown <= moments.keys():
                raise self.error(column, "may have the day or the month first. Write YYYY-MM-DD.")
            return moments[min(shown)]
        return next(iter(moments.values()))

    def error(self, column: str, cause: str) -> TableError:
        """Return an error about a cell, whose text `cause` follows."""
        return TableError(f"{self.where(column)}: {self.text(column) or ''!r:.60} {cause}")


def only_row(rows: Sequence[TableRow], name: str, remedy: str = "Keep one.") -> TableRow:
    """Return the one row that describes something. Several that differ are an error."""
    if len({tuple(row.cells) for row in rows}) > 1:
        lines = in_words(sorted(row.line for row in rows))
        raise TableError(f"{rows[0].table.path}, lines {lines} all describe {name}. {remedy}")
    return rows[0]


class _Header(NamedTuple):
    """A line that may be a table's header, if the text is split by this separator."""

    separator: str
    line: int
    cells: list[str]
    lines: list[tuple[int, list[str]]]  # All lines of the text, split in that way.

    def plausibility(self) -> tuple[bool, bool, bool, int]:
        # A title may mention a key, and spaces may as well lie within the columns' names.
        width = sum(map(bool, self.cells))
        return width > 1, self.separator != " ", self.separator != "  ", width


class UserTable:
    """A table's `columns` as they were typed, and its `rows`.

    The header is the line that has a column of one of the names `keys`. With `comments`, a line
    that starts with "# " is skipped.
    """

    def __init__(self, path: Path, *keys: str, comments: bool = True) -> None:
        self.path, self._comments = path, comments
        self._found: dict[str, str | None] = {}  # The answers of `column`.
        text, wanted = read_text(path), set(map(normalised_name, keys))
        headers = [
            _Header(separator, line, cells, lines)
            for separator in ("\t", ";", ",", "|", "  ", " ")
            for lines in [_split(text, separator)]
            for line, cells in lines[:50]
            if wanted.intersection(normalised_name(_without_unit(cell)) for cell in cells)
        ]
        if not headers:
            names = " or ".join(keys)
            raise TableError(f"{path} has no column {names}. Name the columns in its first line.")
        separator, start, self.columns, lines = max(headers, key=_Header.plausibility)
        if lines[-1][1] != [_END]:
            raise TableError(f"{path}, line {lines[-1][0]}: a quotation mark is never closed.")
        self.places = {column: place for place, column in enumerate(self.columns)}
        # The columns by their names as typed, folded, and folded without a unit.
        self._lookups = [defaultdict[str, list[str]](list) for _ in range(3)]
        for column in self.columns:
            forms = column, normalised_name(column), normalised_name(_without_unit(column))
            for lookup, form in zip(self._lookups, forms, strict=True):
                lookup[form].append(column)
        self.date_orders = cache(self._date_orders)
        self.rows = list(self._rows([one for one in lines[:-1] if one[0] > start], separator))

    def _rows(self, lines: list[tuple[int, list[str]]], separator: str) -> Iterator[TableRow]:
        width = len(self.columns)
        for line, cells in lines:
            is_comment = self._comments and "".join(cells[:1]).startswith("# ")
            if not normalised_name("".join(cells)) or cells == self.columns or is_comment:
                continue
            quoted_lines = (later for cell in cells for later in cell.split("\n")[1:])
            if width > 1 and any(later.count(separator) == width - 1 for later in quoted_lines):
                raise TableError(
                    f"{self.path}, line {line}: a quotation mark is not closed until a later row. "
                    "Close it or remove it."
                )
            # Between spaces, nothing shows which cell was left out.
            if any(cells[width:]) or (" " in separator and len(cells) < width):
                raise TableError(
                    f"{self.path}, line {line} has {len(cells)} cells, and the header {width}. "
                    "Separate the cells with tabs, and write n/a in an empty one."
                )
            yield TableRow(self, line, (cells + [""] * width)[:width])

    def column(self, name: str) -> str | None:
        """Return the column that a name means, in any letter case, and perhaps with a unit."""
        if name not in self._found:
            exact, folded, bare = self._lookups
            same = (
                exact.get(name)
                or folded.get(normalised_name(name))
                or bare.get(normalised_name(name))
                or []
            )
            if len(same) > 1 and name:
                raise TableError(f"{self.path} has {len(same)} columns {name}. Keep one of them.")
            self._found[name] = same[0] if same else None
        return self._found[name]

    def first(self, *names: str) -> str | None:
        """Return the column that the first of these names means, of those that the table has."""
        return next(filter(None, map(self.column, names)), None)

    def _date_orders(self, column: str) -> set[str]:
        return _conventions_used(
            read_dates(plain_text(row.text(column) or "")) for row in self.rows
        )

    def has_dates(self, column: str) -> bool:
        """Say whether a column holds dates, in any spelling, or has some within its text."""
        cells = [
            plain_text(row.text(column) or "") for row in self.rows if not row.is_blank(column)
        ]
        return are_dates(column, cells)

    @cached_property
    def decimal_marks(self) -> dict[str | None, set[str]]:
        """The decimal marks that some cell clearly uses: by column, and under None in all."""
        marks: dict[str | None, set[str]] = {
            column: _conventions_used(_numbers(plain_text(row.cells[index])) for row in self.rows)
            for index, column in enumerate(self.columns)
        }
        return marks | {None: set().union(*marks.values())}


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
    delimiter, lines, line = separator.strip(" ") or "\t", [], 1

    def source() -> Iterator[str]:
        for number, one in enumerate(io.StringIO(text), 1):
            yield _quote_ditto_marks(one, delimiter) if number == line else one

    reader = csv.reader(source(), delimiter=delimiter, skipinitialspace=True)
    try:
        for cells in reader:
            lines.append((line, [unicodedata.normalize("NFC", cell).strip() for cell in cells]))
            line = reader.line_num + 1
    except csv.Error:  # A cell outgrew the limit.
        lines.append((line, []))
    return lines


def _quote_ditto_marks(line: str, delimiter: str) -> str:
    """Keep a cell that is a single quotation mark from opening a quoted text."""
    cells = line.rstrip("\n").split(delimiter)
    marks = [cell.strip() == '"' for cell in cells]
    if not any(marks) or (delimiter != "\t" and line.count('"') % 2 == 0):
        return line
    quoted = ('""""' if mark else cell for cell, mark in zip(cells, marks, strict=True))
    return delimiter.join(quoted) + "\n"
