"""Decide how far two visits can be compared, from how they were scanned."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from .._messages import Message
from .._names import GM, WM
from .._numerics.visits.skull import SkullFit
from .._types.result import Result

# Ratios of two visits' voxel sizes. Up to the first they count as equal, and up to the second the
# sharper scan is blurred to match.
_SAME_VOXEL_RATIO, _MAX_VOXEL_RATIO = 1.1, 2.05
_MAX_WEIGHTING_RATIO, _MAX_BLUR_RATIO, _MAX_RIPPLE_RATIO = 1.5, 1.25, 1.6
_MIN_RIPPLE = 0.04  # A smaller motion artefact cannot be told from noise.
#: In thicker slices, most voxels of the cortex mix tissues.
THICK_MM = 2.05
# A larger ratio of the two skulls' volumes is still corrected, but with a warning.
_USUAL_DRIFT = 1.02
# Larger ratios of the skulls' volumes, or of their lengths, are too much for scanner drift.
_MAX_DRIFT, _MAX_STRETCH = 1.05, 1.03
_MAX_DISTORTION_MM = 0.5
# The largest difference in GM's intensity that the registration can correct, on a scale from CSF
# (0) to WM (1). Rescans on one scanner differ by up to 0.011, and a gamma of 1.2 makes 0.025.
# A pair from two scanners differs by 0.046, which biases the change.
_MAX_GM_INTENSITY_DIFFERENCE = 0.035


@dataclass(frozen=True)
class Protocol:
    """How a visit's first image was scanned."""

    name: str
    contrast: str
    weighting: float  # The difference between GM and WM intensity, divided by their mean.
    voxel_size: tuple[float, ...]  # In ascending order, as is `blur`.
    blur: tuple[float, ...]
    ripple: float  # The strength of motion artefacts in the WM.
    is_enhanced: bool  # Its vessels are bright, as after gadolinium.

    @classmethod
    def of(cls, result: Result) -> "Protocol":
        scan, tissues = result.scan, result.tissues
        assert tissues.levels is not None
        values, labels = scan.values.ravel()[::7], tissues.labels.ravel()[::7]
        grey, white = (float(np.median(values[labels == label])) for label in (GM, WM))
        return cls(
            scan.name,
            result.contrast,
            2 * abs(white - grey) / (white + grey),
            tuple(sorted(scan.voxel_size)),
            tuple(sorted(tissues.levels.blur)),
            max(_MIN_RIPPLE, tissues.ripple or 0),
            any(warning.code == "enhanced_vessels" for warning in result.warnings),
        )


def _differ(first: ArrayLike, second: ArrayLike, ratio: float) -> bool:
    return bool(np.abs(np.log(np.divide(first, second))).max() > np.log(ratio))


def _other_voxels(later: Protocol, first: Protocol) -> Message:
    return Message("other_voxels", later=list(later.voxel_size), first=list(first.voxel_size))


def blocking_difference(later: Protocol, first: Protocol) -> Message | None:
    """Return a difference that keeps two scans from being registered."""
    if later.contrast != first.contrast:
        return Message("other_contrast", later=later.contrast.upper(), first=first.contrast.upper())
    if later.is_enhanced != first.is_enhanced:
        return Message("other_enhancement")
    if _differ(later.voxel_size[-1], first.voxel_size[-1], _MAX_VOXEL_RATIO):
        return _other_voxels(later, first)
    return None


def skull_mismatch(skull: SkullFit) -> Message | None:
    """Return a difference between two skulls that is too large for a scanner's drift."""
    if _differ(skull.volume_ratio, 1, _MAX_DRIFT) or _differ(skull.stretches, 1, _MAX_STRETCH):
        return Message("other_skull_size", change=skull.volume_ratio - 1)
    return None


def limitations(
    later: Protocol, first: Protocol, distortion_mm: float, gm_intensities: tuple[float, float]
) -> Iterator[Message]:
    """Yield the differences that shift low-contrast tissue borders or the brain's edge.

    `gm_intensities` are those that the registration found in the later and in the first scan.
    """
    if distortion_mm > _MAX_DISTORTION_MM:
        yield Message("other_skull_shape", distortion_mm=distortion_mm)
    if _differ(later.weighting + 1e-3, first.weighting + 1e-3, _MAX_WEIGHTING_RATIO):
        yield Message("other_weighting", later=later.weighting, first=first.weighting)
    elif (
        first.contrast == "t1"
        and abs(gm_intensities[0] - gm_intensities[1]) > _MAX_GM_INTENSITY_DIFFERENCE
    ):
        yield Message("other_grey_level", later=gm_intensities[0], first=gm_intensities[1])
    if _differ(later.voxel_size, first.voxel_size, _SAME_VOXEL_RATIO):
        if max(*later.voxel_size, *first.voxel_size) > THICK_MM:
            yield _other_voxels(later, first)
    elif _differ(later.blur, first.blur, _MAX_BLUR_RATIO):
        yield Message("other_blur", later=list(later.blur), first=list(first.blur))
    elif _differ(later.ripple, first.ripple, _MAX_RIPPLE_RATIO):
        yield Message("other_ripple", later=later.ripple, first=first.ripple)


def corrections(later: Protocol, first: Protocol, scale: float) -> Iterator[Message]:
    """Yield the unusual differences that are corrected. `scale` is the ratio of the skulls."""
    if _differ(later.voxel_size, first.voxel_size, _SAME_VOXEL_RATIO):
        yield _other_voxels(later, first)
    if _differ(scale, 1, _USUAL_DRIFT):
        yield Message("other_skull_size", change=scale - 1)
