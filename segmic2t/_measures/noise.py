"""How much a rescan alone changes each measure, and which changes exceed that.

`python -m benchmarks.visits.noise` fits the limits. They are 95 % limits of agreement.
"""

import json
from collections.abc import Sequence
from functools import cache
from math import hypot
from pathlib import Path
from typing import Any

import numpy as np
from scipy.special import stdtr, stdtrit

from .base import Column

LIMITS = Path(__file__).with_name("rescan_noise.json")
# For results of releases up to 0.4.0, which subtracted two segmentations.
_EARLIER_LIMITS = LIMITS.with_name("rescan_noise_by_subtraction.json")
#: The classes of T1 scans that have limits, by their longest voxel edge in mm.
RESOLUTIONS = {"fine": 1.35, "coarse": 2.05}
#: By unit: the power of the volume's factor by which a value grows if the scan is scaled.
SCALE_POWERS = {"mL": 1.0, "mm2": 2 / 3, "mm": 1 / 3}
ALPHA = 0.05


@cache
def _read(path: Path) -> dict[str, Any]:
    return dict(json.loads(path.read_bytes()))


def noise_limit(
    column: Column, baseline: float, contrast: str, voxel_mm: float, scale_corrected: bool
) -> float | None:
    """Return the limit of a change in the column's unit, or None if none is known."""
    limits = _read(LIMITS)
    resolution = next((name for name, most in RESOLUTIONS.items() if voxel_mm < most), None)
    if resolution and column.name in limits["lesions"]:
        least, percent = limits["lesions"][column.name], limits["lesions_percent"]
        return float(max(least, percent * baseline / 100))
    if resolution is None or contrast != "t1" or column.name not in limits[resolution]:
        return None
    scale = limits["scale"][resolution]["corrected" if scale_corrected else "uncorrected"]
    percent = hypot(limits[resolution][column.name], SCALE_POWERS[column.unit] * scale)
    return percent * baseline / 100


def earlier_noise_limit(
    column: Column, baseline: float, contrast: str, voxel_mm: float
) -> float | None:
    """Return the limit that release 0.4.0 gave its own results."""
    percent, least = (_read(_EARLIER_LIMITS)[k].get(column.name) for k in ("percent", "absolute"))
    if percent and least is not None:
        return float(max(least, percent * baseline / 100))
    known = percent and contrast == "t1" and voxel_mm < RESOLUTIONS["coarse"]
    return percent * baseline / 100 if known else None


def beyond_noise_adjusted(
    ratios: Sequence[float], degrees_of_freedom: float | None = None
) -> list[bool]:
    """Return which changes, each divided by its limit, are significant when tested together.

    This is Holm's procedure, so 19 of 20 rescans show none. Rescans have heavier tails than a
    normal distribution, which Student's t with few `degrees_of_freedom` allows for.
    """
    degrees_of_freedom = degrees_of_freedom or _read(LIMITS)["degrees_of_freedom"]
    t_at_limit = stdtrit(degrees_of_freedom, ALPHA / 2)  # Negative, as it is the lower tail's.
    p_values = 2 * stdtr(degrees_of_freedom, np.abs(ratios) * t_at_limit)
    order, significant = np.argsort(p_values), np.zeros(len(ratios), bool)
    passed = p_values[order] < ALPHA / np.arange(len(ratios), 0, -1)
    significant[order] = np.logical_and.accumulate(passed)
    return list(significant.tolist())
