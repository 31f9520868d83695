"""The network's view of a scan, or the reason why it has none."""

from typing import NoReturn

import numpy as np

from .._io.limits import ImageError
from .._io.scan import Scan
from .._numerics.anatomy.frame import Orientation
from .._numerics.anatomy.judge import doubt_about_brain, doubt_about_size
from .._numerics.anatomy.network import Survey, survey


class NoAnatomyError(ImageError):
    """An image has no human anatomy to go by. In an array or a slice, none is `expected`."""

    def __init__(self, message: str, expected: bool = False) -> None:
        super().__init__(message)
        self.expected = expected


def _refuse(scan: Scan, doubt: str) -> NoReturn:
    raise NoAnatomyError(
        f"No human brain was found in {scan.name}: {doubt}. Check the voxel size and the axes "
        'in its header; for any other object, use the preset "adaptive" and a mask.'
    )


def require_head_geometry(scan: Scan) -> Orientation:
    """Return the orientation of a volume that could hold a head, and refuse any other."""
    if not scan.is_volume:
        raise NoAnatomyError(
            f"{scan.name} is a slice or a thin slab, which has no anatomy to go by. "
            'Pass the whole volume, or use the preset "adaptive".',
            expected=True,
        )
    orientation = scan.grid.orientation
    if orientation is None:
        raise NoAnatomyError(
            f"{scan.name} {'is an array, which ' * scan.grid.is_array}has no orientation. Pass a "
            'NIfTI file or nibabel image with a qform or an sform, or use the preset "adaptive".',
            expected=scan.grid.is_array,
        )
    if doubt := doubt_about_size(np.multiply(scan.values.shape, scan.spacing)):
        _refuse(scan, doubt)
    return orientation


def find_brain(scan: Scan) -> Survey:
    """Return the trunk's survey, if it found a human brain."""
    found = survey(scan.values, scan.spacing, require_head_geometry(scan))
    if doubt := doubt_about_brain(found):
        _refuse(scan, doubt)
    return found
