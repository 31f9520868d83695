"""Cut triangle meshes with a plane, and render them."""

import numpy as np

from .._numerics.arrays import Array

# The largest gap between the samples of a triangle, in pixels, that leaves no pixel out.
_SAMPLE_SPACING = 0.7


def cross_section(points: Array, faces: Array) -> Array:
    """Return the segments (n, 2 ends, 2) in which a mesh meets the plane z = 0."""
    above = (points[:, 2] > 0)[faces]
    crossed = above.any(axis=1) & ~above.all(axis=1)
    faces, above = faces[crossed], above[crossed]
    edges = above != np.roll(above, -1, axis=1)  # Exactly two edges of each face.
    start, end = points[faces[edges]], points[np.roll(faces, -1, axis=1)[edges]]
    share = start[:, 2:] / (start[:, 2:] - end[:, 2:])
    return (start + share * (end - start))[:, :2].reshape(-1, 2, 2)


def draw_segments(pixels: Array, segments: Array, colour: tuple[int, ...]) -> None:
    """Draw segments, whose ends are (column, row), on a square panel in place."""
    steps = segments[:, 1] - segments[:, 0]
    shares = np.linspace(0, 1, int(np.abs(steps).max(initial=0)) + 2)[:, None, None]
    points = np.floor(segments[:, 0] + shares * steps).astype(int).reshape(-1, 2)
    columns, rows = points[((points >= 0) & (points < len(pixels))).all(axis=1)].T
    pixels[rows, columns] = colour


def _barycentric_lattice(divisions: int) -> Array:
    first, second = np.triu_indices(divisions + 1)
    return (np.c_[first, second - first, divisions - second] / divisions).astype(np.float32)


def render(points: Array, faces: Array, colours: Array, side: int) -> Array:
    """Return an orthographic, shaded picture of a mesh with one RGB colour for each face.

    `points` are (column, row, nearness to the viewer) in pixels, and lie within the square.
    """
    corners = points.astype(np.float32)[faces]
    edges = np.roll(corners, -1, axis=1) - corners
    normals = np.cross(edges[:, 0], edges[:, 1])
    light = 0.3 + 0.7 * np.abs(normals[:, 2]) / (np.linalg.norm(normals, axis=1) + 1e-12)
    # A depth buffer: each pixel keeps the largest rank, which is that of its nearest face.
    order = np.argsort(corners[:, :, 2].sum(axis=1))
    longest = np.abs(edges[order, :, :2]).reshape(-1, 6).max(axis=1)
    divisions = np.ceil(longest / _SAMPLE_SPACING).astype(int).clip(1)
    nearest = np.full(side * side, -1)
    for count in np.unique(divisions):
        ranks, weights = np.flatnonzero(divisions == count), _barycentric_lattice(count).T
        columns, rows = ((corners[order[ranks], :, axis] @ weights).astype(int) for axis in (0, 1))
        np.maximum.at(nearest, (rows * side + columns).ravel(), ranks.repeat(weights.shape[1]))
    shown = order[nearest]
    pixels = colours[shown] * (light[shown] * (nearest >= 0))[:, None]
    return pixels.astype(np.uint8).reshape(side, side, 3)
