"""Segment each reference scan once, however many benchmarks of a run need it."""

from functools import cache
from pathlib import Path

from benchmarks.common.cases import path_of
from segmic2t import Segmentation, segment
from segmic2t._types.packed import Packed


@cache
def _packed(path: Path) -> Packed[Segmentation]:
    return Packed(segment(path))


def segmented(scan: str | Path) -> Segmentation:
    """Return `segment`'s result for a path, or for a name such as "oasis/1000".

    Each call returns a new copy, so keep it in a variable to reuse its warp or thickness.
    """
    return _packed(path_of(scan) if isinstance(scan, str) else scan).open()
