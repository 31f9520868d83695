"""Find outliers: how far each scan lies from the study's median, in robust standard deviations."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ..._names import STRUCTURE_KINDS, Part
from ..._numerics.arrays import Array

#: The fewest scans of one kind that are compared with each other.
MIN_SCANS = 5
# Iglewicz and Hoaglin's limit. In a study of 35, about 3 in 1,000 normal values exceed it.
_OUTLIER_LIMIT, _LARGE_STUDY = 3.5, 35

ColumnReader = Callable[[str], Array]


def limit_for(count: int) -> float:
    """Return the outlier limit. It is wider for few scans, whose spread is poorly estimated.

    In simulation, 3 to 7 in 1,000 normal values exceed it, for 6 to 40 scans.
    """
    return round(_OUTLIER_LIMIT * max(1, (1 + 6 / (count - 2)) / (1 + 6 / (_LARGE_STUDY - 2))), 1)


@dataclass(frozen=True)
class _Feature:
    """A positive quantity. Scans are compared by its logarithm."""

    name: str
    unit: str
    of: Callable[[ColumnReader], Array]
    worse_direction: int = 0  # 1 if only high values are suspect, -1 if only low ones are.


def _column(name: str, unit: str, column: str, worse_direction: int = 0) -> _Feature:
    return _Feature(name, unit, lambda get: get(column), worse_direction)


def _share(name: str, *columns: str) -> _Feature:
    """Divide by the total volume, or a large head would be an outlier in every feature."""
    return _Feature(
        f"Share of {name}",
        "% of the total",
        lambda get: 100 * sum(map(get, columns)) / get("total_ml"),
    )


def _asymmetry(name: str, left: str, right: str) -> _Feature:
    return _Feature(
        f"{name.capitalize()}, left against right,",
        "%",
        lambda get: 100 * get(left) / np.maximum(get(right), 1e-3),
    )


_PAIRS = {
    kind.name.lower().replace("-", " "): (f"Left-{kind.name}", f"Right-{kind.name}")
    for kind in STRUCTURE_KINDS
    if kind.part in (Part.DEEP_NUCLEI, Part.CORTEX) or kind.name == "Lateral-Ventricle"
}
_FEATURES = (
    _column("Total volume (CSF + GM + WM)", "mL", "total_ml"),
    *(_share(tissue, f"{tissue}_ml") for tissue in ("CSF", "GM", "WM")),
    _share("the cerebellum", "cerebellum_ml"),
    *(_share(f"the {name}", *pair) for name, pair in _PAIRS.items() if name != "cerebral cortex"),
    *(_asymmetry(name, *pair) for name, pair in _PAIRS.items()),
    _Feature(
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
class Comparison:
    """How one scan compares with those of its kind."""

    distance: float  # The root mean square of its three most extreme features.
    outlying: bool
    reasons: list[str]  # For its features beyond the limit, or else its most extreme one.
    limit: float


def _distances(values: Array) -> tuple[Array, float]:
    """Return signed distances from the median, which are 0 where unknown, and the median."""
    logs = np.log(np.maximum(values, 1e-3))
    offsets = logs - (centre := np.nanmedian(logs))
    # If most scans are copies of one, the median deviation is 0, so the mean deviation is used.
    spread = 1.4826 * np.nanmedian(np.abs(offsets)) or 1.2533 * np.nanmean(np.abs(offsets))
    return np.nan_to_num(offsets / (spread or 1)), float(np.exp(centre))


def _compare(rows: Sequence[Mapping[str, float | None]]) -> list[Comparison]:
    def get(column: str) -> Array:
        return np.array([row.get(column) for row in rows], float)

    compared, table = [], []
    for feature in _FEATURES:
        if (count := np.count_nonzero(np.isfinite(values := feature.of(get)))) >= MIN_SCANS:
            signed, median = _distances(values)
            table.append(np.where(signed * feature.worse_direction < 0, 0, signed))
            compared.append((feature, values, median, limit_for(int(count))))

    def sentence(scan: int, number: int) -> str:
        (feature, values, median, _), distance = compared[number], table[number][scan]
        return (
            f"{feature.name} is {values[scan]:.4g} {feature.unit}: {abs(distance):.1f} robust SD "
            f"{'above' if distance > 0 else 'below'} the median of {median:.4g}."
        )

    comparisons = []
    for scan, distances in enumerate(np.abs(table).T):
        order = np.argsort(-distances, kind="stable")
        beyond = [number for number in order if distances[number] > compared[number][-1]]
        named = beyond[:5] or [number for number in order[:1] if distances[number] >= 0.05]
        distance = float(np.sqrt(np.mean(distances[order[:3]] ** 2)))
        reasons = [sentence(scan, number) for number in named]
        comparisons.append(Comparison(distance, bool(beyond), reasons, limit_for(len(rows))))
    return comparisons


def compare(
    rows: Mapping[str, Mapping[str, float | None]], kinds: Mapping[str, Hashable]
) -> dict[str, Comparison]:
    """Compare scans of one kind with each other. A scan with too few of its kind is left out."""
    groups = defaultdict(list)
    for name, row in rows.items():
        if row.get("total_ml"):
            groups[kinds[name]].append(name)
    return {
        name: comparison
        for names in groups.values()
        if len(names) >= MIN_SCANS
        for name, comparison in zip(names, _compare([rows[name] for name in names]), strict=True)
    }
