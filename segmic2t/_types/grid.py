"""`Grid`, an image's geometry, which also turns results into the input's type of image."""

from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import nibabel as nib
import numpy as np
from nibabel.spatialimages import SpatialImage

from .._checks import ImageError
from .._numerics.arrays import Array, Spacing
from .._numerics.space.frame import Orientation

Image = Array | SpatialImage

_MILLIMETRES = {1: 1000.0, 3: 0.001}  # By NIfTI's code for metres and microns.
# In voxels. A qform's rounding moves the corners of an oblique image by up to a tenth of one.
_SAME_GRID_TOLERANCE = 0.2


@dataclass(frozen=True)
class Grid:
    """An image's shape and, unless it came as an array, its geometry."""

    shape: tuple[int, ...]
    affine: Array | None = None  # None where the source has no geometry.
    header: Any = None  # A NIfTI header for results; None gives arrays.
    oriented: bool = False  # False where the affine is only a guess from the voxel size.
    is_array: bool = False  # In memory or in a .npy file.

    @property
    def _unit_mm(self) -> float:
        return _MILLIMETRES.get(int(self.header["xyzt_units"]) & 7, 1.0)

    @property
    def affine_mm(self) -> Array:
        if self.affine is None:
            return np.eye(4)
        return np.diag([self._unit_mm] * 3 + [1]) @ self.affine

    @property
    def edge_lengths(self) -> Array:
        return np.linalg.norm(self.affine_mm[:3, :3], axis=0)

    @property
    def voxel_size(self) -> Spacing:
        """Millimetres along three axes; for a slice, the third is its thickness.

        A sheared voxel, as from a tilted gantry, gets its perpendicular thickness.
        """
        sizes = self.edge_lengths
        if sizes.all() and np.isfinite(sizes).all():
            directions = self.affine_mm[:3, :3] / sizes
            upright = abs(np.linalg.det(directions))
            if upright < 1 - 1e-5:
                sizes[np.abs(directions).max(axis=0).argmin()] *= upright
        return tuple(sizes.tolist())

    @property
    def qform_voxel_size(self) -> Array | None:
        """The qform's voxel size in mm, if an sform is used in its place."""
        if self.header is None or not (self.header["qform_code"] and self.header["sform_code"]):
            return None
        return np.abs(self.header["pixdim"][1:4]) * self._unit_mm

    @property
    def in_template(self) -> bool:
        """Whether the header says that its world is Talairach's or MNI's."""
        codes = (0, 0) if self.header is None else (self.header[f"{k}form_code"] for k in "sq")
        return next(filter(None, codes), 0) in (3, 4)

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

    def moved(self, alignment: Array) -> "Grid":
        """Return the same voxels, placed elsewhere by a matrix in mm."""
        scale = np.diag([self._unit_mm] * 3 + [1])
        return replace(self, affine=np.linalg.solve(scale, alignment @ self.affine_mm))

    def describe(self) -> str:
        if self.affine is None:
            return f"shape {self.shape}"
        return f"shape {self.shape} and affine {np.round(self.affine_mm[:3], 4).tolist()}"


_GEOMETRY_FIELDS = (
    *("pixdim", "xyzt_units", "qform_code", "sform_code", "srow_x", "srow_y", "srow_z"),
    *("quatern_b", "quatern_c", "quatern_d", "qoffset_x", "qoffset_y", "qoffset_z"),
)


def plain_file_grid(shape: tuple[int, ...], is_array: bool, sizes: Spacing | None) -> Grid:
    """Return the grid of a file that holds no geometry, or only a voxel size."""
    affine = None if sizes is None else np.diag([*sizes, 1])
    header = nib.Nifti1Header()
    header["pixdim"][1:4] = sizes or 1
    return Grid(shape, affine, header, is_array=is_array)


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


def _in_axis_order(values: Array, source: Grid, target: Grid) -> Array | None:
    """Flip and permute a volume onto the target's voxels, if they are the source's."""
    try:
        mapping = np.linalg.solve(target.affine_mm, source.affine_mm)
    except np.linalg.LinAlgError:
        return values if np.allclose(target.affine_mm, source.affine_mm, atol=1e-3) else None
    if not np.isfinite(mapping).all():
        return None
    reorientation = nib.orientations.io_orientation(mapping)
    if np.isnan(reorientation).any():
        return None
    error = mapping @ nib.orientations.inv_ornt_aff(reorientation, values.shape) - np.eye(4)
    values = nib.orientations.apply_orientation(values, reorientation)
    corners = np.array(list(product(*((0, n - 1) for n in values.shape), [1])))
    return values if np.abs(corners @ error.T).max() < _SAME_GRID_TOLERANCE else None


def conform(values: Array, grid: Grid, name: str, target: Grid, target_name: str) -> Array:
    """Return an image's values on a grid with the same voxels, in whatever axis order."""
    volume: Array | None = values.reshape((*grid.shape, 1)[:3])
    if volume is not None and grid.affine is not None and target.affine is not None:
        volume = _in_axis_order(volume, grid, target)
    if volume is None or volume.shape != (*target.shape, 1)[:3]:
        raise ImageError(
            f"{target_name} and {name} are on different grids: the first has "
            f"{target.describe()}, the second {grid.describe()}. Resample one onto the other, "
            "for example with nilearn.image.resample_to_img and nearest-neighbour interpolation."
        )
    return volume.reshape(target.shape)


def to_ras(values: Array, affine: Array) -> Array:
    """Flip and permute a volume into RAS orientation."""
    return nib.orientations.apply_orientation(values, nib.orientations.io_orientation(affine))


def ras_axes(affine: Array) -> list[int]:
    """Return the array axes that run nearest to right, anterior and superior."""
    return np.argsort(nib.orientations.io_orientation(affine)[:, 0]).tolist()
