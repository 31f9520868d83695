"""`Scan`, a checked and cropped image, and its subclasses for the output of each step."""

from dataclasses import dataclass, replace
from math import prod
from typing import Any, Self, TypeVar

import numpy as np
from nibabel.affines import from_matvec

from .._checks import ImageError
from .._numerics.arrays import Array, Box, Spacing, bounding_box, count_grey_levels, relative_box
from .._numerics.bias.correction import Fit
from .._numerics.space.maps import Rigid
from .grid import Grid, Image

_MIN_VOLUME_EXTENT_MM = 60
#: How much of the head pictures show around the brain.
SURROUND_MM = 18


@dataclass(frozen=True)
class Scan:
    """An image's bounding box, with zero as background and no axis of length 1."""

    values: Array
    name: str
    grid: Grid
    box: Box
    voxel_size: Spacing  # Always three, in mm.
    # From its world to the first image's, if it was registered.
    alignment: Rigid | None = None

    def __setstate__(self, state: dict[str, Any]) -> None:
        if isinstance(matrix := state["alignment"], np.ndarray):  # As release 0.3.0 stored it.
            state["alignment"] = Rigid(matrix, state["name"], "the first image")
        vars(self).update(state)

    @property
    def masked(self) -> bool:
        """Whether a user's mask was applied to it."""
        return isinstance(self, Raw) and self.unmasked is not None

    def then(self, stage: type["Stage"], values: Array, **found: Any) -> "Stage":
        """Return the next stage of this scan, on the same voxels."""
        place = self.name, self.grid, self.box, self.voxel_size, self.alignment
        return stage(values, *place, **found)

    @property
    def box_shape(self) -> tuple[int, ...]:
        return tuple(part.stop - part.start for part in self.box)

    @property
    def spacing(self) -> Spacing:
        """The voxel size along the axes of `values`."""
        return tuple(s for s, n in zip(self.voxel_size, self.box_shape, strict=False) if n > 1)

    @property
    def voxel_ml(self) -> float:
        return prod(self.voxel_size) / 1000

    @property
    def is_volume(self) -> bool:
        """False for a slice, and for a slab too thin to hold a brain."""
        extent = np.multiply(self.values.shape, self.spacing)
        thick = extent.min() >= min(_MIN_VOLUME_EXTENT_MM, extent.max() / 3)
        return self.values.ndim == 3 and min(self.values.shape) > 3 and bool(thick)

    @property
    def grid_affine(self) -> Array:
        """From the whole grid's indices to the first image's world, in mm."""
        affine = self.grid.affine_mm.copy()
        affine[:3, :3] *= np.divide(self.voxel_size, self.grid.voxel_size)
        return affine if self.alignment is None else self.alignment.matrix @ affine

    @property
    def affine(self) -> Array:
        """The same from the indices of a volume's `values`."""
        return self.grid_affine @ from_matvec(np.eye(3), [part.start for part in self.box])

    def shares_voxels_with(self, other: "Scan") -> bool:
        """Say whether both are on one grid, and neither was registered."""
        return self is other or (
            self.grid is other.grid and not (self.alignment or other.alignment)
        )

    def with_values(self, values: Array, within: Array | None = None) -> Self:
        """Return the scan with these values, cropped again to their non-zero part or a mask."""
        values = values.reshape(self.box_shape)
        inner = bounding_box(values != 0 if within is None else within)
        assert inner is not None
        box = tuple(
            slice(outer.start + part.start, outer.start + part.stop)
            for outer, part in zip(self.box, inner, strict=True)
        )
        values = values[inner] if within is None else values[inner] * within[inner]
        return replace(self, values=np.ascontiguousarray(values.squeeze()), box=box)

    def around(self, brain: "Scan") -> "Scan":
        """Return the part of a head that lies near its brain."""
        if self.values.ndim < 3 or brain.box == self.box:
            return self
        reaches = (round(SURROUND_MM / size) for size in self.voxel_size)
        box = tuple(
            slice(max(outer.start, part.start - reach), min(outer.stop, part.stop + reach))
            for outer, part, reach in zip(self.box, brain.box, reaches, strict=True)
        )
        values = self.values[relative_box(box, self.box)].copy()
        return replace(self.then(Scan, values), box=box)

    def crop(self, whole: Array) -> Array:
        """Cut an array on the input's grid like `values`."""
        return whole.reshape(self.grid.shape)[self.box].reshape(self.values.shape)

    def uncropped(self, cropped: Array) -> Array:
        """Undo `crop`, with zeros around. Any leading axes are kept."""
        leading = cropped.shape[: cropped.ndim - self.values.ndim]
        whole: Array = np.zeros((*leading, *self.grid.shape), cropped.dtype)
        whole[(slice(None),) * len(leading) + self.box] = cropped.reshape(*leading, *self.box_shape)
        return whole

    def wrap(self, whole: Array) -> Image:
        """Return an array on the input's grid as the kind of image that came in, and aligned."""
        grid = self.grid if self.alignment is None else self.grid.moved(self.alignment.matrix)
        return grid.wrap(whole)

    def restore(self, cropped: Array) -> Image:
        """Put a map back on the input's grid. A leading axis of several maps becomes the last."""
        whole = self.uncropped(cropped)
        return self.wrap(np.moveaxis(whole, 0, -1) if cropped.ndim > self.values.ndim else whole)

    def require_grey_levels(self, n_classes: int) -> None:
        """Refuse an image that cannot hold that many tissues."""
        count = count_grey_levels(self.values)
        if count < min(n_classes, 50):
            raise ImageError(
                f"{self.name} has {count} grey level(s) in the brain, fewer than the {n_classes} "
                "tissues. Pass the scan itself, not a mask, or lower n_classes."
            )


Stage = TypeVar("Stage", bound=Scan)


@dataclass(frozen=True, kw_only=True)
class Raw(Scan):
    """An image as it was read, which may be a whole head."""

    unmasked: Scan | None = None  # The whole image, if a user's mask was applied.


@dataclass(frozen=True, kw_only=True)
class Decomposed(Scan):
    """After step 1. Its `values` are the cartoon."""

    texture: Array
    noise: float | None  # None for a pair that was read from a file.

    def require_grey_levels(self, n_classes: int) -> None:
        self.then(Scan, self.values + self.texture).require_grey_levels(n_classes)


@dataclass(frozen=True, kw_only=True)
class Corrected(Scan):
    """After step 2. Its `values` are free of noise and of the field."""

    fit: Fit
    noise: float | None
