"""NAME_change.jpg: a visit in planes that all visits share, with what has changed."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
from PIL import ImageColor

from .._numerics.arrays import Array, intensity_range
from .._numerics.space.resample import apply_matrix, interpolate
from .._types.result import Result
from .._types.visits import LesionChange
from .colours import GONE_LESIONS, LESIONS, NEW_LESIONS
from .overlays import ChangeOverlay, Overlay
from .pixels import fit_to_panel, grey, outline
from .sheet_layout import PANEL, Sides, Strip, write_strips

# An axial and a coronal plane: the axis of the person's template that runs through each, and how
# far along that axis it lies. The template's axes run right, forward and up.
_PLANES = ((2, 0.56), (1, 0.52))
_SQUARE_PIXELS = (1.0, 1.0)


def _planes(result: Result, maps: Sequence[Array]) -> Iterator[list[Array]]:
    """Yield each plane of maps that are cropped like the scan."""
    assert result.visit is not None
    to_scan = np.linalg.inv(result.visit.to_template.matrix @ result.scan.affine)
    for axis, share in _PLANES:
        shape = result.visit.person.template.shape
        along = [np.arange(0, length, 0.5) for length in shape]
        along[axis] = np.array([share * shape[axis]])
        grid = np.array(np.meshgrid(*along, indexing="ij")).squeeze(1 + axis)
        sampled = (
            interpolate(one[None], apply_matrix(to_scan, grid.reshape(3, -1))) for one in maps
        )
        yield [(values * inside).reshape(grid.shape[1:]) for values, inside in sampled]


def _under_change(panel: Array, log_jacobian: Array, overlay: ChangeOverlay) -> Array:
    percent = overlay.percent(fit_to_panel(log_jacobian, _SQUARE_PIXELS, PANEL, smooth=True))
    levels, indices = np.unique(percent, return_inverse=True)
    colours = np.array([ImageColor.getrgb(overlay.colour(one)) for one in levels.tolist()])[indices]
    return (panel + colours[..., 3:] / 255 * (colours[..., :3] - panel)).astype(np.uint8)


def write_change(
    result: Result, lesions: LesionChange | None, overlays: Sequence[Overlay], path: Path
) -> None:
    """Write a visit's planes under its lesions, and under any change among the `overlays`."""
    change = next((overlay for overlay in overlays if isinstance(overlay, ChangeOverlay)), None)
    masks = {LESIONS: result.tissues.lesions}
    masks |= {NEW_LESIONS: lesions.new, GONE_LESIONS: lesions.faded} if lesions else {}
    outlined = {entry: mask for entry, mask in masks.items() if mask is not None and mask.any()}
    maps = [result.scan.values, *outlined.values(), *([change.log_jacobian] if change else [])]
    white = 1.1 * intensity_range(result.scan.values).scale
    drawn, plain = [], []
    for image, *planes in _planes(result, maps):
        plain.append(grey(fit_to_panel(image, _SQUARE_PIXELS, PANEL, smooth=True), white))
        drawn.append(_under_change(plain[-1], planes.pop(), change) if change else plain[-1].copy())
        for mask, (_, colour) in zip(planes, outlined, strict=True):
            outline(drawn[-1], mask, _SQUARE_PIXELS, colour)
    caption = "change since visit 1" if change else ""
    key = [*(change.key if change else ()), *outlined]
    write_strips([Strip(caption, key, [Sides("L", "R")] * len(plain), drawn, plain)], path)
