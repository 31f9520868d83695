"""JPEG sheets of square panels that describe themselves to the report.

A sheet holds its rows twice: first with the overlays, then without. Its JPEG comment gives each
row's caption and legend, and the anatomical directions of each panel.
"""

import json
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from PIL import Image

from .._names import PARCELS, STRUCTURE_KINDS
from .._numerics.arrays import Array
from .colours import BOUNDARIES, GONE_LESIONS, LESIONS, NEW_LESIONS, STRUCTURE_KEY, Key

#: The width and height of a panel, in pixels.
PANEL = 260
Layout = list[dict[str, Any]]


class Sides(NamedTuple):
    """The letters for a panel's left and right edges, which are empty if unknown."""

    left: str = ""
    right: str = ""
    note: str = ""  # Such as the hemisphere of a sagittal slice.


@dataclass(frozen=True)
class Strip:
    """A row of RGB panels, with and without the overlays."""

    caption: str
    key: Key
    sides: Sequence[Sides]
    drawn: Sequence[Array]
    plain: Sequence[Array]
    slices: bool = True  # On screen, the report shows its viewer in place of slices.


def write_strips(strips: Sequence[Strip], path: Path) -> None:
    """Write a sheet."""
    rows = [*(strip.drawn for strip in strips), *(strip.plain for strip in strips)]
    pixels = np.zeros((PANEL * len(rows), max(PANEL * max(map(len, rows)), 1), 3), np.uint8)
    for number, panels in enumerate(rows):
        if panels:
            pixels[number * PANEL : (number + 1) * PANEL, : PANEL * len(panels)] = np.hstack(panels)
    described = ("caption", "key", "sides", "slices")
    comment = json.dumps([{name: getattr(one, name) for name in described} for one in strips])
    Image.fromarray(pixels).save(path, "jpeg", quality=80, subsampling=0, comment=comment)


def _stored_layout(path: Path) -> tuple[Layout | None, int]:
    """Return a sheet's layout, if it has one, and its number of columns."""
    with suppress(OSError, ValueError), Image.open(path) as sheet:
        return json.loads(sheet.info.get("comment", "null")), sheet.width // PANEL
    return None, 0


def slices_layout(path: Path, captions: Sequence[str], oriented: bool, lesions: bool) -> Layout:
    """Return the layout of NAME_slices.jpg.

    Releases up to 0.4.0 stored only the `captions`, in the record. Their rows had three axial or
    coronal slices, and then a coronal and a sagittal slice, or two sagittal ones for structures.
    """
    layout, columns = _stored_layout(path)
    if layout is not None:
        return layout
    across, sagittal, known = Sides("L", "R"), Sides("P", "A"), oriented and columns == 5
    colours = {region.name: region.colour for region in (*STRUCTURE_KINDS, *PARCELS)}
    rows = []
    for caption in captions:
        key, sides = list(BOUNDARIES.values()), [*[across] * 4, sagittal]
        if caption == "structures":
            names = [*dict(STRUCTURE_KEY), "parahippocampal", "paracentral"]  # Two were green.
            key, sides[3] = [(name, colours[name]) for name in names], sagittal
        elif caption.startswith("the largest lesions"):
            key, sides[4] = [], across
        key += [LESIONS] if lesions else []
        rows.append({"caption": caption, "key": key, "sides": sides if known else None})
    return rows


def change_layout(path: Path) -> Layout:
    """Return the layout of NAME_change.jpg. Releases up to 0.4.0 stored a column of two panels."""
    key = [("tissue lost", "#ff3b30"), ("tissue gained", "#29c5ff")]
    key += [LESIONS, NEW_LESIONS, GONE_LESIONS]
    return _stored_layout(path)[0] or [{"caption": "", "key": key, "sides": [Sides("L", "R")]}] * 2
