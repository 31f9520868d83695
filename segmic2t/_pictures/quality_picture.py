"""NAME_qc.png, the quality-control picture. Pillow draws it in a tenth of matplotlib's time."""

import textwrap
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from PIL import Image, ImageDraw, ImageFont

from .._numerics.arrays import Array
from .._types.result import Result
from .._types.scan import Scan
from .colours import BOUNDARIES, LABEL_COLOURS, LESIONS, STRUCTURE_COLOURS
from .pixels import coloured, fit_to_panel, grey, with_boundaries
from .views import View, choose_views, field_half_range, histograms, white_point

_PANEL = 320
_LINE = 22
_FOOTER = 130
_FIELD_COLOURS = np.array([(59, 76, 192), (235, 235, 235), (180, 4, 38)])
_COLUMNS = ("input and boundaries", "corrected", "bias field", "labels", "structures")


def _field_colours(offsets: Array) -> Array:
    channels = [np.interp(offsets, (-1, 0, 1), channel) for channel in _FIELD_COLOURS.T]
    return np.stack(channels, axis=-1).astype(np.uint8)


def _panels(source: Scan, result: Result, view: View, white: float, half_range: float) -> Array:
    def panel(values: Array, scan: Scan = result.scan, smooth: bool = False) -> Array:
        return fit_to_panel(view.cut(scan, values), view.pixel_mm, _PANEL, smooth)

    tissues, field = result.tissues, panel(result.fit.field)
    lesions = None if tissues.lesions is None else view.cut(result.scan, tissues.lesions)
    image = grey(panel(source.values, source, smooth=True), white)
    panels = [
        with_boundaries(image, view.cut(result.scan, tissues.labels), lesions, view.pixel_mm),
        grey(panel(result.scan.values, smooth=True), white),
        _field_colours((field - 1) / half_range) * (field > 0)[..., None],
        coloured(panel(tissues.labels), LABEL_COLOURS),
    ]
    if tissues.structures is not None:
        panels.append(coloured(panel(tissues.structures.labels), STRUCTURE_COLOURS))
    return np.hstack(panels)


class _Page:
    """A black page to write on."""

    def __init__(self, columns: int, height: int) -> None:
        self.image = Image.new("RGB", (columns * _PANEL, height))
        self.pen, self.font = ImageDraw.Draw(self.image), ImageFont.load_default(15)

    def write(self, x: float, y: float, text: str, colour: str = "white") -> None:
        self.pen.text(
            (x, y), "".join(c if c.isprintable() else "?" for c in text), colour, self.font
        )

    def key(self, x: float, y: float, entries: Sequence[tuple[str, str]]) -> None:
        for row, (text, colour) in enumerate(entries):
            self.pen.rectangle((x, y + row * _LINE + 3, x + 14, y + row * _LINE + 15), colour)
            self.write(x + 22, y + row * _LINE, text)


def _draw_footer(
    page: _Page, y: int, source: Scan, result: Result, white: float, half_range: float
) -> None:
    lesions = (
        [] if result.lesions_ml is None else [(f"lesions {result.lesions_ml:.1f} mL", LESIONS[1])]
    )
    page.key(20, y, [*BOUNDARIES.values(), *lesions])
    _, *counts = histograms(source, result.scan, white)
    across = _PANEL + np.linspace(10, _PANEL - 10, len(counts[0]))
    curves = [("input", "grey"), ("corrected", "crimson")]
    for heights, (_, colour) in zip(counts, curves, strict=True):
        down = y + (_FOOTER - 20) * (1 - heights / max(np.max(counts), 1))
        page.pen.line(np.column_stack([across, down]).ravel().tolist(), colour, 2)
    page.key(_PANEL + 10, y, curves)
    scale = _field_colours(np.tile(np.linspace(-1, 1, _PANEL - 60), (14, 1)))
    page.image.paste(Image.fromarray(scale), (2 * _PANEL + 30, y + 3))
    for x, value in ((30, 1 - half_range), (_PANEL / 2 - 14, 1), (_PANEL - 58, 1 + half_range)):
        page.write(2 * _PANEL + x, y + _LINE, f"{value:.2f}")
    volumes = [f"{name} {volume:.1f} mL" for name, volume in result.volumes_ml.items()]
    page.key(3 * _PANEL + 90, y, list(zip(volumes, LABEL_COLOURS[1:], strict=True)))


def write_quality_picture(source: Scan, result: Result, title: str, path: Path) -> None:
    """Write a PNG of a scan under its boundaries, its results and its warnings."""
    notes = [str(warning).replace(source.name, "this scan") for warning in result.warnings]
    lines = [line for note in notes for line in textwrap.wrap(note[0].upper() + note[1:], 160)]
    views = choose_views(source, result.scan, lesions=result.tissues.lesions)
    header, columns = (len(lines) + 2) * _LINE + 16, 4 + (result.tissues.structures is not None)
    page = _Page(columns, header + len(views) * _PANEL + _FOOTER)
    page.write(10, 6, title)
    for row, line in enumerate(lines, 1):
        page.write(10, 6 + row * _LINE, line, "#ff6b6b")
    for column, name in enumerate(_COLUMNS[:columns]):
        page.write(column * _PANEL + 10, header - _LINE, name, "silver")
    white, half_range = white_point(result.scan), field_half_range(result.fit.field)
    for row, view in enumerate(views):
        y = header + row * _PANEL
        page.image.paste(Image.fromarray(_panels(source, result, view, white, half_range)), (0, y))
        for x, letter in zip((4, _PANEL - 16), view.sides, strict=False):
            page.write(x, y + _PANEL - _LINE, letter)
    _draw_footer(page, header + len(views) * _PANEL + 10, source, result, white, half_range)
    page.image.save(path, "png", compress_level=1)
