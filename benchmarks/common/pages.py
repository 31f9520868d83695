"""Find and rewrite the tables of the manual that hold measured figures.

Each such table follows one or more comments, which name a module and the keys of its ``PARTS``:

    <!-- benchmarks.steps.anatomy poses contrasts -->

    | change | effect |
    | --- | --- |

The parts' rows replace the table's rows. The page keeps the header, except that rows with their
figures in a dict name the columns after the first.
"""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path

from benchmarks.common.tables import Row, Rows, markdown

_ROOT = Path(__file__).parents[2]
PAGES = (_ROOT / "README.md", *sorted((_ROOT / "docs").glob("*.md")))
_TABLE = re.compile(
    r"^(?P<comments>(?:<!-- benchmarks\..* -->\n)+)\n(?P<header>\|.*\n)(?:\|.*\n)*", re.MULTILINE
)


@dataclass(frozen=True)
class Part:
    """One entry of a benchmark's ``PARTS``."""

    module: str
    name: str

    def __str__(self) -> str:
        return f"{self.module.removeprefix('benchmarks.')}.{self.name}"

    def function(self) -> Callable[[], Rows]:
        return import_module(self.module).PARTS[self.name]


def _parts_of(table: re.Match) -> list[Part]:
    comments = map(str.split, re.findall(r"<!-- (.*) -->", table["comments"]))
    return [Part(module, name) for module, *names in comments for name in names]


def find_sections(pages: Sequence[Path]) -> dict[str, list[Part]]:
    """Return the parts that the pages show, by the heading above them, as in "the-cortex"."""
    sections: dict[str, list[Part]] = {}
    for page in pages:
        text = page.read_text("utf-8")
        for table in _TABLE.finditer(text):
            heading = re.findall(r"^#+ (.*)", text[: table.start()], re.MULTILINE)[-1]
            name = re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-")
            sections.setdefault(name, []).extend(_parts_of(table))
    return sections


def _render(header: list[str], rows: Sequence[Row]) -> str:
    by_column = [figures for _, figures in rows if isinstance(figures, dict)]
    if not by_column:
        return markdown(header, rows)
    if len(by_column) < len(rows):
        raise ValueError(f"The table {header} mixes rows of one figure with rows of several.")
    columns = list(dict.fromkeys(column for figures in by_column for column in figures))
    lines = [(case, *(figures.get(column, "") for column in columns)) for case, figures in rows]
    return markdown([header[0], *columns], lines)


def write_tables(page: Path, measured: Mapping[Part, Sequence[Row]]) -> None:
    """Rewrite each table whose parts have all been measured, and leave the others."""

    def rewritten(table: re.Match) -> str:
        parts = _parts_of(table)
        if not all(part in measured for part in parts):
            return table[0]
        header = [cell.strip() for cell in table["header"].split("|")[1:-1]]
        rows = [row for part in parts for row in measured[part]]
        return f"{table['comments']}\n{_render(header, rows)}"

    before = page.read_text("utf-8")
    if (after := _TABLE.sub(rewritten, before)) != before:
        page.write_text(after, "utf-8")
