"""NRRD files, through pynrrd."""

from pathlib import Path
from typing import Any

import nibabel as nib
import numpy as np

from .._checks import ImageError
from .._numerics.arrays import Array
from .limits import spatial_shape

# Per named space: the signs that make its axes run right, forward and up.
_SPACES = {
    **dict.fromkeys(("right-anterior-superior", "ras"), (1, 1, 1)),
    **dict.fromkeys(("left-anterior-superior", "las"), (-1, 1, 1)),
    **dict.fromkeys(("left-posterior-superior", "lps"), (-1, -1, 1)),
}
_MILLIMETRES = {"m": 1000, "cm": 10, "um": 1e-3, "microns": 1e-3}


def _header(path: Path) -> dict[str, Any]:
    import nrrd

    return nrrd.read_header(str(path))


def data_file(path: Path) -> Path | None:
    """Return the file that a detached header keeps its voxels in."""
    try:
        header = _header(path)
    except Exception:  # Reading the image says what is wrong.
        return None
    name = header.get("data file", header.get("datafile"))
    return path.parent / name if name else None


def _affine(header: dict[str, Any]) -> Array | None:
    if "space directions" not in header:
        return None
    directions = np.array([row for row in header["space directions"] if row is not None], float)
    directions = directions[~np.isnan(directions).any(axis=1)][:3, :3]
    affine, (count, size) = np.eye(4), directions.shape
    affine[:size, :count] = directions.T
    affine[:size, 3] = header.get("space origin", np.zeros(size))[:size]
    if (count, size) == (2, 3):
        normal = np.cross(*directions)
        affine[:3, 2] = normal / np.linalg.norm(normal)
    affine[:3] *= _MILLIMETRES.get(header.get("space units", ["mm"])[0], 1)
    return affine


def read_nrrd(path: Path, name: str) -> nib.Nifti1Image:
    """Convert a file. Without a named space it has voxel sizes, but no orientation."""
    import nrrd

    header = _header(path)
    kinds = header.get("kinds", ["domain"] * len(header["sizes"]))
    spatial = [kind in ("domain", "space", "???", "none") for kind in kinds]
    if any(size > 1 and not space for size, space in zip(header["sizes"], spatial, strict=True)):
        raise ImageError(f"{name} holds several values for each voxel. Pick one volume.")
    shape = spatial_shape(np.compress(spatial, header["sizes"]).tolist(), name)
    values = nrrd.read(str(path))[0].reshape(shape)
    affine, signs = (
        _affine(header),
        _SPACES.get(header.get("space", "").lower().removesuffix("-time")),
    )
    if affine is not None and signs is not None:
        image = nib.Nifti1Image(values, np.diag([*signs, 1]) @ affine, dtype=values.dtype)
        image.set_qform(image.affine, "scanner")
        image.set_sform(image.affine, "scanner")
    else:
        image = nib.Nifti1Image(values, None, dtype=values.dtype)
        sizes = np.compress(spatial, header.get("spacings", np.ones(len(spatial))))
        sizes = sizes if affine is None else nib.affines.voxel_sizes(affine)
        image.header.set_zooms(np.abs(np.nan_to_num(sizes[: len(shape)], nan=1)))
    image.header.set_xyzt_units("mm")
    return image
