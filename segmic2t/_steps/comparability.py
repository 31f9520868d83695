"""Say where two visits were scanned so differently that it could pass for change."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from .._numerics.arrays import Array
from .._numerics.tissues.guided import Channel
from .._types.scan import Scan

# Ratios between two visits.
_OTHER_VOXELS, _OTHER_WEIGHTING, _OTHER_BLUR = 1.25, 1.5, 1.25
# Of the skull's volume, and of any of its lengths. Real rescans differed by a third of these.
_OTHER_SIZE, _OTHER_LENGTH = 0.02, 0.025


@dataclass(frozen=True)
class Protocol:
    """How a visit's first image was scanned."""

    name: str
    contrast: str
    weighting: float  # The gap between GM and WM, over their mean.
    voxel_size: tuple[float, ...]
    blur: tuple[float, ...]

    @classmethod
    def of(cls, scan: Scan, channel: Channel, weighting: float) -> "Protocol":
        sizes, blur = (tuple(sorted(one)) for one in (scan.voxel_size, channel.levels.blur))
        return cls(scan.name, channel.contrast, weighting, sizes, blur)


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
    if _differs(stretches.prod(), 1, 1 + _OTHER_SIZE) or _differs(stretches, 1, 1 + _OTHER_LENGTH):
        yield (
            f"the size of the skull ({stretches.prod() - 1:+.1%}), as from a scanner's distortion, "
            "a wrong slice spacing or a child's growth"
        )
