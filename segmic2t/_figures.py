"""The pictures, drawn from plain arrays."""

import textwrap
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ._io.grid import ras_axes, to_ras
from ._io.scan import Scan
from ._numerics.arrays import Array, intensity_range, sample_lattice, take_lattice
from ._segment import TISSUES

try:
    from matplotlib.colors import ListedColormap
    from matplotlib.figure import Figure
    from matplotlib.patches import Patch
except ImportError as error:
    raise ImportError("Pictures need matplotlib: pip install matplotlib") from error

_COLOURS = ("#000000", "#3b82f6", "#e07b39", "#f5f0e1")
LABEL_STYLE: dict[str, Any] = {"cmap": ListedColormap(_COLOURS), "vmin": -0.5, "vmax": 3.5}


@dataclass(frozen=True)
class _View:
    """A plane through the middle of the brain, and how to show it."""

    name: str
    index: tuple[int | slice, ...]
    aspect: float
    sides: str  # The letters for the left and the right edge.


def _oriented(scan: Scan, values: Array) -> Array:
    volume = values.reshape((*scan.box_shape, 1)[:3])
    return volume if scan.grid.affine is None else to_ras(volume, scan.grid.affine)


def _views(scan: Scan) -> list[_View]:
    oriented = scan.grid.affine is not None
    sizes = [scan.voxel_size[axis] for axis in ras_axes(scan.grid.affine_mm)]
    brain = _oriented(scan, scan.values) != 0
    views = []
    for axis, name, sides in ((2, "axial", "LR"), (1, "coronal", "LR"), (0, "sagittal", "PA")):
        across, up = (other for other in range(3) if other != axis)
        if min(brain.shape[across], brain.shape[up]) == 1:
            continue
        mass = np.cumsum(brain.sum(axis=(across, up)))
        # The very middle of a sagittal stack shows the fissure and little else.
        middle = int(np.searchsorted(mass, mass[-1] * (0.42 if axis == 0 else 0.55)))
        index = tuple(middle if other == axis else slice(None) for other in range(3))
        views.append(
            _View(name if oriented else "", index, sizes[up] / sizes[across], sides * oriented)
        )
    return views


def show_plane(axes: Any, plane: Array, aspect: float = 1, **style: Any) -> Any:
    """Draw a plane with its first axis to the right and its second axis up."""
    axes.set(xticks=[], yticks=[], facecolor="black")
    return axes.imshow(plane.T, origin="lower", aspect=aspect, interpolation="nearest", **style)


def _draw_histogram(axes: Any, before: Array, after: Array, top: float) -> None:
    lattice = sample_lattice(before, 200_000)
    first, second = take_lattice(before, lattice), take_lattice(after, lattice)
    # Bins that are whole grey levels wide keep an integer image from looking like a comb.
    levels = np.unique(first[first > 0])
    step = float(np.median(np.diff(levels))) if levels.size > 1 else top / 100
    width = step * max(1, round(top / 100 / step))
    edges = np.arange(step / 2, top + 2 * width, width)
    for values, label, colour in ((first, "input", "grey"), (second, "corrected", "crimson")):
        axes.stairs(np.histogram(values[first != 0], edges)[0], edges, label=label, color=colour)
    axes.set(xlabel="intensity", yticks=[])
    axes.legend(frameon=False)


def quality_figure(scan: Scan, result: Scan, title: str) -> Figure:
    """Draw a scan and its cropped results, with the scan's warnings."""
    assert result.tissues and result.fit
    volumes = result.tissues.volumes(scan.voxel_ml)
    views = _views(scan)
    figure = Figure(figsize=(12, 2.9 * len(views) + 2.6), layout="constrained")
    layout = figure.add_gridspec(len(views) + 1, 4, height_ratios=[1] * len(views) + [0.55])
    top = intensity_range(scan.values).scale
    grey = {"cmap": "gray", "vmin": 0, "vmax": top}
    field = result.fit.field
    reach = max(0.05, field.max() - 1, 1 - field.min(initial=1, where=field > 0))
    columns = {
        "input": (scan.values, grey),
        "corrected": (result.values, grey),
        "bias field": (field, {"cmap": "coolwarm", "vmin": 1 - reach, "vmax": 1 + reach}),
        "labels": (result.tissues.labels, LABEL_STYLE),
    }
    for column, (name, (values, style)) in enumerate(columns.items()):
        for row, view in enumerate(views):
            axes = figure.add_subplot(layout[row, column])
            plane = np.ma.masked_equal(_oriented(scan, values)[view.index], 0)
            if scan.grid.affine is None and len(views) == 1:
                plane = plane[::-1].T  # A picture's rows run downwards.
            drawn = show_plane(axes, plane, view.aspect, **style)
            axes.set(title=name if row == 0 else "", ylabel=view.name if column == 0 else "")
            for x, letter in zip((0.02, 0.93), view.sides, strict=False):
                axes.text(x, 0.03, letter, color="white", transform=axes.transAxes)
        if name == "bias field":
            holder = figure.add_subplot(layout[-1, column], frameon=False, xticks=[], yticks=[])
            bar = holder.inset_axes((0.05, 0.8, 0.9, 0.12))
            figure.colorbar(drawn, cax=bar, orientation="horizontal")

    _draw_histogram(figure.add_subplot(layout[-1, :2]), scan.values, result.values, 1.1 * top)
    legend = figure.add_subplot(layout[-1, 3], frameon=False, xticks=[], yticks=[])
    patches = [
        Patch(facecolor=colour, edgecolor="black", label=f"{name} {ml:.1f} mL")
        for name, ml, colour in zip(TISSUES, volumes, _COLOURS[1:], strict=True)
    ]
    legend.legend(handles=patches, loc="upper center", frameon=False)
    notes = [str(warning).replace(scan.name, "This scan") for warning in result.warnings]
    lines = [title, *(textwrap.fill(note, 120) for note in notes)]
    figure.suptitle("\n".join(lines), color="crimson" if notes else "black", parse_math=False)
    return figure


def convergence_figure(histories: Mapping[str, Any]) -> Figure:
    """Draw the four records of each named history."""
    figure = Figure(figsize=(10, 7), layout="constrained")
    titles = {
        "objective": "objective",
        "lagrangian": "augmented Lagrangian",
        "change": "relative change in the reconstruction",
        "residual": "relative constraint residual",
    }
    for axes, (record, title) in zip(figure.subplots(2, 2).flat, titles.items(), strict=True):
        curves = [getattr(history, record) for history in histories.values()]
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
