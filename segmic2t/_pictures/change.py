"""A visit in the template's planes, with the boundaries that moved since the first one."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from PIL import Image, ImageColor

from .._numerics.arrays import Array, intensity_range
from .._numerics.space.resample import interpolate, moved
from .._numerics.visits.template import Template
from .._types.result import Result
from .colours import GAINED, LESIONS, LOST
from .pixels import fitted, grey, outline
from .strips import PANEL

# Per plane: the template's axis across it, and how far along that it lies.
_PLANES = ((2, 0.56), (1, 0.52))
_SQUARE = (1.0, 1.0)
# Of a voxel's share of fluid. Less is what noise and interpolation give.
_FAINTEST = 0.25


@dataclass(frozen=True)
class Planes:
    """Per plane: the corrected image with white at 1, the share of tissue, and the lesions."""

    planes: list[Array]

    @classmethod
    def of(cls, result: Result, template: Template, to_template: Array) -> "Planes":
        scan, tissues, planes = result.scan, result.tissues, []
        to_scan, scale = (
            np.linalg.inv(to_template @ scan.affine),
            intensity_range(scan.values).scale,
        )
        for axis, share in _PLANES:
            along = [np.arange(0, length, 0.5) for length in template.shape]
            along[axis] = np.array([share * template.shape[axis]])
            grid = np.array(np.meshgrid(*along, indexing="ij")).squeeze(1 + axis)
            points = moved(to_scan, grid.reshape(3, -1))
            (image,), inside = interpolate(scan.values[None], points)
            solid = interpolate(tissues.fractions[1:], points)[0].sum(axis=0)
            sick = (
                0 * image
                if tissues.lesions is None
                else interpolate(tissues.lesions.view(np.int8)[None], points)[0][0]
            )
            planes.append((np.array([image / scale, solid, sick]) * inside).reshape(grid.shape))
        return cls(planes)


def write_change(visit: Planes, first: Planes, path: Path) -> None:
    """Write a JPEG with a column of planes: with what is drawn, then without."""
    drawn, plain = [], []
    for (image, solid, sick), (_, before, _) in zip(visit.planes, first.planes, strict=True):
        plain.append(grey(fitted(image, _SQUARE, PANEL, smooth=True), 1.1))
        panel, change = plain[-1].astype(float), fitted(solid - before, _SQUARE, PANEL, smooth=True)
        for sign, (_, colour) in ((-1, LOST), (1, GAINED)):
            strength = np.clip(sign * change / _FAINTEST - 1, 0, 1)[..., None]
            panel += strength * (ImageColor.getrgb(colour) - panel)
        drawn.append(panel.astype(np.uint8))
        outline(drawn[-1], sick, _SQUARE, LESIONS[1])
    Image.fromarray(np.vstack([*drawn, *plain])).save(path, "jpeg", quality=80, subsampling=0)
