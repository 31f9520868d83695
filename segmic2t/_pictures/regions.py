"""The figure of `plot_regions`."""

from collections.abc import Mapping

import numpy as np
from scipy import ndimage

from .._names import PARCEL_NUMBERS
from .._numerics.arrays import Array
from .figures import Figure, Normalize, ScalarMappable
from .region_views import SUBCORTICAL, RegionView, cortex_views, slice_views, subcortical_views

_WIDTH_INCHES = 7.2  # Two columns of a journal.
_NO_VALUE = (0.7, 0.7, 0.7, 1.0)
# How far the shading darkens a colour. More would make it hard to match with the colour bar.
_SHADING = 0.55


def _coloured(view: RegionView, colours: Array) -> Array:
    picture = colours[view.regions]
    picture[..., :3] *= 1 - _SHADING * (1 - np.clip(view.light, 0, 1))[..., None]
    border = ndimage.maximum_filter(view.regions, 2) != ndimage.minimum_filter(view.regions, 2)
    picture[border] = (0.2, 0.2, 0.2, 1.0)
    return picture


def _rows(numbers: set[int]) -> list[list[RegionView]]:
    """Return the rows of views that show these regions."""
    structures = numbers - set(PARCEL_NUMBERS)
    deep = structures & {structure.number for structure in SUBCORTICAL}
    kinds = (
        (numbers - structures, cortex_views),
        (deep, subcortical_views),
        (structures - deep, slice_views),
    )
    return [views() for shown, views in kinds if shown]


def regions_figure(
    values: Mapping[int, float],
    limits: tuple[float, float] | None,
    cmap: str | None,
    label: str,
    title: str,
) -> Figure:
    """Paint the template with a value for each of FreeSurfer's numbers. NaN is grey."""
    known = {number: value for number, value in values.items() if np.isfinite(value)}
    least, most = min(known.values(), default=-1), max(known.values(), default=1)
    reach = max(-least, most) or 1
    if limits is not None:
        low, high = limits
    elif least < 0:
        low, high = -reach, reach
    else:
        low, high = (least, most) if least < most else (0, reach)
    scale = ScalarMappable(Normalize(low, high), cmap or ("RdBu_r" if low < 0 else "viridis"))
    colours = np.tile(np.array(_NO_VALUE, np.float32), (max(PARCEL_NUMBERS) + 1, 1))
    colours[0] = 1, 1, 1, 0
    colours[list(known)] = scale.to_rgba(np.array(list(known.values())))

    rows = _rows(set(values))
    height = 1.4 * len(rows) + (0.3 if title else 0)
    figure = Figure(figsize=(_WIDTH_INCHES, height), dpi=300, layout="constrained")
    grid = figure.subplots(len(rows), 4, squeeze=False)
    for axes, view in zip(grid.flat, (view for row in rows for view in row), strict=True):
        axes.imshow(_coloured(view, colours))
        axes.set(xticks=[], yticks=[], frame_on=False)
        axes.set_xlabel(view.name, fontsize=7, labelpad=2)
    beyond = bool(known) and least < low, bool(known) and most > high
    extend = ("neither", "min", "max", "both")[int(beyond[0]) + 2 * int(beyond[1])]
    bar = figure.colorbar(
        scale, ax=grid, shrink=min(0.9, 1.5 / len(rows)), aspect=18, pad=0.015, extend=extend
    )
    bar.ax.tick_params(labelsize=7, length=2, width=0.5)
    bar.ax.spines["outline"].set_linewidth(0.5)
    bar.set_label(label, fontsize=8, parse_math=False)
    if title:
        figure.suptitle(title, fontsize=9, parse_math=False)
    return figure
