"""What a measure can add to a scan's pictures. Each overlay knows how to draw itself."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np
from nibabel.affines import apply_affine
from PIL import ImageColor

from .._numerics.arrays import Array
from .._types.result import Result
from .._types.scan import Scan
from .colours import BOUNDARIES, Key
from .meshes import cross_section, draw_segments, render
from .pixels import to_panel
from .sheet_layout import PANEL, Sides, Strip
from .strips import plain_panels, standard_views
from .viewer import ViewerSpace

_SURFACE_KEY = [("white surface", BOUNDARIES[3][1]), ("pial surface", BOUNDARIES[2][1])]
_THICKNESS_COLOURS = {1: "#2c3e9e", 2: "#2f96b4", 3: "#f0dc6e", 4: "#d7301f"}  # By mm.
_NO_THICKNESS = "#aaaaaa"
# Per view: its sides, its hemispheres, and the world axes that run right, down and to the viewer.
_FROM_LEFT = ((0, -1, 0), (0, 0, -1), (-1, 0, 0))
_FROM_RIGHT = ((0, 1, 0), (0, 0, -1), (1, 0, 0))
_SURFACE_VIEWS = (
    (Sides("A", "P", "left lateral"), [0], _FROM_LEFT),
    (Sides("P", "A", "left medial"), [0], _FROM_RIGHT),
    (Sides("L", "R", "from above"), [0, 1], ((1, 0, 0), (0, -1, 0), (0, 0, 1))),
    (Sides("A", "P", "right medial"), [1], _FROM_LEFT),
    (Sides("P", "A", "right lateral"), [1], _FROM_RIGHT),
)
_SHRUNK, _EXPANDED = "#ff3b30", "#29c5ff"
_FULL_COLOUR_PERCENT, _MAX_OPAQUE = 15, 0.65


class Overlay(Protocol):
    """Something to show over a scan, in print and in the report's viewer."""

    def strips(self, source: Scan, result: Result) -> Sequence[Strip]:
        """Return rows of panels for NAME_slices.jpg. `source` is the scan as it was given."""

    def add_to(self, space: ViewerSpace) -> None:
        """Add the overlay to the viewer."""


class HemisphereMesh(NamedTuple):
    """One hemisphere's surfaces, in the scan's world coordinates."""

    white: Array  # (vertices, 3)
    pial: Array
    faces: Array  # (faces, 3)
    thickness: Array  # In mm at each vertex. 0 or NaN where there is no cortex.


def _thickness_colours(mesh: HemisphereMesh) -> Array:
    values = np.where(mesh.thickness > 0, mesh.thickness, np.nan)[mesh.faces].mean(axis=1)
    stops = np.array([ImageColor.getrgb(colour) for colour in _THICKNESS_COLOURS.values()])
    colours = np.column_stack([np.interp(values, list(_THICKNESS_COLOURS), one) for one in stops.T])
    return np.where(np.isnan(colours), ImageColor.getrgb(_NO_THICKNESS), colours)


@dataclass(frozen=True)
class SurfaceOverlay:
    """The outlines of the cortical surfaces, and the thickness on the pial surface."""

    left: HemisphereMesh
    right: HemisphereMesh

    def _surfaces(self) -> Iterator[tuple[Array, Array, str]]:
        for mesh in (self.left, self.right):
            for vertices, (_, colour) in zip((mesh.white, mesh.pial), _SURFACE_KEY, strict=True):
                yield vertices, mesh.faces, colour

    def _outlines(self, source: Scan, result: Result) -> Strip:
        views = standard_views(source, result)
        plain = plain_panels(views, source, result.scan)
        drawn = [panel.copy() for panel in plain]
        for vertices, faces, colour in self._surfaces():
            indices = apply_affine(np.linalg.inv(source.grid_affine), vertices)
            for view, panel in zip(views, drawn, strict=True):
                segments = cross_section(view.to_plane(indices), faces)
                in_pixels = to_panel(segments, view.shape, view.pixel_mm, PANEL)
                draw_segments(panel, in_pixels, ImageColor.getrgb(colour))
        return Strip("surfaces", _SURFACE_KEY, [view.sides for view in views], drawn, plain)

    def _thickness(self) -> Strip:
        points = np.vstack([self.left.pial, self.right.pial])
        centre = (points.min(axis=0) + points.max(axis=0)) / 2
        points = (points - centre) * (0.86 * PANEL / np.ptp(points, axis=0).max())
        faces = self.left.faces, self.right.faces + len(self.left.pial)
        colours, panels = [_thickness_colours(mesh) for mesh in (self.left, self.right)], []
        for _, shown, axes in _SURFACE_VIEWS:
            triangles, paint = (np.vstack([pair[n] for n in shown]) for pair in (faces, colours))
            panels.append(render(points @ np.transpose(axes) + PANEL / 2, triangles, paint, PANEL))
        key = [(f"{mm} mm", colour) for mm, colour in _THICKNESS_COLOURS.items()]
        key.append(("not measured", _NO_THICKNESS))
        sides = [view[0] for view in _SURFACE_VIEWS]
        return Strip("thickness on the pial surface", key, sides, panels, panels, slices=False)

    def strips(self, source: Scan, result: Result) -> Sequence[Strip]:
        return [self._outlines(source, result), self._thickness()]

    def add_to(self, space: ViewerSpace) -> None:
        space.add_meshes("surfaces", self._surfaces(), _SURFACE_KEY)


@dataclass(frozen=True)
class ChangeOverlay:
    """Local change of volume since the first visit."""

    log_jacobian: Array  # Cropped like the result's scan.
    noise: float  # The size of log Jacobian that rescans reach. Less than this has no colour.

    def percent(self, log_jacobian: Array) -> Array:
        """Return the change in whole per cent, which is 0 within the noise."""
        change = np.rint(100 * np.expm1(log_jacobian)).clip(-99, 99)
        return np.where(np.abs(log_jacobian) > self.noise, change, 0).astype(np.int16)

    @staticmethod
    def colour(percent: int) -> str:
        """Return a change's colour with its opacity, as #rrggbbaa."""
        opacity = _MAX_OPAQUE * min(abs(percent) / _FULL_COLOUR_PERCENT, 1)
        return f"{_SHRUNK if percent < 0 else _EXPANDED}{round(255 * opacity):02x}"

    @property
    def key(self) -> Key:
        return [
            (f"{word} by {_FULL_COLOUR_PERCENT} % or more", colour)
            for word, colour in (("shrunk", _SHRUNK), ("expanded", _EXPANDED))
        ] + [(f"no colour: under {100 * self.noise:.0f} %, as in a rescan", "#00000000")]

    def strips(self, source: Scan, result: Result) -> Sequence[Strip]:
        return []  # NAME_change.jpg shows it, in the same planes for all visits.

    def add_to(self, space: ViewerSpace) -> None:
        percent = self.percent(self.log_jacobian)
        changes = {100 + one: one for one in range(percent.min(), percent.max() + 1) if one}
        space.add_labels(
            "change",
            np.where(percent == 0, 0, 100 + percent),
            {code: f"local volume {one:+} %" for code, one in changes.items()},
        )
        colours = {code: self.colour(one) for code, one in changes.items()}
        space.add_overlay("change since visit 1", "change", "fill", colours, self.key)
