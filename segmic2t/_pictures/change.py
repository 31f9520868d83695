"""A visit in the template's planes, with the boundaries that moved since the first one."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from PIL import Image, ImageColor

from .._numerics.arrays import Array, intensity_range
from .._numerics.space.resample import interpolate, moved
from .._types.result import Result
from .._types.visits import LesionChange
from .colours import GAINED, GONE_LESIONS, LESIONS, LOST, NEW_LESIONS
from .pixels import fitted, grey, outline
from .sheet_layout import PANEL

# Per plane: the template's axis across it, and how far along that it lies.
_PLANES = ((2, 0.56), (1, 0.52))
_SQUARE = (1.0, 1.0)
# Of a voxel's share of fluid. Less is what noise and interpolation give.
_FAINTEST = 0.25


@dataclass(frozen=True)
class Planes:
    """Per plane: the corrected image with white at 1, the share of tissue, and masks of lesions."""

    planes: list[Array]

    @classmethod
    def of(cls, result: Result, change: LesionChange | None) -> "Planes":
        scan, tissues, visit, planes = result.scan, result.tissues, result.visit, []
        assert visit is not None and tissues.lesions is not None
        shape, covered = visit.person.template.shape, visit.person.coverage
        to_scan = np.linalg.inv(visit.to_template.matrix @ scan.affine)
        masks = [tissues.lesions, *((change.new, change.faded) if change else ())]
        scale = intensity_range(scan.values).scale
        for axis, share in _PLANES:
            along = [np.arange(0, length, 0.5) for length in shape]
            along[axis] = np.array([share * shape[axis]])
            grid = np.array(np.meshgrid(*along, indexing="ij")).squeeze(1 + axis)
            points = moved(to_scan, grid.reshape(3, -1))
            (image,), inside = interpolate(scan.values[None], points)
            solid = interpolate(tissues.fractions[1:], points)[0].sum(axis=0)
            solid *= 1 if covered is None else interpolate(covered[None], grid.reshape(3, -1))[0][0]
            sick = [interpolate(mask[None], points)[0][0] for mask in masks]
            planes.append(
                (np.array([image / scale, solid, *sick]) * inside).reshape(-1, *grid.shape[1:])
            )
        return cls(planes)


def write_change(visit: Planes, first: Planes, path: Path) -> None:
    """Write a JPEG with a column of planes: with what is drawn, then without."""
    drawn, plain = [], []
    for (image, solid, *masks), (_, before, *_) in zip(visit.planes, first.planes, strict=True):
        plain.append(grey(fitted(image, _SQUARE, PANEL, smooth=True), 1.1))
        panel, change = plain[-1].astype(float), fitted(solid - before, _SQUARE, PANEL, smooth=True)
        for sign, (_, colour) in ((-1, LOST), (1, GAINED)):
            strength = np.clip(sign * change / _FAINTEST - 1, 0, 1)[..., None]
            panel += strength * (ImageColor.getrgb(colour) - panel)
        drawn.append(panel.astype(np.uint8))
        for mask, (_, colour) in zip(masks, (LESIONS, NEW_LESIONS, GONE_LESIONS), strict=False):
            outline(drawn[-1], mask, _SQUARE, colour)
    Image.fromarray(np.vstack([*drawn, *plain])).save(path, "jpeg", quality=80, subsampling=0)
