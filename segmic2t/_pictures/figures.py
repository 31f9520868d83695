"""The pictures that are handed to users as matplotlib figures."""

import textwrap
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from .._numerics.arrays import Array, intensity_range
from .._numerics.mni.model import VIEWS, model
from .._types.result import Result
from .._types.scan import Scan
from .colours import BOUNDARIES, LABEL_COLOURS, LESIONS
from .views import choose_views, field_half_range, histograms

try:
    from matplotlib.cm import ScalarMappable
    from matplotlib.colors import ListedColormap, Normalize
    from matplotlib.figure import Figure
    from matplotlib.patches import Patch
except ImportError as error:
    raise ImportError("Pictures need matplotlib: pip install matplotlib") from error

LABEL_STYLE: dict[str, Any] = {"cmap": ListedColormap(LABEL_COLOURS), "vmin": -0.5, "vmax": 3.5}


def show_plane(axes: Any, plane: Array, aspect: float = 1, **style: Any) -> Any:
    """Draw a plane with its first axis to the right and its second axis up."""
    axes.set(xticks=[], yticks=[], facecolor="black")
    return axes.imshow(plane.T, origin="lower", aspect=aspect, interpolation="nearest", **style)


def _draw_histogram(axes: Any, source: Scan, result: Scan, white: float) -> None:
    edges, before, after = histograms(source, result, white)
    axes.stairs(before, edges, label="input", color="grey")
    axes.stairs(after, edges, label="corrected", color="crimson")
    axes.set(xlabel="intensity", yticks=[])
    axes.legend(frameon=False)


def _draw_boundaries(axes: Any, labels: Array) -> None:
    for label, (_, colour) in reversed(BOUNDARIES.items()):
        if (inside := label <= labels.T).any() and not inside.all():
            axes.contour(inside, [0.5], colors=colour, linewidths=0.5)


def quality_figure(source: Scan, found: Result, title: str) -> Figure:
    """Draw a scan under its boundaries, and its results."""
    result, labels, lesions = found.scan, found.tissues.labels, found.tissues.lesions
    views = choose_views(source, result, lesions=lesions)
    figure = Figure(figsize=(12, 2.9 * len(views) + 2.6), layout="constrained")
    layout = figure.add_gridspec(len(views) + 1, 4, height_ratios=[1] * len(views) + [0.55])
    white = 1.1 * intensity_range(result.values).scale
    half_range = field_half_range(found.fit.field)
    grey = {"cmap": "gray", "vmin": 0, "vmax": white}
    columns = {
        "input": (source, source.values, grey),
        "corrected": (result, result.values, grey),
        "bias field": (
            result,
            found.fit.field,
            {"cmap": "coolwarm", "vmin": 1 - half_range, "vmax": 1 + half_range},
        ),
        "labels": (result, labels, LABEL_STYLE),
    }
    for column, (name, (scan, values, style)) in enumerate(columns.items()):
        for row, view in enumerate(views):
            axes = figure.add_subplot(layout[row, column])
            plane = np.ma.masked_equal(view.cut(scan, values), 0)
            drawn = show_plane(axes, plane, view.pixel_mm[1] / view.pixel_mm[0], **style)
            if scan is source:
                _draw_boundaries(axes, view.cut(result, labels))
                if lesions is not None and (lesion_plane := view.cut(result, lesions)).any():
                    axes.contour(lesion_plane.T, [0.5], colors=LESIONS[1], linewidths=0.8)
            axes.set(title=name if row == 0 else "", ylabel=view.name if column == 0 else "")
            for x, letter in zip((0.02, 0.93), view.sides, strict=False):
                axes.text(x, 0.03, letter, color="white", transform=axes.transAxes)
        if name == "bias field":
            holder = figure.add_subplot(layout[-1, column], frameon=False, xticks=[], yticks=[])
            bar = holder.inset_axes((0.05, 0.8, 0.9, 0.12))
            figure.colorbar(drawn, cax=bar, orientation="horizontal")

    _draw_histogram(figure.add_subplot(layout[-1, :2]), source, result, white)
    legend = figure.add_subplot(layout[-1, 3], frameon=False, xticks=[], yticks=[])
    patches = [
        Patch(facecolor=colour, edgecolor="black", label=f"{name} {volume:.1f} mL")
        for (name, volume), colour in zip(found.volumes_ml.items(), LABEL_COLOURS[1:], strict=True)
    ]
    legend.legend(handles=patches, loc="upper center", frameon=False)
    figure.suptitle(textwrap.fill(title, 120), parse_math=False)
    return figure


def parcels_figure(
    values: Array, limits: tuple[float, float] | None, cmap: str | None, title: str
) -> Figure:
    """Paint the template's views with a value for each parcel."""
    low, high = limits or (np.nanmin(values), np.nanmax(values))
    if limits is None and low < 0:
        low, high = -(half_range := max(-low, high)), half_range
    scale = ScalarMappable(Normalize(low, high), cmap or ("RdBu_r" if low < 0 else "viridis"))
    values, views = np.r_[np.nan, values], model().views
    colours = np.where(np.isnan(values)[:, None], 0.75, scale.to_rgba(np.nan_to_num(values)))[views]
    border = (views != np.roll(views, 1, 0)) | (views != np.roll(views, 1, 1))
    colours[..., :3] *= (model().shade / np.where(border, 400, 255))[..., None]
    colours[..., 3] = model().shade > 0
    figure = Figure(figsize=(12, 2.8), layout="constrained")
    axes = figure.subplots()
    axes.imshow(colours)
    axes.set_xticks((np.arange(4) + 0.5) * views.shape[1] / 4, VIEWS)
    axes.set(yticks=[], frame_on=False)
    axes.tick_params(length=0)
    axes.set_title(title, parse_math=False)
    figure.colorbar(scale, ax=axes, shrink=0.7, pad=0.01)
    return figure


def convergence_figure(histories: Mapping[str, Any]) -> Figure:
    """Draw the four convergence curves of each named history."""
    figure = Figure(figsize=(10, 7), layout="constrained")
    titles = {
        "objective": "objective",
        "lagrangian": "augmented Lagrangian",
        "change": "relative change in the reconstruction",
        "residual": "relative constraint residual",
    }
    for axes, (quantity, title) in zip(figure.subplots(2, 2).flat, titles.items(), strict=True):
        curves = [getattr(history, quantity) for history in histories.values()]
        for name, curve in zip(histories, curves, strict=True):
            axes.plot(np.arange(1, len(curve) + 1), curve, label=name)
        positive = all((curve > 0).all() for curve in curves)
        axes.set(title=title, xlabel="iteration", yscale="log" if positive else "linear")
    if len(histories) > 1:
        figure.axes[0].legend(fontsize="small", ncols=2)
    return figure


def steps_figure(panels: Sequence[tuple[str, Array, dict[str, Any]]]) -> Figure:
    """Draw titled planes side by side, with zero as black."""
    figure = Figure(figsize=(1.9 * len(panels), 2.6), layout="constrained")
    for axes, (title, plane, style) in zip(figure.subplots(1, len(panels)), panels, strict=True):
        show_plane(axes, np.ma.masked_equal(plane, 0), **style)
        axes.set_title(title)
    return figure
