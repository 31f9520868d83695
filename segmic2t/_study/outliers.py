"""Find the scans whose figures lie far from the study's."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from .._names import SHAPES, Part
from .tables import Line as Row

# In robust standard deviations, as Iglewicz and Hoaglin advise.
_FAR = 3.5
_LEAST_SCANS = 5


@dataclass(frozen=True)
class _Figure:
    """A positive figure. Scans are compared by its logarithm."""

    name: str
    unit: str
    of: Callable[[Any], float | None]
    # Healthy people and good scans differ by this much, however alike a study's are.
    least_spread: float
    only_high: bool = False


def _share(tissue: str) -> Callable[[Any], float]:
    return lambda row: 100 * row[f"{tissue}_ml"] / row["total_ml"]


#: The paired structures whose size and asymmetry are watched and plotted.
WATCHED = tuple(
    shape.name
    for shape in SHAPES
    if shape.part == Part.DEEP_NUCLEI
    or shape.name in ("Hippocampus", "Amygdala", "Lateral-Ventricle")
)


def both_sides(row: Any, shape: str) -> float | None:
    """Return a structure's volume, left and right together."""
    left, right = row[f"Left-{shape}"], row[f"Right-{shape}"]
    return None if left is None or right is None else left + right


def left_to_right(row: Any, shape: str) -> float | None:
    """Return the left structure's volume in per cent of the right one's."""
    if both_sides(row, shape) is None:
        return None
    return 100 * row[f"Left-{shape}"] / max(row[f"Right-{shape}"], 1e-3)


def _of_structure(shape: str) -> tuple[_Figure, _Figure]:
    size, asymmetry = (0.45, 0.2) if shape == "Lateral-Ventricle" else (0.12, 0.07)
    return (
        _Figure(shape, "mL", partial(both_sides, shape=shape), size),
        _Figure(
            f"{shape}, left against right,", "%", partial(left_to_right, shape=shape), asymmetry
        ),
    )


_FIGURES = (
    _Figure("Brain volume", "mL", lambda row: row["total_ml"], 0.09),
    _Figure("Share of CSF", "%", _share("CSF"), 0.2),
    _Figure("Share of GM", "%", _share("GM"), 0.06),
    _Figure("Share of WM", "%", _share("WM"), 0.06),
    _Figure("Cerebellum", "mL", lambda row: row["cerebellum_ml"], 0.12),
    _Figure("Noise", "%", lambda row: row["noise_percent"], 0.2, only_high=True),
    _Figure("GM-WM contrast", "%", lambda row: row["gm_wm_contrast_percent"], 0.15),
    _Figure("Bias field", "%", lambda row: row["field_percent"], 0.35, only_high=True),
    *(figure for shape in WATCHED for figure in _of_structure(shape)),
)


def find_outliers(rows: Sequence[Row]) -> dict[int, list[tuple[float, str]]]:
    """Return by row number how far each outlying figure lies, and a sentence on it.

    A scan is compared with those of its own contrast.
    """
    groups, found = defaultdict(list), defaultdict(list)
    for number, row in enumerate(rows):
        if row["total_ml"] is not None:
            groups[row["contrast"]].append(number)
    for members in groups.values():
        for figure in _FIGURES:
            values = {n: value for n in members if (value := figure.of(rows[n])) is not None}
            if len(values) < _LEAST_SCANS:
                continue
            logs = np.log(np.maximum(list(values.values()), 1e-3))
            centre = np.median(logs)
            spread = max(1.4826 * np.median(np.abs(logs - centre)), figure.least_spread)
            for (number, value), score in zip(
                values.items(), (logs - centre) / spread, strict=True
            ):
                if score > _FAR or (score < -_FAR and not figure.only_high):
                    sentence = (
                        f"{figure.name} is {value:.4g} {figure.unit}, where the study's median is "
                        f"{np.exp(centre):.4g} {figure.unit}."
                    )
                    found[number].append((abs(float(score)), sentence))
    return found
