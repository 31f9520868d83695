"""Write the part of files.md that follows from the registry of measures."""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from itertools import groupby
from pathlib import Path

from segmic2t._measures import MEASURES
from segmic2t._measures.base import Column, Map
from segmic2t._names import LOBES, PARCELS, REGIONS, STRUCTURES, TISSUES

PAGE = Path(__file__).with_name("files.md")
MARK = "<!-- The rest is written by make_files_page.py. -->\n"
_LONGEST_LIST = 8


def _bullets(items: Iterable[tuple[str, str]]) -> str:
    return "".join(f"- {name}: {text}\n" if text else f"- {name}\n" for name, text in items)


def _meaning(column: Column) -> str:
    """Return what a column's name does not say."""
    words = set(re.findall(r"\w+", column.meaning.lower())) - {"the", "ones"}
    if words <= set(column.name.lower().split("_")):
        return ""
    has_unit = not column.unit or column.name.endswith(("_ml", "_mm", "_percent"))
    return column.meaning if has_unit else f"{column.meaning}, in {column.unit}"


def _columns(columns: Sequence[Column]) -> Iterator[tuple[str, str]]:
    """Yield an item for each run of columns that mean the same."""
    for meaning, run in groupby(columns, _meaning):
        names = [f"`{column.name}`" for column in run]
        short = f"{names[0]} to {names[-1]}" if len(names) > _LONGEST_LIST else ", ".join(names)
        yield short, meaning


def _files(maps: Iterable[Map]) -> Iterator[tuple[str, str]]:
    """Yield an item for each set of files that differ only in their tissue, side or contrast."""
    names: dict[str, list[str]] = defaultdict(list)
    for one in maps:
        name, text = f"{one.plain_suffix}{one.ending or '.nii.gz'}", one.description
        if "hemi" in one.entities:
            name, text = re.sub("hemi-[LR]", "hemi-{L,R}", name), re.sub("(left|right) ", "", text)
        if (tissue := one.entities.get("label")) in TISSUES:
            text = text.replace(tissue, "That tissue" if text.startswith(tissue) else "that tissue")
        elif text in names:
            continue
        names[text].append(f"`{name}`")
    return ((", ".join(some), text) for text, some in names.items())


def _labels() -> Iterator[str]:
    def structures(region: str) -> str:
        kinds = dict.fromkeys(one.kind for one in STRUCTURES if one.region == region)
        return ", ".join(f"{one.name} {'/'.join(map(str, one.numbers))}" for one in kinds)

    def parcels(lobe: str | None) -> str:
        return ", ".join(f"{one.name} {one.number}" for one in PARCELS if one.lobe == lobe)

    yield "## Labels\n"
    yield "Tissues are 1 CSF, 2 GM and 3 WM. The regions hold these structures (left/right):\n"
    yield "".join(f"{n}. {name}: {structures(name)}\n" for n, name in enumerate(REGIONS, 1))
    yield "Parcels have 1000 added on the left (`lh`), and 2000 on the right (`rh`):\n"
    yield _bullets((lobe or "no lobe", parcels(lobe)) for lobe in (*LOBES, None))


def _sections() -> Iterator[str]:
    for measure in MEASURES.values():
        yield f"## {measure.name}.tsv\n"
        yield _bullets(_columns(measure.columns))
        if measure.listing:
            title, columns = measure.listing
            yield f"`{title}.tsv`:\n"
            yield _bullets(_columns(columns))
        yield "Files:\n"
        yield _bullets(_files(measure.maps.values()))
    yield from _labels()


def page() -> str:
    """Return the page as it should be."""
    return PAGE.read_text("utf-8").partition(MARK)[0] + MARK + "\n" + "\n".join(_sections())


if __name__ == "__main__":
    PAGE.write_text(page(), "utf-8")
