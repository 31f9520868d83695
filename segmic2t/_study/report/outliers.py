"""Say how far each scan's figures lie from the study's, in robust standard deviations."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ..._names import SHAPES, Part
from ..._numerics.arrays import Array

#: The fewest scans of one kind that are compared with each other.
LEAST_SCANS = 5
# As Iglewicz and Hoaglin advise. About 3 in 1,000 normal values pass it, in a study of 35.
_FAR, _ENOUGH_SCANS = 3.5, 35

Columns = Callable[[str], Array]


def limit_for(count: int) -> float:
    """Return the distance of an outlier. Few scans give a rough spread, so the limit widens.

    In simulation, this lets 3 to 7 in 1,000 normal values pass, from 6 scans to 40.
    """
    return round(_FAR * max(1, (1 + 6 / (count - 2)) / (1 + 6 / (_ENOUGH_SCANS - 2))), 1)


@dataclass(frozen=True)
class _Figure:
    """A positive figure. Scans are compared by its logarithm."""

    name: str
    unit: str
    of: Callable[[Columns], Array]
    bad_side: int = 0  # A cleaner image than the others' is no reason to look at it.


def _column(name: str, unit: str, column: str, bad_side: int = 0) -> _Figure:
    return _Figure(name, unit, lambda get: get(column), bad_side)


def _share(name: str, *columns: str) -> _Figure:
    """Leave the head's size out, or a large head would be unusual in everything."""
    return _Figure(
        f"Share of {name}",
        "% of the total",
        lambda get: 100 * sum(map(get, columns)) / get("total_ml"),
    )


def _asymmetry(name: str, left: str, right: str) -> _Figure:
    return _Figure(
        f"{name.capitalize()}, left against right,",
        "%",
        lambda get: 100 * get(left) / np.maximum(get(right), 1e-3),
    )


_PAIRS = {
    shape.name.lower().replace("-", " "): (f"Left-{shape.name}", f"Right-{shape.name}")
    for shape in SHAPES
    if shape.part in (Part.DEEP_NUCLEI, Part.CORTEX) or shape.name == "Lateral-Ventricle"
}
_FIGURES = (
    _column("Total volume (CSF + GM + WM)", "mL", "total_ml"),
    *(_share(tissue, f"{tissue}_ml") for tissue in ("CSF", "GM", "WM")),
    _share("the cerebellum", "cerebellum_ml"),
    *(_share(f"the {name}", *pair) for name, pair in _PAIRS.items() if name != "cerebral cortex"),
    *(_asymmetry(name, *pair) for name, pair in _PAIRS.items()),
    _Figure(
        "Cortical thickness",
        "mm",
        lambda get: (get("lh_MeanThickness_thickness") + get("rh_MeanThickness_thickness")) / 2,
    ),
    _column("Noise", "%", "noise_percent", 1),
    _column("The ripple in WM, which motion raises,", "%", "motion_percent", 1),
    _column("GM-WM contrast", "%", "gm_wm_contrast_percent", -1),
    _column("Bias field", "%", "field_percent", 1),
)


@dataclass(frozen=True)
class Standing:
    """How one scan compares with those of its kind."""

    distance: float  # The root mean square of its three farthest figures.
    outlying: bool
    reasons: list[str]  # On its figures beyond the limit, or else on its farthest one.
    limit: float


def _distances(values: Array) -> tuple[Array, float]:
    """Return signed distances from the median, which are 0 where unknown, and the median."""
    logs = np.log(np.maximum(values, 1e-3))
    offsets = logs - (centre := np.nanmedian(logs))
    # If most scans are copies of one, the median deviation is 0, and the mean stands in.
    spread = 1.4826 * np.nanmedian(np.abs(offsets)) or 1.2533 * np.nanmean(np.abs(offsets))
    return np.nan_to_num(offsets / (spread or 1)), float(np.exp(centre))


def _compare(rows: Sequence[Mapping[str, float | None]]) -> list[Standing]:
    def get(column: str) -> Array:
        return np.array([row.get(column) for row in rows], float)

    compared, table = [], []
    for figure in _FIGURES:
        if (count := np.count_nonzero(np.isfinite(values := figure.of(get)))) >= LEAST_SCANS:
            signed, median = _distances(values)
            table.append(np.where(signed * figure.bad_side < 0, 0, signed))
            compared.append((figure, values, median, limit_for(int(count))))

    def sentence(scan: int, number: int) -> str:
        (figure, values, median, _), distance = compared[number], table[number][scan]
        return (
            f"{figure.name} is {values[scan]:.4g} {figure.unit}: {abs(distance):.1f} robust SD "
            f"{'above' if distance > 0 else 'below'} the median of {median:.4g}."
        )

    standings = []
    for scan, distances in enumerate(np.abs(table).T):
        order = np.argsort(-distances, kind="stable")
        beyond = [number for number in order if distances[number] > compared[number][-1]]
        named = beyond[:5] or [number for number in order[:1] if distances[number] >= 0.05]
        distance = float(np.sqrt(np.mean(distances[order[:3]] ** 2)))
        reasons = [sentence(scan, number) for number in named]
        standings.append(Standing(distance, bool(beyond), reasons, limit_for(len(rows))))
    return standings


def compare(
    rows: Mapping[str, Mapping[str, float | None]], kinds: Mapping[str, Hashable]
) -> dict[str, Standing]:
    """Compare scans of one kind with each other. A scan with too few of its kind is left out."""
    groups = defaultdict(list)
    for name, row in rows.items():
        if row.get("total_ml"):
            groups[kinds[name]].append(name)
    return {
        name: standing
        for names in groups.values()
        if len(names) >= LEAST_SCANS
        for name, standing in zip(names, _compare([rows[name] for name in names]), strict=True)
    }
