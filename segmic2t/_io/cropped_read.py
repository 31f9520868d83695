"""Read a box of one of our own NIfTI files, a few planes at a time.

This takes a third of the time of reading the whole grid, most of which is background.
"""

from pathlib import Path

import nibabel as nib
import numpy as np

from .._numerics.arrays import Array, Box
from .._types.grid import Grid
from .read import gzip

_PLANES_AT_ONCE = 16


def read_box(path: Path, grid: Grid, box: Box, dtype: type) -> Array | None:
    """Return a box of a .nii.gz volume, or None unless it is stored plainly, as `dtype` on `grid`.

    A file that cannot be read also gives None, so that the general reader names the fault.
    """
    if not path.name.endswith(".nii.gz") or len(grid.shape) != 3:
        return None
    try:
        with gzip.open(path) as stream:
            header = nib.Nifti1Header(stream.read(nib.Nifti1Header.sizeof_hdr), check=False)
            plain = header["sizeof_hdr"] == header.sizeof_hdr and header.get_data_dtype() == dtype
            if not (
                plain
                and header.get_slope_inter() in ((1, 0), (None, None))
                and header.get_data_shape() == grid.shape
                and np.allclose(header.get_best_affine(), grid.header.get_best_affine())
            ):
                return None
            stream.read(header.get_data_offset() - header.sizeof_hdr)
            values: Array = np.empty([part.stop - part.start for part in box], dtype)
            (*within, planes), depth = box, grid.shape[2]
            slab: Array = np.empty((_PLANES_AT_ONCE, *grid.shape[1::-1]), dtype)
            for start in range(0, depth, _PLANES_AT_ONCE):
                part = slab[: depth - start]
                if stream.readinto(part.data.cast("B")) != part.nbytes:
                    return None
                low, high = max(start, planes.start), min(start + len(part), planes.stop)
                if low < high:
                    wanted = part[low - start : high - start].T[*within]
                    values[..., low - planes.start : high - planes.start] = wanted
            stream.read()  # The checksum is tested at the end.
    except Exception:  # Each decompressor fails in ways of its own.
        return None
    return values
