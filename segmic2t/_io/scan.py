"""A checked image, cropped to its brain, with all that the steps have found in it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import prod

import numpy as np

from .._names import REGIONS, TISSUES
from .._numerics.arrays import Array, Box, Spacing, bounding_box, count_grey_levels
from .._numerics.bias.correction import Fit
from .._numerics.tissues.result import Tissues
from .grid import FROM_A_STEP, Grid, Image
from .limits import ImageError

_THINNEST_MM = 60


@dataclass(frozen=True)
class Scan:
    """The brain's bounding box, with zero as background and no axis of length 1.

    A step gives a new `Scan`: `values` is its image, and its other findings are added.
    """

    values: Array
    name: str
    grid: Grid
    box: Box
    voxel_size: Spacing  # Always three, in mm.
    # Warnings wait here, as a worker process cannot raise them in its parent.
    warnings: tuple[Warning, ...] = ()
    masked: bool = False  # The non-zero voxels are a mask that a user gave or a step found.
    texture: Array | None = None  # Set while `values` is the cartoon of a pair.
    head_checked: bool = False  # No later step need ask whether this is a whole head.
    noise: float | None = None
    fit: Fit | None = None
    tissues: Tissues | None = None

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
        thick = extent.min() >= min(_THINNEST_MM, extent.max() / 3)
        return self.values.ndim == 3 and min(self.values.shape) > 3 and bool(thick)

    @property
    def volumes_ml(self) -> dict[str, float]:
        assert self.tissues is not None
        return dict(zip(TISSUES, self.tissues.volumes(self.voxel_ml), strict=True))

    @property
    def regions_ml(self) -> dict[str, float] | None:
        if self.tissues is None or self.tissues.regions is None:
            return None
        return dict(
            zip(REGIONS, (self.tissues.regions.sizes * self.voxel_ml).tolist(), strict=True)
        )

    def warn(self, warning: str | Warning) -> "Scan":
        """Return the scan with this warning, once."""
        note = UserWarning(warning) if isinstance(warning, str) else warning
        if str(note) in map(str, self.warnings):
            return self
        return replace(self, warnings=(*self.warnings, note))

    def with_values(self, values: Array) -> "Scan":
        """Return a raw scan with these values, cropped again to their non-zero part."""
        values = values.reshape(self.box_shape)
        inner = bounding_box(values != 0)
        assert inner is not None
        box = tuple(
            slice(outer.start + part.start, outer.start + part.stop)
            for outer, part in zip(self.box, inner, strict=True)
        )
        return replace(self, values=np.ascontiguousarray(values[inner].squeeze()), box=box)

    def crop(self, whole: Array) -> Array:
        """Cut an array on the input's grid like `values`."""
        return whole.reshape(self.grid.shape)[self.box].reshape(self.values.shape)

    def restore(self, cropped: Array | Sequence[Array]) -> Image:
        """Put a map, or a list of maps as a last axis, back on the input's grid."""
        maps = [cropped] if isinstance(cropped, np.ndarray) else cropped
        whole = np.zeros((len(maps), *self.grid.shape), maps[0].dtype)
        for channel, values in zip(whole, maps, strict=True):
            channel[self.box] = values.reshape(self.box_shape)
        stacked = np.moveaxis(whole, 0, -1)
        image = self.grid.wrap(stacked[..., 0] if isinstance(cropped, np.ndarray) else stacked)
        if self.head_checked and not isinstance(image, np.ndarray):
            image.extra[FROM_A_STEP] = True
        return image

    def require_grey_levels(self, n_classes: int) -> None:
        """Refuse an image that cannot hold that many tissues."""
        image = self.values if self.texture is None else self.values + self.texture
        count = count_grey_levels(image)
        if count < min(n_classes, 50):
            raise ImageError(
                f"{self.name} has {count} grey level(s) in the brain, fewer than the {n_classes} "
                "tissues. Pass the scan itself, not a mask, or lower n_classes."
            )
