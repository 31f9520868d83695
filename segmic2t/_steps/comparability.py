"""Warn where two visits were scanned so differently that it could pass for change."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from .._numerics.tissues.guided_levels import GuidedLevels
from .._types.result import Result
from .._types.scan import Scan

# Ratios between two visits.
_OTHER_VOXELS, _OTHER_WEIGHTING = 1.25, 1.5
# Of the brain's volume.
_OTHER_COVERAGE = 0.03


@dataclass(frozen=True)
class Protocol:
    """How a visit's first image was scanned."""

    name: str
    contrast: str
    weighting: float  # The gap between GM and WM, over their mean.
    voxel_size: tuple[float, ...]
    covered_ml: float  # Of the shared mask.

    @classmethod
    def of(cls, scan: Scan, contrast: str, levels: GuidedLevels, covered_ml: float) -> "Protocol":
        grey, white = levels.cortex.centre, levels.white.centre
        weighting = 2 * abs(white - grey) / (white + grey)
        return cls(scan.name, contrast, weighting, tuple(sorted(scan.voxel_size)), covered_ml)


def _differs(first: object, second: object, ratio: float) -> bool:
    return bool(np.abs(np.log(np.divide(first, second))).max() > np.log(ratio))  # type: ignore[call-overload]


def _differences(later: Protocol, first: Protocol) -> Iterator[str]:
    if later.contrast != first.contrast:
        yield f"contrast ({later.contrast.upper()} against {first.contrast.upper()})"
    elif _differs(later.weighting + 1e-3, first.weighting + 1e-3, _OTHER_WEIGHTING):
        yield f"contrast ({later.weighting:.0%} between GM and WM, against {first.weighting:.0%})"
    if _differs(later.voxel_size, first.voxel_size, _OTHER_VOXELS):
        sizes = [" x ".join(f"{side:.2g}" for side in one.voxel_size) for one in (later, first)]
        yield f"voxel size ({sizes[0]} mm against {sizes[1]})"
    if _differs(later.covered_ml, first.covered_ml, 1 + _OTHER_COVERAGE):
        yield f"coverage ({later.covered_ml:,.0f} mL of brain against {first.covered_ml:,.0f})"


def warn_if_not_comparable(sample: Result, later: Protocol, first: Protocol) -> Result:
    """Note a warning on a visit that was scanned otherwise than the first."""
    if not (differences := list(_differences(later, first))):
        return sample
    return sample.warn(
        f"{later.name} differs from {first.name} in {' and in '.join(differences)}. That alone "
        "changes the volumes, so do not read their difference as a change of the brain."
    )
