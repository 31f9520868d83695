"""Pictures of results. They need matplotlib, and open no window."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from ._figures import Figure, convergence_figure, quality_figure
from ._io.grid import check_same_grid
from ._io.load import load_scan
from ._io.read import Source, read_image
from ._numerics.bias.admm import History
from ._numerics.bias.correction import Fit
from ._numerics.tissues.result import Tissues
from ._segment import Segmentation

__all__ = ["plot_convergence", "plot_quality"]


def plot_quality(
    image: Source,
    result: Segmentation,
    *,
    spacing: float | Sequence[float] | None = None,
    title: str = "",
) -> Figure:
    """Show the input, the corrected image, the field, the labels and the histograms.

    A volume is shown in three orthogonal views, turned by its affine so that
    the subject's left is on the left, and in true proportions.

    Parameters
    ----------
    image : array, nibabel image or path
        What was passed to `segment`.
    result : Segmentation
        What `segment` returned.
    spacing : float or sequence of float, optional
        The voxel size in mm, as for `segment`.
    title : str, optional
        The picture's heading.

    Returns
    -------
    matplotlib.figure.Figure
    """
    labels = read_image(result.labels, "the result")
    raw = read_image(image, "the image")
    check_same_grid(raw.grid, raw.name, labels.grid, labels.name)
    scan = load_scan(image, "the image", mask=labels.values, spacing=spacing)
    corrected, field, fractions = (
        np.asarray(getattr(image, "dataobj", image))
        for image in (result.corrected, result.bias_field, result.fractions)
    )
    tissues = Tissues(
        scan.crop(labels.values),
        np.array([scan.crop(f) for f in np.moveaxis(fractions, -1, 0)]),
        "t1",
    )
    cropped = replace(
        scan,
        values=scan.crop(corrected),
        tissues=tissues,
        fit=Fit(scan.crop(field), np.empty(0), result.history),
    )
    return quality_figure(scan, cropped, title)


def plot_convergence(history: History | Mapping[str, History]) -> Figure:
    """Show the objective, Lagrangian, change and residual of each iteration.

    Parameters
    ----------
    history : History, or a mapping of names to them
        From `segment` or `MIC2TCorrector.solve`.

    Returns
    -------
    matplotlib.figure.Figure
    """
    return convergence_figure(history if isinstance(history, Mapping) else {"": history})
