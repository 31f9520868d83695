"""One hemisphere's surfaces, from its tissue fractions."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ..arrays import Array
from .correspondence import corresponding_vertices, map_to_sphere, pooling_matrix
from .fsaverage import N_VERTICES, TemplateHemisphere
from .mesh import Topology, build_tree, dot, fill_from_nearest
from .pial import fit_pial
from .volume import Targets, Volume
from .white import fit_white

# How far outside the white surface the labels are read, which is well within any cortex.
_LABEL_DEPTH_MM = 1.0
_MISSED_MM = 2.0


class TooLittleWhiteMatterError(ValueError):
    """The white surface has fewer vertices than the template, or no cortex beside it."""


@dataclass(frozen=True)
class Hemisphere:
    """White and pial surfaces in world mm, whose first vertices correspond to fsaverage5's."""

    white: Array
    pial: Array
    faces: Array
    cortex: Array  # Per vertex. False on the medial wall.
    pooling: sparse.csc_array  # Distributes each vertex's value over the template's vertices.
    white_crossings: int  # Faces that cross another.
    pial_crossings: int  # Faces that cross another, or the white surface.
    border_distance_mm: float  # The mean distance from the segmentation's white border.
    border_missed: float  # The share of that border that is over 2 mm away.

    @property
    def middle(self) -> Array:
        """The vertices at mid-cortex."""
        return (self.white + self.pial) / 2

    @property
    def cortex_areas(self) -> Array:
        """The white surface's mm2 outside the medial wall, at the template's vertices."""
        return self.pooling @ (Topology(self.faces).areas(self.white) * self.cortex)

    def on_template(self, thickness: Array, template: TemplateHemisphere) -> dict[str, Array]:
        """Return thickness, area and curvature at the template's vertices, 0 on its medial wall.

        Each vertex there stands for about six of ours, whose areas are summed and whose other
        values are averaged.
        """
        mesh, pooling = Topology(self.faces), self.pooling
        areas, curvature = mesh.areas(self.white), mesh.mean_curvature(self.white)
        maps = {"area": pooling @ areas}
        for name, values, weights in (
            ("thickness", thickness, areas * self.cortex),
            ("curvature", curvature, areas),
        ):
            totals = pooling @ weights
            means = pooling @ (weights * values) / (totals + 1e-12)
            maps[name] = fill_from_nearest(means, totals > 0, template.sphere)
        return {name: (one * template.cortex).astype(np.float32) for name, one in maps.items()}


def _border_distances(white: Array, normals: Array, targets: Targets) -> Array:
    """Return the distances to the surface from a sample of the border between WM and cortex."""
    border = targets.interior.border(0.5, every=10)
    border = border[targets.cortex.at(border) > 0.2]
    distances, nearest = build_tree(white).query(border)
    heights = np.abs(dot(border - white[nearest], normals[nearest]))
    # The surface is taken as flat within 1 mm of each vertex, which reaches its neighbours' areas.
    sideways = np.sqrt(np.maximum(distances**2 - heights**2, 0))
    return np.hypot(heights, np.maximum(sideways - 1, 0))


def fit_hemisphere(targets: Targets, template: TemplateHemisphere, warped: Array) -> Hemisphere:
    """Fit both surfaces. `warped` is the template's white surface, carried to the scan."""
    white, mesh, white_crossings = fit_white(targets.interior)
    normals = mesh.normals(white)
    beside_cortex = mesh.smooth(targets.cortex.at(white + _LABEL_DEPTH_MM * normals), 3) > 0.4
    if beside_cortex.sum() < N_VERTICES:
        raise TooLittleWhiteMatterError
    cortex = ~mesh.largest_patch(~beside_cortex)
    pial, pial_crossings = fit_pial(white, mesh, targets.tissue, cortex)
    sphere = map_to_sphere(white, mesh, template, warped)
    first = corresponding_vertices(sphere, template)
    order = np.r_[first, np.delete(np.arange(len(white)), first)]
    distances = _border_distances(white, normals, targets)
    return Hemisphere(
        white=white[order],
        pial=pial[order],
        faces=np.argsort(order).astype(np.int32)[mesh.faces],
        cortex=cortex[order],
        pooling=pooling_matrix(sphere, template, first)[:, order],
        white_crossings=len(white_crossings),
        pial_crossings=len(pial_crossings),
        border_distance_mm=float(distances.mean()),
        border_missed=float(np.mean(distances > _MISSED_MM)),
    )


def sample_thickness(hemisphere: Hemisphere, thickness: Volume) -> Array:
    """Sample at mid-cortex a map that is 0 outside the cortex. The medial wall gets 0."""
    cortex, points = hemisphere.cortex, hemisphere.middle[hemisphere.cortex]
    weights = Volume(thickness.values > 0, thickness.affine).at(points)
    values = np.zeros(len(cortex), np.float32)
    values[cortex] = fill_from_nearest(
        thickness.at(points) / (weights + 1e-9), weights > 0.1, points
    )
    return values
