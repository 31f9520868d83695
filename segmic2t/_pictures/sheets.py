"""The pictures that a batch stores. Pillow draws them in a tenth of matplotlib's time."""

import textwrap
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from PIL import Image, ImageColor, ImageDraw, ImageFont

from .._io.scan import Scan
from .._names import TISSUES
from .._numerics.arrays import Array, intensity_range
from .colours import BOUNDARIES, LABEL_COLOURS
from .views import View, choose_views, field_reach, histograms

_PANEL = 320
_LINE = 22
_FOOTER = 130
_STRIP_VIEWS = ((2, 0.15), (2, 0.5), (2, 0.85), (1, 0.45), (0, 0.42))
_STRIP_PANEL = 260
_FIELD_COLOURS = np.array([(59, 76, 192), (235, 235, 235), (180, 4, 38)])


def _fitted(plane: Array, view: View, side: int, smooth: bool = False) -> Array:
    """Return a plane as rows of pixels, in true proportions, centred in a square."""
    extent = np.multiply(plane.shape, view.pixel_mm)
    width, height = np.maximum(np.rint(extent * side / extent.max()), 1).astype(int).tolist()
    method = Image.Resampling.BILINEAR if smooth else Image.Resampling.NEAREST
    picture = Image.fromarray(np.ascontiguousarray(plane.T[::-1], np.float32))
    padding = [((side - n) // 2, (side - n + 1) // 2) for n in (height, width)]
    return np.pad(np.asarray(picture.resize((width, height), method)), padding)


def _grey(plane: Array, top: float) -> Array:
    return np.repeat((np.clip(plane / top, 0, 1) * 255).astype(np.uint8)[..., None], 3, axis=-1)


def _field_colours(offsets: Array) -> Array:
    channels = [np.interp(offsets, (-1, 0, 1), channel) for channel in _FIELD_COLOURS.T]
    return np.stack(channels, axis=-1).astype(np.uint8)


def _with_boundaries(pixels: Array, labels: Array, view: View) -> Array:
    drawn = pixels.copy()
    for label, (_, colour) in reversed(BOUNDARIES.items()):
        inside = _fitted(labels >= label, view, len(pixels), smooth=True) > 0.5
        edge = (inside != np.roll(inside, 1, 0)) | (inside != np.roll(inside, 1, 1))
        drawn[edge] = ImageColor.getrgb(colour)
    return drawn


def _white_point(result: Scan) -> float:
    brightest_field = 1 if result.fit is None else float(result.fit.field.max())
    return 1.05 * brightest_field * intensity_range(result.values).scale


def write_slices(path: Path, source: Scan, result: Scan, labels: Array) -> None:
    """Write a JPEG for the report: a row of slices with boundaries, over the same without."""
    top, columns = _white_point(result), []
    for view in choose_views(source, result, _STRIP_VIEWS):
        plain = _grey(_fitted(view.cut(source, source.values), view, _STRIP_PANEL, True), top)
        columns.append(np.vstack([_with_boundaries(plain, view.cut(result, labels), view), plain]))
    pixels = np.hstack(columns) if columns else np.zeros((2 * _STRIP_PANEL, 1, 3), np.uint8)
    Image.fromarray(pixels).save(path, "jpeg", quality=80, subsampling=0)


def _panels(source: Scan, result: Scan, view: View, top: float, reach: float) -> Array:
    assert result.tissues and result.fit
    image = _grey(_fitted(view.cut(source, source.values), view, _PANEL, smooth=True), top)
    labels = view.cut(result, result.tissues.labels)
    field = _fitted(view.cut(result, result.fit.field), view, _PANEL)
    palette = np.array([ImageColor.getrgb(colour) for colour in LABEL_COLOURS], np.uint8)
    return np.hstack(
        [
            _with_boundaries(image, labels, view),
            _grey(_fitted(view.cut(result, result.values), view, _PANEL, smooth=True), top),
            _field_colours((field - 1) / reach) * (field > 0)[..., None],
            palette[_fitted(labels, view, _PANEL).astype(np.intp)],
        ]
    )


class _Sheet:
    """A black page to write on."""

    def __init__(self, height: int) -> None:
        self.image = Image.new("RGB", (4 * _PANEL, height))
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
    sheet: _Sheet, y: int, source: Scan, result: Scan, top: float, reach: float
) -> None:
    sheet.key(20, y, list(BOUNDARIES.values()))
    _, *counts = histograms(source, result, top)
    across = _PANEL + np.linspace(10, _PANEL - 10, len(counts[0]))
    curves = [("input", "grey"), ("corrected", "crimson")]
    for heights, (_, colour) in zip(counts, curves, strict=True):
        down = y + (_FOOTER - 20) * (1 - heights / max(np.max(counts), 1))
        sheet.pen.line(np.column_stack([across, down]).ravel().tolist(), colour, 2)
    sheet.key(_PANEL + 10, y, curves)
    scale = _field_colours(np.tile(np.linspace(-1, 1, _PANEL - 60), (14, 1)))
    sheet.image.paste(Image.fromarray(scale), (2 * _PANEL + 30, y + 3))
    for x, value in ((30, 1 - reach), (_PANEL / 2 - 14, 1), (_PANEL - 58, 1 + reach)):
        sheet.write(2 * _PANEL + x, y + _LINE, f"{value:.2f}")
    volumes = [f"{name} {result.volumes_ml[name]:.1f} mL" for name in TISSUES]
    sheet.key(3 * _PANEL + 90, y, list(zip(volumes, LABEL_COLOURS[1:], strict=True)))


def write_quality_picture(path: Path, source: Scan, result: Scan, title: str) -> None:
    """Write a PNG of a scan under its boundaries, its results and its warnings."""
    assert result.fit is not None
    notes = [str(warning).replace(source.name, "this scan") for warning in result.warnings]
    lines = [line for note in notes for line in textwrap.wrap(note[0].upper() + note[1:], 160)]
    views, header = choose_views(source, result), (len(lines) + 2) * _LINE + 16
    sheet = _Sheet(header + len(views) * _PANEL + _FOOTER)
    sheet.write(10, 6, title)
    for row, line in enumerate(lines, 1):
        sheet.write(10, 6 + row * _LINE, line, "#ff6b6b")
    for column, name in enumerate(("input and boundaries", "corrected", "bias field", "labels")):
        sheet.write(column * _PANEL + 10, header - _LINE, name, "silver")
    top, reach = _white_point(result), field_reach(result.fit.field)
    for row, view in enumerate(views):
        y = header + row * _PANEL
        sheet.image.paste(Image.fromarray(_panels(source, result, view, top, reach)), (0, y))
        for x, letter in zip((4, _PANEL - 16), view.sides, strict=False):
            sheet.write(x, y + _PANEL - _LINE, letter)
    _draw_footer(sheet, header + len(views) * _PANEL + 10, source, result, top, reach)
    sheet.image.save(path, "png", compress_level=1)
