"""Write the part of files.md that follows from the registry of measures."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import groupby
from pathlib import Path

from segmic2t._measures import MEASURES
from segmic2t._measures.base import Column
from segmic2t._names import LOBES, PARCELS, REGIONS, STRUCTURES

PAGE = Path(__file__).with_name("files.md")
MARK = "<!-- The rest is written by make_files_page.py. -->\n"
_LONGEST_LIST = 8


def _table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "".join(f"| {' | '.join(line)} |\n" for line in lines)


def _columns(columns: Sequence[Column]) -> Iterator[tuple[str, str]]:
    """Yield a row for each run of columns that mean the same."""
    for (meaning, unit), run in groupby(columns, lambda column: (column.meaning, column.unit)):
        names = [f"`{column.name}`" for column in run]
        short = f"{names[0]} to {names[-1]}" if len(names) > _LONGEST_LIST else ", ".join(names)
        named = not unit or names[0].endswith(("_ml`", "_mm`", "_percent`"))
        yield short, meaning if named else f"{meaning}, in {unit}"


def _labels() -> Iterator[str]:
    def structures(region: str) -> str:
        shapes = dict.fromkeys(one.shape for one in STRUCTURES if one.region == region)
        return "; ".join(f"{one.name} {', '.join(map(str, one.numbers))}" for one in shapes)

    def parcels(lobe: str | None) -> str:
        return ", ".join(f"{one.name} {one.number}" for one in PARCELS if one.lobe == lobe)

    yield "## Labels\n\nA pair of numbers is `Left-` and `Right-`.\n"
    regions = ((f"{n} {name}", structures(name)) for n, name in enumerate(REGIONS, 1))
    yield _table(("region", "structures"), regions)
    yield "A parcel's number has 1000 added on the left (`lh`), and 2000 on the right (`rh`).\n"
    yield _table(("lobe", "parcels"), ((lobe or "none", parcels(lobe)) for lobe in (*LOBES, None)))


def _sections() -> Iterator[str]:
    for measure in MEASURES.values():
        yield f"## {measure.name}.tsv\n"
        yield _table(("column", "meaning"), _columns(measure.columns))
        if measure.listing:
            title, columns = measure.listing
            yield _table((f"column of `{title}.tsv`", "meaning"), _columns(columns))
        names: dict[str, str] = {}  # Of files with one description, the first is the example.
        for one in measure.maps.values():
            names.setdefault(one.description, f"`{one.plain_suffix}{one.ending or '.nii.gz'}`")
        files = ((name, description) for description, name in names.items())
        yield _table(("file, after the scan's name", "content"), files)
    yield from _labels()


def page() -> str:
    """Return the page as it should be."""
    return PAGE.read_text("utf-8").partition(MARK)[0] + MARK + "\n" + "\n".join(_sections())


if __name__ == "__main__":
    PAGE.write_text(page(), "utf-8")
