"""What a measure declares, and how its row and its files are made."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from copy import deepcopy
from dataclasses import dataclass, field
from functools import partial, wraps
from math import isfinite
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from .._io.write import write_image, write_map
from .._messages import Message
from .._numerics.threads import serial_blas
from .._pictures.overlays import Overlay
from .._types.result import Result
from .row import NotMeasuredError, Row

Found = TypeVar("Found")
Writer = Callable[[Path], None]
WITHOUT_ANATOMY = Message("no_anatomy")


def _write_uncompressed(content: Any, path: Path) -> None:
    path.write_bytes(content.encode() if isinstance(content, str) else content.to_bytes())


@dataclass(frozen=True)
class Column:
    """One column of a measure's table."""

    name: str
    unit: str
    meaning: str
    label: str = ""  # Its name in the report. Left and right share one.
    side: str = ""  # "left" or "right".
    of_brain: bool = True  # False for quality figures, which get no change over time or norms.
    appended: bool = False  # In a listing, it follows the columns that name the participant.


@dataclass(frozen=True)
class Map:
    """A file that is written for each scan."""

    description: str
    entities: Mapping[str, str]
    suffix: str | None  # None keeps the scan's own suffix, which is omitted outside BIDS.
    # Returns the content: an array that is cropped like the scan, a NIfTI image on another grid,
    # a GIFTI image or a text. None means that this scan has no such file.
    of: Callable[[Result], Any]
    metadata: Mapping[str, Any] = field(default_factory=dict)
    lookup: str | None = None  # The text of its lookup table of labels.
    ending: str | None = None  # By default one that suits the input's format.
    # The kind of another map with the same `lookup`. In BIDS it inherits that one's table.
    shares_lookup_with: str | None = None

    def writer(self, result: Result, final_name: str) -> Writer | None:
        """Return a function that writes the file to a path, or None if the scan has no such file.

        The path may be a temporary one, so `final_name` decides the format.
        """
        if (content := self.of(result)) is None:
            return None
        if isinstance(content, np.ndarray):
            return partial(write_map, content, result.scan, final_name)
        if final_name.endswith(".gz"):
            return partial(write_image, content)
        return partial(_write_uncompressed, content)

    @property
    def holds_labels(self) -> bool:
        return self.suffix in ("dseg", "mask")

    @property
    def plain_suffix(self) -> str:
        """The text that follows the scan's name outside BIDS."""
        pairs = "".join(f"_{key}-{value}" for key, value in self.entities.items())
        return pairs + (f"_{self.suffix}" if self.suffix else "")


@dataclass(frozen=True)
class Measure:
    """A row of numbers for each scan, which becomes the table NAME.tsv, and its files."""

    name: str
    columns: Sequence[Column]
    compute: Callable[[Result], Mapping[str, float | None]]  # May raise `NotMeasuredError`.
    methods: str  # Its sentences for a paper's methods section.
    maps: Mapping[str, Map] = field(default_factory=dict)  # By kind, unique across measures.
    needs_anatomy: bool = True
    marks: bool = False  # Whether its table lists the regions that are cut or contain lesions.
    listing: tuple[str, Sequence[Column]] | None = None  # A table with several rows for each scan.
    references: Sequence[str] = ()
    # What the report draws over the slices. It is empty if the scan has nothing to draw.
    overlays: Callable[[Result], Sequence[Overlay]] = lambda result: ()
    by_default: bool = True  # Otherwise it is made only if it is named, or with "all".
    # Raises ImportError, saying what to install, if an optional dependency is missing.
    check_installed: Callable[[], None] = lambda: None

    def applies_to(self, result: Result) -> bool:
        return result.tissues.structures is not None or not self.needs_anatomy

    def empty_row(self, reason: Message | str) -> Row:
        return Row().without((column.name for column in self.columns), reason)

    def _row(self, result: Result) -> Row:
        if result.no_volumes or not self.applies_to(result):
            return self.empty_row(result.no_volumes or WITHOUT_ANATOMY)
        try:
            with serial_blas():
                found = self.compute(result)
        except NotMeasuredError as error:
            return self.empty_row(error.reason)
        row = Row((column.name, found.get(column.name)) for column in self.columns)
        if isinstance(found, Row):  # Keep its reasons, caveats and listing.
            vars(row).update(vars(found))
        unknown = [name for name, value in row.items() if value is None or not isfinite(value)]
        return row.without(unknown, Message("not_measurable"))

    def row(self, result: Result) -> Row:
        """Return the row that Python, the transformers and the files all give."""
        if self.remembered(result) is None:
            self.remember(result, self._row(result))
        return deepcopy(result.derived[f"row of {self.name}"])

    def remember(self, result: Result, row: Row) -> None:
        """Make `row` the result's row of this measure, as when it was read from a record."""
        result.derived[f"row of {self.name}"] = row

    def remembered(self, result: Result) -> Row | None:
        """Return the result's row if it has one already. Do not modify it."""
        return result.derived.get(f"row of {self.name}")


def _cached(
    work: Callable[[Result], Found], cache_of: Callable[[Result], dict[str, Any]]
) -> Callable[[Result], Found]:
    @wraps(work)
    def once(result: Result) -> Found:
        key, cache = f"{work.__module__}.{work.__name__}", cache_of(result)
        if key not in cache:
            with serial_blas():
                cache[key] = work(result)
        return cache[key]

    return once


def on_demand(work: Callable[[Result], Found]) -> Callable[[Result], Found]:
    """Cache a function of a result in that result, so that it runs at most once."""
    return _cached(work, lambda result: result.derived)


def _reference_cache(result: Result) -> dict[str, Any]:
    """Return the cache that a reference visit shares with the others, or else the result's own."""
    visit = result.visit
    if visit and visit.is_reference and visit.person.reference:
        return visit.person.reference.derived
    return result.derived


def on_demand_shared(work: Callable[[Result], Found]) -> Callable[[Result], Found]:
    """Like `on_demand`, but a reference visit's value also serves the person's other visits.

    The function must not depend on `result.visit`.
    """
    return _cached(work, _reference_cache)


def lookup_table(rows: Iterable[Sequence[object]], *columns: str) -> str:
    """Return the text of a label image's table, in BIDS's format."""
    return "".join("\t".join(map(str, row)) + "\n" for row in (("index", "name", *columns), *rows))
