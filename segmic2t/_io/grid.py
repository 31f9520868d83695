"""Where an image's voxels lie, and how a result is put back on them."""

from dataclasses import dataclass
from typing import Any

import nibabel as nib
import numpy as np
from nibabel.spatialimages import SpatialImage

from .._numerics.anatomy.frame import Orientation
from .._numerics.arrays import Array, Spacing
from .limits import ImageError

Image = Array | SpatialImage
#: Set in the `extra` of a step's output, so that the next step does not judge its background again.
FROM_A_STEP = "segmic2t"

_MILLIMETRES = {1: 1000.0, 3: 0.001}  # By NIfTI's code for metres and microns.
_AFFINE_TOLERANCE_MM = 1e-3


@dataclass(frozen=True)
class Grid:
    """An image's shape and, unless it came as an array, its geometry."""

    shape: tuple[int, ...]
    affine: Array | None = None  # None where the source has no geometry.
    header: Any = None  # A NIfTI header for results; None gives arrays.
    oriented: bool = False  # False where the affine is only a guess from the voxel size.
    is_array: bool = False  # In memory or in a .npy file.

    @property
    def affine_mm(self) -> Array:
        if self.affine is None:
            return np.eye(4)
        unit = _MILLIMETRES.get(int(self.header["xyzt_units"]) & 7, 1.0)
        return np.diag([unit, unit, unit, 1]) @ self.affine

    @property
    def voxel_size(self) -> Spacing:
        """Millimetres along three axes; for a slice, the third is its thickness."""
        return tuple(np.linalg.norm(self.affine_mm[:3, :3], axis=0).tolist())

    @property
    def orientation(self) -> Orientation | None:
        """Which way each axis runs, or None if the source does not say."""
        if self.affine is None or not self.oriented:
            return None
        directions = nib.orientations.io_orientation(self.affine)
        if np.isnan(directions).any():
            return None
        return tuple((int(axis), int(sign)) for axis, sign in directions)

    def wrap(self, values: Array) -> Image:
        """Return `values` as the kind of image that came in."""
        if self.header is None:
            return values
        header = self.header.copy()
        header.set_data_dtype(values.dtype)
        header.set_data_shape(values.shape)
        header["pixdim"] = [*self.header["pixdim"][:4], 1, 1, 1, 1]
        kind = nib.Nifti2Image if isinstance(header, nib.Nifti2Header) else nib.Nifti1Image
        return kind(values, np.eye(4) if self.affine is None else self.affine, header)

    def describe(self) -> str:
        if self.affine is None:
            return f"shape {self.shape}"
        return f"shape {self.shape} and affine {np.round(self.affine_mm[:3], 4).tolist()}"


_GEOMETRY_FIELDS = (
    *("pixdim", "xyzt_units", "qform_code", "sform_code", "srow_x", "srow_y", "srow_z"),
    *("quatern_b", "quatern_c", "quatern_d", "qoffset_x", "qoffset_y", "qoffset_z"),
)


def plain_file_grid(shape: tuple[int, ...], is_array: bool) -> Grid:
    """Return the grid of a file that holds no geometry."""
    return Grid(shape, None, nib.Nifti1Header(), is_array=is_array)


def nibabel_grid(image: Any, shape: tuple[int, ...]) -> Grid:
    """Return the grid of a nibabel image, with a header that keeps only its geometry."""
    source = image.header
    affine = np.array(source.get_best_affine() if image.affine is None else image.affine, float)
    header = nib.Nifti2Header() if isinstance(source, nib.Nifti2Header) else nib.Nifti1Header()
    if isinstance(source, nib.Nifti1Header):
        for field in _GEOMETRY_FIELDS:
            header[field] = source[field]
        oriented = bool(source["qform_code"] or source["sform_code"])
    else:
        # Analyze stores no orientation, though SPM's file beside it may.
        guessed = isinstance(source, nib.AnalyzeHeader) and np.allclose(
            affine, source.get_best_affine()
        )
        oriented = not guessed
        header.set_qform(affine, "scanner")
        header.set_sform(affine, "scanner")
        header.set_xyzt_units("mm")
    return Grid(shape, affine, header, oriented)


def check_same_grid(first: Grid, first_name: str, second: Grid, second_name: str) -> None:
    """Require equal shapes and, where both have geometry, equal affines."""
    same = (*first.shape, 1)[:3] == (*second.shape, 1)[:3]
    if same and first.affine is not None and second.affine is not None:
        same = np.allclose(first.affine_mm, second.affine_mm, rtol=0, atol=_AFFINE_TOLERANCE_MM)
    if not same:
        raise ImageError(
            f"{first_name} and {second_name} are on different grids: the first has "
            f"{first.describe()}, the second {second.describe()}. Resample one onto the other, "
            "for example with nilearn.image.resample_to_img and nearest-neighbour interpolation."
        )


def to_ras(values: Array, affine: Array) -> Array:
    """Flip and permute a volume so that its axes run right, forward and up."""
    return nib.orientations.apply_orientation(values, nib.orientations.io_orientation(affine))


def ras_axes(affine: Array) -> list[int]:
    """Return the array axes that run nearest to right, forward and up."""
    return np.argsort(nib.orientations.io_orientation(affine)[:, 0]).tolist()
