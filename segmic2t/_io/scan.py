"""A checked image, cropped to its brain, as the numerics take it."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from math import prod

import numpy as np
from numpy.typing import DTypeLike

from .._numerics.arrays import (
    Array,
    Box,
    Spacing,
    count_grey_levels,
)
from .._numerics.blocks import for_slabs
from .._numerics.head import looks_like_head
from .grid import Grid, Image
from .limits import ImageError


@dataclass(frozen=True)
class Scan:
    """The brain's bounding box, with zero as background and no axis of length 1."""

    values: Array
    name: str
    grid: Grid
    box: Box
    voxel_size: Spacing  # Always three, in mm.
    texture: Array | None = None  # Set when `values` is the cartoon of a pair.
    # Warnings wait here, as a worker process cannot raise them in its parent.
    warnings: list[Warning] = field(default_factory=list)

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

    def crop(self, whole: Array) -> Array:
        """Cut an array on the input's grid like `values`."""
        return whole.reshape(self.grid.shape)[self.box].reshape(self.values.shape)

    def canvas(self, channels: int, dtype: DTypeLike) -> Array:
        """Return zeros on the input's grid, with a last axis of channels."""
        # Each channel is contiguous, and in the order that NIfTI files are written in.
        if self.grid.header is None:
            return np.moveaxis(np.zeros((channels, *self.grid.shape), dtype), 0, -1)
        return np.zeros((*self.grid.shape, channels), dtype, order="F")

    def restore(self, cropped: Array | Sequence[Array], canvas: Array | None = None) -> Image:
        """Put a map, or a list of maps as a last axis, back on the input's grid."""
        maps = [cropped] if isinstance(cropped, np.ndarray) else cropped
        whole = self.canvas(len(maps), maps[0].dtype) if canvas is None else canvas
        sources = [values.reshape(self.box_shape) for values in maps]
        targets = list(np.moveaxis(whole[self.box], -1, 0))
        if self.grid.header is not None:
            sources, targets = [values.T for values in sources], [values.T for values in targets]

        def copy(rows: slice) -> None:
            for source, target in zip(sources, targets, strict=True):
                target[rows] = source[rows]

        for_slabs(copy, sources[0].shape)
        return self.grid.wrap(whole[..., 0] if isinstance(cropped, np.ndarray) else whole)

    def require_grey_levels(self, n_classes: int) -> None:
        """Refuse an image that cannot hold that many tissues."""
        image = self.values if self.texture is None else self.values + self.texture
        count = count_grey_levels(image)
        if count < min(n_classes, 50):
            raise ImageError(
                f"{self.name} has {count} grey level(s) in the brain, fewer than the {n_classes} "
                "tissues. Pass the scan itself, not a mask, or lower n_classes."
            )

    def warn_if_whole_head(self) -> None:
        """Note a warning if the image seems to hold more than a brain."""
        if looks_like_head(self.values, self.spacing):
            self.warnings.append(
                UserWarning(
                    f"{self.name} looks like a whole head, so air, skull and scalp get tissue "
                    "labels and the result is wrong. A brain mask is needed: make one with "
                    "SynthStrip, HD-BET or FSL BET, and pass it as the mask or zero the image "
                    "outside it."
                )
            )
