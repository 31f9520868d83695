"""The rows of slices in NAME_slices.jpg."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .._names import STRUCTURES, Part
from .._numerics.arrays import Array
from .._numerics.space.resample import apply_matrix, interpolate
from .._types.result import Result
from .._types.sample import Sample
from .._types.scan import Scan
from .colours import BOUNDARIES, LESIONS, STRUCTURE_COLOURS, STRUCTURE_KEY, TINTS, Key
from .pixels import coloured, fit_to_panel, grey, outline, with_boundaries
from .sheet_layout import PANEL, Strip
from .views import View, choose_views, lesion_channel, white_point

_VIEWS = ((2, 0.15), (2, 0.5), (2, 0.85), (1, 0.45), (0, 0.42))
# These views are placed within the deep nuclei, the hippocampi and the amygdalae.
_DEEP_VIEWS = ((2, 0.1), (2, 0.62), (1, 0.4), (0, 0.12), (0, 0.88))
_IS_DEEP = np.isin(
    np.arange(256),
    [
        s.number
        for s in STRUCTURES
        if s.kind.part == Part.DEEP_NUCLEI or s.kind.name in ("Hippocampus", "Amygdala")
    ],
)
_IS_TINTED = np.isin(np.arange(256), list(TINTS))
_TINT_OPACITY = 0.45
_SMALLEST_SHOWN_LESION_ML = 0.2


def _panel(view: View, first: Scan, shown: Scan, white: float) -> Array:
    """Return a grey panel of a scan, in a view of the first scan's grid."""
    if shown is first or shown.shares_voxels_with(first):
        plane = view.cut(shown, shown.values)
    else:
        indices = view.indices()
        points = apply_matrix(
            np.linalg.solve(shown.affine, first.grid_affine), indices.reshape(3, -1)
        )
        (values,), inside = interpolate(shown.values[None], points)
        plane = (values * inside).reshape(view.shape)
    return grey(fit_to_panel(plane, view.pixel_mm, PANEL, smooth=True), white)


def plain_panels(views: Sequence[View], source: Scan, brain: Scan) -> list[Array]:
    """Return grey panels of a scan, with the brightness set by its brain."""
    white = white_point(brain)
    return [_panel(view, source, source, white) for view in views]


def standard_views(source: Scan, result: Result) -> list[View]:
    """Return three axial views, a coronal and a sagittal one."""
    return choose_views(source, result.scan, _VIEWS, lesions=result.tissues.lesions)


def _with_lesions(key: Key, lesions: Array | None) -> Key:
    return [*key, LESIONS] if lesions is not None and lesions.any() else key


def _under_boundaries(
    caption: str,
    plain: Sequence[Array],
    views: Sequence[View],
    brain: Scan,
    labels: Array,
    lesions: Array | None,
) -> Strip:
    drawn = [
        with_boundaries(
            panel,
            view.cut(brain, labels),
            None if lesions is None else view.cut(brain, lesions),
            view.pixel_mm,
        )
        for panel, view in zip(plain, views, strict=True)
    ]
    key = _with_lesions(list(BOUNDARIES.values()), lesions)
    return Strip(caption, key, [view.sides for view in views], drawn, plain)


def boundary_strip(source: Scan, brain: Scan, labels: Array, lesions: Array | None = None) -> Strip:
    """Return a scan under the boundaries of its labels, which are cropped like `brain`."""
    views = choose_views(source, brain, _VIEWS)
    plain = plain_panels(views, source, brain)
    return _under_boundaries("boundaries", plain, views, brain, labels, lesions)


def _structure_strip(source: Scan, result: Result, structures: Array) -> Strip:
    views = choose_views(source, result.scan, _DEEP_VIEWS, _IS_DEEP.take(structures))
    plain, drawn, lesions = plain_panels(views, source, result.scan), [], result.tissues.lesions
    for view, panel in zip(views, plain, strict=True):
        numbers = fit_to_panel(view.cut(result.scan, structures), view.pixel_mm, PANEL)
        tinted = _TINT_OPACITY * coloured(numbers, STRUCTURE_COLOURS) + (1 - _TINT_OPACITY) * panel
        is_tinted = _IS_TINTED.take(numbers.astype(np.intp))[..., None]
        drawn.append(np.where(is_tinted, tinted.astype(np.uint8), panel))
        if lesions is not None:
            outline(drawn[-1], view.cut(result.scan, lesions), view.pixel_mm, LESIONS[1])
    key = _with_lesions(STRUCTURE_KEY, lesions)
    return Strip("structures", key, [view.sides for view in views], drawn, plain)


def _as_given(source: Sample, result: Result, channel: int) -> Scan:
    """Return one of a visit's images before its correction, aligned with the first."""
    if channel == 0:
        return source.first
    return replace(source.scans[channel], alignment=result.scans[channel].alignment)


def _lesion_strip(source: Sample, result: Result, lesions: Sequence[Mapping[str, Any]]) -> Strip:
    """Return an axial slice through each of the largest lesions."""
    channel, first, mask = lesion_channel(result), source.first, result.tissues.lesions
    assert mask is not None
    shown, white = _as_given(source, result, channel), white_point(result.scans[channel])
    (axial,), plain, drawn = choose_views(first, result.scan, [(2, 0.5)]), [], []
    for lesion in lesions[: len(_VIEWS)]:
        centre = np.linalg.solve(first.grid_affine, [*(lesion[f"{axis}_mm"] for axis in "xyz"), 1])
        window, index = list(axial.window), round(centre[axial.axes[2]])
        window[axial.axes[2]] = slice(index, index + 1)
        view = replace(axial, window=tuple(window))
        plain.append(_panel(view, first, shown, white))
        drawn.append(plain[-1].copy())
        outline(drawn[-1], view.cut(result.scan, mask), view.pixel_mm, LESIONS[1])
    caption = f"the largest lesions, on the {result.tissues.contrasts[channel].upper()}"
    return Strip(caption, [LESIONS], [axial.sides] * len(plain), drawn, plain)


def slices_of(
    source: Sample,
    result: Result,
    parcels: Array | None = None,
    lesions: Sequence[Mapping[str, Any]] = (),
) -> list[Strip]:
    """Return each image under the tissue boundaries, then the structures and the lesions."""
    first, tissues, strips = source.first, result.tissues, []
    views = standard_views(first, result)
    for channel, contrast in enumerate(tissues.contrasts):
        shown, white = _as_given(source, result, channel), white_point(result.scans[channel])
        plain = [_panel(view, first, shown, white) for view in views]
        caption = f"the {contrast.upper()} under the same boundaries" if channel else "boundaries"
        strips.append(
            _under_boundaries(caption, plain, views, result.scan, tissues.labels, tissues.lesions)
        )
    if tissues.structures is not None:
        labels = tissues.structures.labels if parcels is None else parcels
        strips.append(_structure_strip(first, result, labels))
    if large := [one for one in lesions if one["volume_ml"] >= _SMALLEST_SHOWN_LESION_ML]:
        strips.append(_lesion_strip(source, result, large))
    return strips
