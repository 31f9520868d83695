"""`Warp`, the public transform between a scan and the template."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from itertools import product

import nibabel as nib
import numpy as np
from nibabel.affines import voxel_sizes

from ._checks import ImageError, check_flag
from ._io.read import Source, name_of, read_image, whole_numbers
from ._messages import Message, emit_warnings
from ._numerics.arrays import Array, bounding_box
from ._numerics.blocks import for_slabs
from ._numerics.mni.model import BOX, BOX_AFFINE, GRIDS, NAME
from ._numerics.space.frame import VOXEL_MM, Frame
from ._numerics.space.resample import apply_matrix, averaged, interpolate, nearest, sharpened
from ._numerics.space.smooth import Deformation, jacobian
from ._numerics.threads import serial_blas
from ._types.grid import Grid

# Shifts are whole multiples of this many mm, so that their files shrink to a third.
_PRECISION = 2.0**-7
#: The voxels of background that an image needs around it, to be averaged and interpolated.
MARGIN = 3
_TO_ITK = np.array([-1, -1, 1], np.float32)


def template_image(values: Array, resolution: int = 2) -> nib.Nifti1Image:
    """Put an array on the template's grid."""
    return _image(values, GRIDS[resolution][1], "mni")


def _image(values: Array, affine: Array, space: str) -> nib.Nifti1Image:
    image = nib.Nifti1Image(values, affine, dtype=values.dtype)
    image.set_qform(affine, space)
    image.set_sform(affine, space)
    image.header.set_xyzt_units("mm")
    return image


def _world_points(affine: Array, shape: tuple[int, ...], rows: slice = slice(None)) -> Array:
    """Return the world coordinates of some planes of a grid, as (3, n)."""
    x, y, z = np.ix_(*(np.arange(length, dtype=np.float32) for length in shape))
    matrix = affine[:3, :, None, None, None].astype(np.float32)
    points = matrix[:, 0] * x[rows] + matrix[:, 1] * y + matrix[:, 3] + matrix[:, 2] * z
    return points.reshape(3, -1)


class _Field:
    """A displacement field on a 2 mm grid, in mm, that points into the other space."""

    def __init__(
        self,
        affine: Array,
        shape: tuple[int, ...],
        to: Callable[[Array], Array],
        sharp: bool = False,
    ) -> None:
        self.affine, self.shifts = affine, np.empty((3, *shape), np.float32)

        def run(rows: slice) -> None:
            shifts = to(places := _world_points(affine, shape, rows)) - places
            self.shifts[:, rows] = shifts.reshape(3, -1, *shape[1:])

        for_slabs(run, shape)
        for along in self.shifts:
            exact = sharpened(along[None])[0] if sharp else along
            along[:] = np.rint(exact / _PRECISION) * _PRECISION

    def as_itk(self, space: str) -> nib.Nifti1Image:
        vectors = np.multiply(np.moveaxis(self.shifts, 0, -1)[:, :, :, None], _TO_ITK, order="F")
        image = _image(vectors, self.affine, space)
        image.header.set_intent("vector")
        return image

    def pull(
        self, values: Array, affine: Array, target: Array, shape: tuple[int, ...], labels: bool
    ) -> Array:
        """Resample maps from the other space onto a `target` grid with the field's axes."""
        frame = Frame.with_matrix(
            np.linalg.solve(target, self.affine), self.shifts.shape[1:], shape
        )
        found, to_values = np.zeros((len(values), *shape), values.dtype), np.linalg.inv(affine)
        ends = np.array(values.shape[1:], np.float32)[:, None] - 0.5
        own_grid = shape == self.shifts.shape[1:] and np.array_equal(target, self.affine)

        def run(rows: slice) -> None:
            if own_grid:
                shifts = self.shifts[:, rows].reshape(3, -1)
            else:
                shifts = frame.of_voxels([rows]).enlarge(self.shifts).reshape(3, -1)
            points = apply_matrix(to_values, _world_points(target, shape, rows) + shifts)
            inside = np.flatnonzero(np.logical_and.reduce((points >= -0.5) & (points < ends)))
            points = points.take(inside, axis=1)
            read = [nearest(values[0], points)] if labels else interpolate(values, points)[0]
            for whole, some in zip(found, read, strict=True):
                whole[rows].ravel()[inside] = some

        with serial_blas():
            for_slabs(run, shape)
        return found


def _read(image: Source, labels: bool, own: Grid | None) -> tuple[Array, Array]:
    """Return an image cropped to its non-zero voxels, with a leading axis, and its affine."""
    check_flag("labels", labels)
    raw = read_image(image, "the image", labels=labels)
    if labels:  # An atlas may have NaN or infinity around its regions, and negative numbers.
        finite = replace(raw, values=np.nan_to_num(raw.values, posinf=0, neginf=0))
        raw = replace(raw, values=whole_numbers(finite))
    grid = own if own and raw.grid.is_array and raw.grid.shape == own.shape else raw.grid
    if not grid.oriented or raw.values.ndim < 3 or min(raw.values.shape) < 2:
        raise ImageError(
            f"{raw.name} is not a 3D image with an orientation, so it cannot be warped. Pass a "
            "NIfTI file or a nibabel image."
        )
    tight = bounding_box(raw.values != 0) or (slice(0, 1),) * 3
    box = tuple(slice(max(part.start - MARGIN, 0), part.stop + MARGIN) for part in tight)
    values = np.array(raw.values[box], None if labels else np.float32, order="C")
    if labels:
        ends = (np.min_scalar_type(int(end)) for end in (values.min(), values.max()))
        values = values.astype(np.result_type(*ends))
    corner = nib.affines.from_matvec(np.eye(3), [part.start for part in box])
    return np.nan_to_num(values, copy=False, posinf=0, neginf=0)[None], grid.affine_mm @ corner


def _overlaps_brain(shape: tuple[int, ...], to_box: Array) -> bool:
    """Say whether a grid and the template's `BOX` share half of the smaller one's volume."""
    corners = nib.affines.apply_affine(to_box, list(product(*((-0.5, n - 0.5) for n in shape))))
    low, high = corners.min(axis=0), corners.max(axis=0)
    box = np.array([part.stop - part.start for part in BOX])
    shared = np.maximum(np.minimum(high, box) - np.maximum(low, 0), 0).prod()
    return bool(shared >= 0.5 * min(box.prod(), (high - low).prod()))


class Warp:
    """The map between one scan and the template MNI152NLin2009cAsym, in both directions.

    Get it as `Segmentation.warp`. It is smooth and invertible, and includes the affine part.
    """

    def __init__(self, smooth: Deformation, grid: Grid, affine: Array) -> None:
        # The map ends in the world of `affine`, which is the header's unless a spacing was given.
        self._smooth, self._grid = smooth, grid
        self._to_header = grid.affine_mm @ np.linalg.inv(affine)

    def __repr__(self) -> str:
        return f"Warp(to {NAME})"

    @cached_property
    def _from_template(self) -> _Field:
        smooth = self._smooth

        def to_scan(places: Array) -> Array:
            # The places are voxels of the model's grid or lie beyond it, so none is interpolated.
            points = apply_matrix(np.linalg.inv(BOX_AFFINE), places)
            indices = tuple(np.rint(points).astype(np.intp))
            voxels = np.ravel_multi_index(indices, smooth.shifts.shape[1:], "clip")
            points += smooth.shifts.reshape(3, -1).take(voxels, axis=1)
            return apply_matrix(self._to_header, smooth.affine(points))

        return _Field(GRIDS[2][1], GRIDS[2][0], to_scan)

    @cached_property
    def _from_scan(self) -> _Field:
        def to_template(places: Array) -> Array:
            points = self._smooth.inverse(apply_matrix(np.linalg.inv(self._to_header), places))
            return apply_matrix(BOX_AFFINE, points)

        # Along the scan's axes, and a little beyond it, as ITK shifts nothing outside a field.
        steps, shape = VOXEL_MM / self._grid.edge_lengths, np.array(self._grid.shape)
        lengths = np.ceil((shape - 1) / steps - 1e-3).astype(int) + 1
        corner = (shape - 1 - (lengths - 1) * steps) / 2
        affine = self._grid.affine_mm @ nib.affines.from_matvec(np.diag(steps), corner)
        # Sharpened, because its nodes lie between those of the other field.
        return _Field(affine, tuple(lengths.tolist()), to_template, sharp=True)

    def _growth(self, resolution: int) -> Array:
        """Return the Jacobian determinant: the scan's volume per unit of the template's."""
        matrix = self._to_header @ self._smooth.affine.matrix
        determinant = jacobian(self._smooth.shifts)
        # Central differences blur it, which would add half a per cent to a thin cortex.
        determinant = np.maximum(sharpened(determinant[None])[0], determinant / 2)
        determinant *= np.float32(abs(np.linalg.det(matrix)) / VOXEL_MM**3)
        shape, affine = GRIDS[resolution]
        box = tuple(part.stop - part.start for part in BOX)
        frame = Frame.with_matrix(np.linalg.solve(affine, BOX_AFFINE), box, shape)
        return frame.enlarge(determinant[None])[0]

    def _to_template(self, maps: Array, affine: Array, labels: bool, resolution: int = 2) -> Array:
        shape, target = GRIDS[resolution]
        maps = maps if labels else averaged(maps, resolution / voxel_sizes(affine))
        return self._from_template.pull(maps, affine, target, shape, labels)

    def to_template(
        self, image: Source, labels: bool = False, modulate: bool = False, resolution: int = 2
    ) -> nib.Nifti1Image:
        """Warp an image of this person to the template.

        Parameters
        ----------
        image : nibabel image or path
            A volume on any grid, whose header places it on the scan.
        labels : bool, default=False
            Give each voxel the label at its centre. Other images are averaged over the voxel.
        modulate : bool, default=False
            Multiply by the Jacobian determinant, so that a tissue's map keeps its volume.
        resolution : {2, 1}, default=2
            The size of the template's voxels in mm, on TemplateFlow's grids.

        Returns
        -------
        nibabel image
        """
        check_flag("modulate", modulate)
        if resolution not in GRIDS or isinstance(resolution, bool):
            raise ValueError(f"resolution must be 1 or 2; got {resolution!r}.")
        if labels and modulate:
            raise ValueError("Labels cannot be modulated. Pass a tissue's fractions, or a mask.")
        maps, affine = _read(image, labels, self._grid)
        (values,) = self._to_template(maps, affine, labels, resolution)
        to_box = np.linalg.solve(self._to_header @ self._smooth.affine.matrix, affine)
        if maps.any() and not (values.any() and _overlaps_brain(maps.shape[1:], to_box)):
            emit_warnings([Message("image_off_scan", image=name_of(image, "the image"))], 2)
        return template_image(values * self._growth(resolution) if modulate else values, resolution)

    def to_native(self, image: Source, labels: bool = False) -> nib.Nifti1Image:
        """Warp an image from the template's space, such as an atlas, to the scan's grid.

        Parameters
        ----------
        image : nibabel image or path
            A volume on any grid, whose header places it in MNI152NLin2009cAsym.
        labels : bool, default=False
            Give each voxel the label at its centre, and interpolate nothing.

        Returns
        -------
        nibabel image
        """
        grid = self._grid
        maps, affine = _read(image, labels, None)
        if maps.any() and not _overlaps_brain(maps.shape[1:], np.linalg.solve(BOX_AFFINE, affine)):
            emit_warnings([Message("image_off_template", image=name_of(image, "the image"))], 2)
        (values,) = self._from_scan.pull(maps, affine, grid.affine_mm, grid.shape, labels)
        return grid.wrap(values)  # type: ignore[return-value]
