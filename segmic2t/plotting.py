"""Figures of results. They need matplotlib, and do not open a window."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from ._io.load import load_sample
from ._io.read import Source, read_image
from ._io.visit import Visit
from ._measures import MEASURES, columns_of
from ._measures.parcels import COUNT
from ._numerics.arrays import Array
from ._numerics.bias.admm import History
from ._numerics.bias.correction import Fit
from ._numerics.tissues.result import Tissues
from ._pictures.figures import Figure, convergence_figure, parcels_figure, quality_figure
from ._pictures.region_names import values_by_region
from ._pictures.regions import regions_figure
from ._segmentation import Segmentation
from ._types.result import Result
from ._types.scan import Corrected

__all__ = ["plot_convergence", "plot_parcels", "plot_quality", "plot_regions"]


def plot_quality(
    image: Source | Visit,
    result: Segmentation,
    *,
    spacing: float | Sequence[float] | None = None,
    title: str = "",
) -> Figure:
    """Show the input with tissue boundaries, the corrected image, the field and the labels.

    A volume is shown in three orthogonal views, in true proportions, with the subject's left on
    the left.

    Parameters
    ----------
    image : array, nibabel image, path or Visit
        What was passed to `segment`. Of a visit, the first image is shown.
    result : Segmentation
        What `segment` returned.
    spacing : float or sequence of float, optional
        The voxel size in mm, as for `segment`.
    title : str, optional
        The figure's heading.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> from segmic2t import segment
    >>> from segmic2t.datasets import make_phantom
    >>> image = make_phantom((96, 112)).image
    >>> figure = plot_quality(image, segment(image), title="A phantom")
    """
    source = load_sample(
        image.images[0] if isinstance(image, Visit) else image, "the image", spacing=spacing
    ).first

    def on_grid(found: Source) -> Array:
        return read_image(found, "the result").on_grid(source.grid, source.name).values

    # A mask may reach beyond the image's non-zero voxels, so both are cut from the whole grid.
    everything = tuple(slice(0, length) for length in source.grid.shape)
    brain = replace(source, box=everything).with_values(on_grid(result.corrected))
    fractions = np.asarray(getattr(result.fractions, "dataobj", result.fractions))
    shares = np.array([brain.crop(share) for share in np.moveaxis(fractions, -1, 0)])
    lesions = None if result.lesions is None else brain.crop(on_grid(result.lesions)) != 0
    tissues = Tissues(
        brain.crop(on_grid(result.labels)), shares, (result.contrast,), lesions=lesions
    )
    fit = Fit(brain.crop(on_grid(result.bias_field)), np.empty(0), result.history)
    box = tuple(
        slice(min(a.start, b.start), max(a.stop, b.stop))
        for a, b in zip(source.box, brain.box, strict=True)
    )
    head = replace(source, values=source.uncropped(source.values)[box].squeeze(), box=box)
    brain = brain.then(Corrected, brain.values, fit=fit, noise=result.noise)
    return quality_figure(head, Result((brain,), tissues=tissues), title)


def plot_parcels(
    values: Mapping[str, float | None],
    *,
    limits: tuple[float, float] | None = None,
    cmap: str | None = None,
    title: str = "",
) -> Figure:
    """Show a value for each parcel on lateral and medial views of the template.

    Parameters
    ----------
    values : mapping or Series
        Keyed by the column names of the measure "parcels" or "thickness", as in a row of their
        tables or of z-scores. Other names are ignored. A parcel without a value is grey.
    limits : pair of float, optional
        The ends of the colour scale. By default it spans the values, and is symmetric about 0 if
        any is negative.
    cmap : str, optional
        The name of a matplotlib colour map.
    title : str, optional
        The figure's heading.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> figure = plot_parcels({"lh_precentral_thickness": 2.6, "lh_postcentral_thickness": 2.1})
    """
    if getattr(values, "ndim", 1) > 1:
        raise ValueError("values must be one row of a table, such as table.iloc[0].")
    given = dict(values.items())
    rows = [
        np.array([given.get(column.name) for column in MEASURES[name].columns[:COUNT]], float)
        for name in ("parcels", "thickness")
    ]
    if len(rows := [row for row in rows if not np.isnan(row).all()]) != 1:
        advice = ' Pick one, as with row.filter(like="thickness").' if rows else ""
        raise ValueError(
            "values must hold either volumes, as ctx-lh-precentral, or thicknesses, as "
            f"lh_precentral_thickness; got {'both' if rows else 'no number for either'}.{advice}"
        )
    return parcels_figure(rows[0], limits, cmap, title)


def plot_regions(
    values: Mapping[str, float | None],
    *,
    limits: tuple[float, float] | None = None,
    cmap: str | None = None,
    label: str = "",
    title: str = "",
) -> Figure:
    """Show a value for each region, such as an effect size, on the template.

    Parcels are shown on the cortex, and the deep grey structures and the lateral ventricles in a
    row below. Any other structure, such as the brainstem, adds a row of slices. The figure is 7.2
    inches wide, at 300 dpi.

    Parameters
    ----------
    values : mapping or Series
        By the names of the tables' columns, such as "Left-Hippocampus", "ctx-lh-insula" or
        "lh_insula_thickness". Lobes are drawn only if no parcel is named. A region without a
        value, or with NaN, is grey. Totals are ignored, and an unknown name gives a warning.
    limits : pair of float, optional
        The ends of the colour scale. By default it spans the values, and is symmetric about 0 if
        any is negative.
    cmap : str, optional
        The name of a matplotlib colour map.
    label : str, optional
        The text beside the colour bar.
    title : str, optional
        The figure's heading.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> figure = plot_regions({"Left-Hippocampus": -0.8, "lh_insula_thickness": -0.3}, label="d")
    """
    if limits is not None and not (np.shape(limits) == (2,) and limits[0] < limits[1]):
        raise ValueError(f"limits must be a lower and a higher number; got {limits!r}.")
    by_region = values_by_region(values, columns_of(MEASURES.values()))
    return regions_figure(by_region, limits, cmap, label, title)


def plot_convergence(history: History | Mapping[str, History]) -> Figure:
    """Show the objective, Lagrangian, change and residual of each iteration.

    Parameters
    ----------
    history : History, or a mapping of names to them
        From `segment` or `MIC2TCorrector.solve`.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> from segmic2t import segment
    >>> from segmic2t.datasets import make_phantom
    >>> image = make_phantom((96, 112)).image
    >>> figure = plot_convergence(segment(image, preset="paper").history)
    """
    return convergence_figure(history if isinstance(history, Mapping) else {"": history})
