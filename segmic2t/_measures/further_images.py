"""The files of a visit's further images: each one on the first image's grid, and its transform."""

from functools import partial

import numpy as np

from .._io.formats import MAX_IMAGES
from .._io.write import itk_transform
from .._numerics.arrays import Array
from .._types.result import Further, Result
from .base import Map

_SUFFIXES = {"t1": "T1w", "t2": "T2w", "pd": "PDw", "flair": "FLAIR"}


def _further(result: Result, contrast: str, number: int) -> Further | None:
    alike = [one for one in result.others if one.contrast == contrast]
    return alike[number - 1] if len(alike) >= number else None


def _aligned(contrast: str, number: int, result: Result) -> Array | None:
    if (further := _further(result, contrast, number)) is None:
        return None
    return result.on_first(further.scan, further.scan.values).astype(np.float32, copy=False)


def _transform(contrast: str, number: int, result: Result) -> str | None:
    if (further := _further(result, contrast, number)) is None or not result.scan.grid.oriented:
        return None
    return itk_transform(np.linalg.inv(further.alignment))


def aligned_kind(contrast: str, number: int) -> str:
    """Return the key in `FURTHER_MAPS` of a contrast's further image. `number` counts from 1."""
    return f"aligned {contrast}{'' if number == 1 else number}"


def _maps(contrast: str, number: int) -> dict[str, Map]:
    suffix, count = _SUFFIXES[contrast], "" if number == 1 else str(number)
    return {
        aligned_kind(contrast, number): Map(
            "A further image, corrected and aligned to the first. Its suffix is its contrast",
            {"desc": f"aligned{count}"},
            suffix,
            partial(_aligned, contrast, number),
            {"SkullStripped": True},
        ),
        f"{aligned_kind(contrast, number)} transform": Map(
            "The rigid transform with which ITK or ANTs carries that further image to the first",
            {"from": f"{suffix}{count}", "to": "native", "mode": "image"},
            "xfm",
            partial(_transform, contrast, number),
            ending=".txt",
        ),
    }


#: A second image of one contrast is numbered 2, and so on.
FURTHER_MAPS = {
    kind: one
    for number in range(1, MAX_IMAGES)
    for contrast in reversed(_SUFFIXES)
    for kind, one in _maps(contrast, number).items()
}
