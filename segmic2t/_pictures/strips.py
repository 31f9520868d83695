"""Rows of slices for the report. Its JPEG holds them twice: with what is drawn, then without."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image

from .._names import STRUCTURES, Part
from .._numerics.arrays import Array
from .._numerics.space.resample import interpolate, moved
from .._types.result import Result
from .._types.sample import Sample
from .._types.scan import Scan
from .colours import LESIONS, STRUCTURE_COLOURS, TINTS
from .pixels import coloured, fitted, grey, outline, with_boundaries
from .views import View, choose_views, lesion_channel, white_point

PANEL = 260
_VIEWS = ((2, 0.15), (2, 0.5), (2, 0.85), (1, 0.45), (0, 0.42))
# Among the deep nuclei, the hippocampi and the amygdalae.
_DEEP_VIEWS = ((2, 0.1), (2, 0.62), (1, 0.4), (0, 0.12), (0, 0.88))
_DEEP = np.isin(
    np.arange(256),
    [
        s.number
        for s in STRUCTURES
        if s.shape.part == Part.DEEP_NUCLEI or s.shape.name in ("Hippocampus", "Amygdala")
    ],
)
_TINT = 0.45
_LARGE_ML = 0.2


@dataclass(frozen=True)
class Strip:
    """A row of panels, with and without what is drawn on them."""

    caption: str
    drawn: list[Array]
    plain: list[Array]


def _panel(view: View, scan: Scan, top: float) -> Array:
    return grey(fitted(view.cut(scan, scan.values), view.pixel_mm, PANEL, smooth=True), top)


def _bounded(
    caption: str,
    plain: list[Array],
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
    return Strip(caption, drawn, plain)


def boundary_strip(source: Scan, brain: Scan, labels: Array, lesions: Array | None = None) -> Strip:
    """Return a scan under the boundaries of its labels, which are cropped like `brain`."""
    views, top = choose_views(source, brain, _VIEWS), white_point(brain)
    return _bounded(
        "boundaries", [_panel(view, source, top) for view in views], views, brain, labels, lesions
    )


def _structure_strip(source: Scan, result: Result, structures: Array) -> Strip:
    deep, strip = _DEEP[structures], Strip("structures", [], [])
    for view in choose_views(source, result.scan, _DEEP_VIEWS, deep):
        plain = _panel(view, source, white_point(result.scan))
        numbers = fitted(view.cut(result.scan, structures), view.pixel_mm, PANEL)
        tinted = (_TINT * coloured(numbers, STRUCTURE_COLOURS) + (1 - _TINT) * plain).astype(
            np.uint8
        )
        drawn = np.where(np.isin(numbers, list(TINTS))[..., None], tinted, plain)
        if result.tissues.lesions is not None:
            outline(drawn, view.cut(result.scan, result.tissues.lesions), view.pixel_mm, LESIONS[1])
        strip.drawn.append(drawn)
        strip.plain.append(plain)
    return strip


def _aligned_panel(view: View, first: Scan, other: Scan, top: float) -> Array:
    if other.shares_voxels_with(first):
        return _panel(view, other, top)
    indices = view.indices()
    points = moved(np.linalg.solve(other.affine, first.grid_affine), indices.reshape(3, -1))
    (values,), inside = interpolate(other.values[None], points)
    return grey(
        fitted((values * inside).reshape(indices.shape[1:]), view.pixel_mm, PANEL, True), top
    )


def _lesion_strip(source: Sample, result: Result, lesions: Sequence[Mapping[str, Any]]) -> Strip:
    """Return an axial slice through each of the largest lesions."""
    channel, first, brain, mask = (
        lesion_channel(result),
        source.first,
        result.scan,
        result.tissues.lesions,
    )
    done, (axial,) = result.scans[channel], choose_views(first, brain, [(2, 0.5)])
    raw = replace(source.scans[channel], alignment=done.alignment) if channel else first
    strip = Strip(
        f"the largest lesions, on the {result.tissues.contrasts[channel].upper()}", [], []
    )
    for lesion in lesions[: len(_VIEWS)]:
        place = np.linalg.solve(first.grid_affine, [*(lesion[f"{axis}_mm"] for axis in "xyz"), 1])
        window, index = list(axial.window), round(place[axial.axes[2]])
        window[axial.axes[2]] = slice(index, index + 1)
        view = replace(axial, window=tuple(window))
        strip.plain.append(_aligned_panel(view, first, raw, white_point(done)))
        strip.drawn.append(strip.plain[-1].copy())
        assert mask is not None
        outline(strip.drawn[-1], view.cut(brain, mask), view.pixel_mm, LESIONS[1])
    return strip


def slices_of(
    source: Sample,
    result: Result,
    parcels: Array | None = None,
    lesions: Sequence[Mapping[str, Any]] = (),
) -> list[Strip]:
    """Return the first image and each further one under the boundaries, and what was found."""
    first, tissues = source.first, result.tissues
    views = choose_views(first, result.scan, _VIEWS, lesions=tissues.lesions)
    marks = views, result.scan, tissues.labels, tissues.lesions
    plain = [_panel(view, first, white_point(result.scan)) for view in views]
    strips = [_bounded("boundaries", plain, *marks)]
    for channel, other in zip(source.channels[1:], result.others, strict=True):
        raw = replace(source.scans[channel], alignment=other.scan.alignment)
        top = white_point(other.scan)
        plain = [_aligned_panel(view, first, raw, top) for view in views]
        strips.append(
            _bounded(f"the {other.contrast.upper()} under the same boundaries", plain, *marks)
        )
    if tissues.structures is not None:
        labels = tissues.structures.labels if parcels is None else parcels
        strips.append(_structure_strip(first, result, labels))
    if large := [one for one in lesions if one["volume_ml"] >= _LARGE_ML]:
        strips.append(_lesion_strip(source, result, large))
    return strips


def write_strips(strips: Sequence[Strip], path: Path) -> None:
    """Write the JPEG."""
    rows = [*(strip.drawn for strip in strips), *(strip.plain for strip in strips)]
    pixels = np.zeros((PANEL * len(rows), max(PANEL * max(map(len, rows)), 1), 3), np.uint8)
    for number, panels in enumerate(rows):
        if panels:
            pixels[number * PANEL : (number + 1) * PANEL, : PANEL * len(panels)] = np.hstack(panels)
    Image.fromarray(pixels).save(path, "jpeg", quality=80, subsampling=0)
