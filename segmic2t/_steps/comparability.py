"""Say where two visits were scanned so differently that it could pass for change."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from .._numerics.arrays import Array
from .._types.result import Result

# Ratios between two visits.
_OTHER_VOXELS, _OTHER_WEIGHTING, _OTHER_BLUR, _OTHER_RIPPLE = 1.25, 1.5, 1.25, 1.6
# Of the skull's volume, and of any of its lengths. One patient's visits differed by 0.7 and 1 %.
_OTHER_SIZE, _OTHER_LENGTH = 0.02, 0.025


@dataclass(frozen=True)
class Protocol:
    """How a visit's first image was scanned."""

    name: str
    contrast: str
    weighting: float  # The gap between GM and WM, over their mean.
    voxel_size: tuple[float, ...]
    blur: tuple[float, ...]
    ripple: float

    @classmethod
    def of(cls, result: Result, weighting: float) -> "Protocol":
        scan, tissues = result.first, result.tissues
        assert tissues.levels is not None
        sizes, blur = (tuple(sorted(one)) for one in (scan.voxel_size, tissues.levels.blur))
        # Less than this is noise, which moves no volume.
        return cls(
            scan.name, result.contrast, weighting, sizes, blur, max(0.04, tissues.ripple or 0)
        )


def _differs(first: object, second: object, ratio: float) -> bool:
    return bool(np.abs(np.log(np.divide(first, second))).max() > np.log(ratio))  # type: ignore[call-overload]


def _against(later: tuple[float, ...], first: tuple[float, ...]) -> str:
    return " mm against ".join(" x ".join(f"{side:.2g}" for side in one) for one in (later, first))


def differences(later: Protocol, first: Protocol, stretches: Array) -> Iterator[str]:
    """Name what differs. The `stretches` say how many times as long the later skull is."""
    if later.contrast != first.contrast:
        yield f"contrast ({later.contrast.upper()} against {first.contrast.upper()})"
    elif _differs(later.weighting + 1e-3, first.weighting + 1e-3, _OTHER_WEIGHTING):
        yield f"contrast ({later.weighting:.0%} between GM and WM, against {first.weighting:.0%})"
    if _differs(later.voxel_size, first.voxel_size, _OTHER_VOXELS):
        yield f"voxel size ({_against(later.voxel_size, first.voxel_size)})"
    elif later.contrast == first.contrast and _differs(later.blur, first.blur, _OTHER_BLUR):
        yield f"blur ({_against(later.blur, first.blur)}), as from motion or thicker slices"
    elif later.contrast == first.contrast and _differs(later.ripple, first.ripple, _OTHER_RIPPLE):
        yield f"ripples in the WM ({later.ripple:.0%} against {first.ripple:.0%}), as from motion"
    if _differs(stretches.prod(), 1, 1 + _OTHER_SIZE) or _differs(stretches, 1, 1 + _OTHER_LENGTH):
        yield (
            f"the size of the skull ({stretches.prod() - 1:+.1%}), as from a scanner's distortion, "
            "a wrong slice spacing or a child's growth"
        )
