"""What a measure declares, and the one rule for what is not measured."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from copy import deepcopy
from dataclasses import dataclass, field
from functools import wraps
from math import isfinite
from typing import Any, Self, TypeVar

import numpy as np

from .._numerics.arrays import Array
from .._numerics.space.resample import interpolate, moved
from .._numerics.threads import serial_blas
from .._types.result import Result

Found = TypeVar("Found")
CUT, LESIONED = "the scan does not hold all of it", "lesions lie in it"
UNCOVERED = "not all visits cover it"
#: What has a smaller share than this beyond what all visits cover counts as covered.
COVERED = 0.002
NO_ANATOMY = "the scan was segmented without anatomy"


class NotMeasuredError(ValueError):
    """A scan is not of the kind that a measure needs. The message is the reason."""


@dataclass(frozen=True)
class Column:
    """One number of a scan."""

    name: str
    unit: str
    meaning: str
    label: str = ""  # For a page. Left and right share one.
    side: str = ""  # "left" or "right".
    of_brain: bool = True  # Only those are followed over time and get norms, not an image's noise.


@dataclass(frozen=True)
class Map:
    """A file that is written for each scan."""

    description: str
    entities: Mapping[str, str]
    suffix: str | None  # None keeps the scan's own, which a plain name leaves out.
    # Gives an array that is cropped like the scan, an image on another grid, a text, or None.
    of: Callable[[Result], Any]
    metadata: Mapping[str, Any] = field(default_factory=dict)
    lookup: str | None = None  # The table of its labels.
    ending: str | None = None  # By default one that fits the input's.

    @property
    def holds_labels(self) -> bool:
        return self.suffix in ("dseg", "mask")

    @property
    def plain_suffix(self) -> str:
        """What it adds to a scan's name outside BIDS."""
        pairs = "".join(f"_{key}-{value}" for key, value in self.entities.items())
        return pairs + (f"_{self.suffix}" if self.suffix else "")


class Row(dict[str, float | None]):
    """A scan's numbers by column, with None for what is not measured.

    Attributes
    ----------
    reasons : dict
        Why each of those columns has no number.
    doubts : dict
        Why a column's number needs a look.
    """

    def __init__(self, values: Mapping[str, float | None] | Iterable[Any] = ()) -> None:
        super().__init__(values)
        self.reasons: dict[str, str] = {}
        self.doubts: dict[str, str] = {}
        self.entries: list[dict[str, Any]] = []  # The lines of the measure's listing.
        self.warnings: list[str] = []
        # Between visits: the numbers within what all of them cover, and those that say nothing.
        self.common: dict[str, float] = {}
        self.incomparable: dict[str, str] = {}

    def without(self, columns: Iterable[str], reason: str) -> Self:
        """Leave these columns empty. One that is so already keeps its reason."""
        for column in columns:
            self[column] = None
            self.reasons.setdefault(column, reason)
        return self

    def marked(self, cut: Iterable[str], lesioned: Iterable[str]) -> Self:
        """Give what is cut no number, lest it pass for small, and doubt what holds lesions."""
        self.doubts |= dict.fromkeys(lesioned, LESIONED)
        return self.without(cut, CUT)


@dataclass(frozen=True)
class Measure:
    """A row of numbers for each scan, which becomes the table NAME.tsv, and its files."""

    name: str
    columns: Sequence[Column]
    compute: Callable[[Result], Mapping[str, float | None]]  # May raise `NotMeasuredError`.
    methods: str  # Its sentences for a paper.
    maps: Mapping[str, Map] = field(default_factory=dict)  # By kinds that no other measure has.
    needs_anatomy: bool = True
    marks: bool = False  # Its table names the columns that are cut or hold lesions.
    listing: tuple[str, Sequence[Column]] | None = None  # A table with any number of lines a scan.
    references: Sequence[str] = ()

    def applies_to(self, result: Result) -> bool:
        return result.tissues.structures is not None or not self.needs_anatomy

    def empty_row(self, reason: str) -> Row:
        return Row().without((column.name for column in self.columns), reason)

    def _row(self, result: Result) -> Row:
        if result.no_volumes or not self.applies_to(result):
            return self.empty_row(result.no_volumes or NO_ANATOMY)
        try:
            with serial_blas():
                found = self.compute(result)
        except NotMeasuredError as error:
            return self.empty_row(str(error))
        row = Row((column.name, found.get(column.name)) for column in self.columns)
        vars(row).update(vars(found) if isinstance(found, Row) else {})
        unknown = [name for name, value in row.items() if value is None or not isfinite(value)]
        if result.visit and result.visit.obstacle:
            row.incomparable = dict.fromkeys(row, result.visit.obstacle)
        return row.without(unknown, "it cannot be measured in this scan")

    def row(self, result: Result) -> Row:
        """Return the row that Python, the transformers and the files all give."""
        if (key := f"row of {self.name}") not in result.derived:
            result.derived[key] = self._row(result)
        return deepcopy(result.derived[key])


def on_demand(work: Callable[[Result], Found]) -> Callable[[Result], Found]:
    """Let a function of a result run once, when it is first asked for."""

    @wraps(work)
    def once(result: Result) -> Found:
        if (key := f"{work.__module__}.{work.__name__}") not in result.derived:
            with serial_blas():
                result.derived[key] = work(result)
        return result.derived[key]

    return once


@on_demand
def coverage(result: Result) -> Array | None:
    """Return 1 in the voxels that all visits cover, or None if they all cover the whole brain."""
    if result.visit is None or (covered := result.visit.person.coverage) is None:
        return None
    grid, matrix = result.visit.grid, result.visit.to_template.matrix @ result.scan.affine
    points = moved(matrix @ grid.to_image, np.indices(grid.shape).reshape(3, -1))
    return grid.enlarge(interpolate(covered[None], points)[0].reshape(1, *grid.shape))[0]


def uncovered(labels: Any, weights: Array) -> list[int]:
    """Return the labels that reach beyond what all visits cover."""
    sizes, outside = (np.bincount(labels.ravel(), one) for one in (None, 1 - weights.ravel()))
    return np.flatnonzero(outside > COVERED * sizes).tolist()


def lookup_table(rows: Iterable[Sequence[object]], *columns: str) -> str:
    """Return the text of a label image's table, as BIDS has it."""
    return "".join("\t".join(map(str, row)) + "\n" for row in (("index", "name", *columns), *rows))
