"""Map a white surface to the template's sphere, and find the template's vertices on it."""

import numpy as np
from scipy import sparse

from ..arrays import Array
from .fsaverage import TemplateHemisphere
from .mesh import Topology, build_tree, unit

# Both surfaces are smoothed over about 6 mm before they are matched, which leaves the main folds.
_OWN_PASSES, _TEMPLATE_PASSES = 50, 5
# Opposite normals count like a distance of twice this, which keeps a sulcus's two banks apart.
_NORMAL_WEIGHT_MM = 6
_MAP_PASSES = 25
_MATCH_EVERY = 4
_POOLED_NEIGHBOURS = 3


def _features(vertices: Array, mesh: Topology, passes: int) -> Array:
    smooth = mesh.smooth(vertices, passes)
    return np.hstack([smooth, _NORMAL_WEIGHT_MM * mesh.normals(smooth)])


def map_to_sphere(
    white: Array, mesh: Topology, template: TemplateHemisphere, warped: Array
) -> Array:
    """Return each vertex's place on the template's unit sphere.

    `warped` is the template's white surface, carried to the scan. The two surfaces are matched
    in both directions, and the matches' places on the sphere are smoothed along the mesh.
    """
    some = np.arange(0, len(white), _MATCH_EVERY)
    ours = _features(white, mesh, _OWN_PASSES)[some]
    theirs = _features(warped, template.mesh, _TEMPLATE_PASSES)
    places = np.zeros_like(white)
    places[some] = template.sphere[build_tree(theirs).query(ours, eps=0.5)[1]]
    np.add.at(places, some[build_tree(ours).query(theirs, eps=0.5)[1]], template.sphere)
    return unit(mesh.smooth(places, _MAP_PASSES))


def corresponding_vertices(places: Array, template: TemplateHemisphere) -> Array:
    """Return for each of the template's vertices the nearest one on the sphere, none twice."""
    chosen, free = np.full(len(template.sphere), -1), np.ones(len(places), bool)
    while len(waiting := np.flatnonzero(chosen < 0)):
        candidates = np.flatnonzero(free)
        # If the nearest vertex is taken, try the next three before building a new tree.
        for nearest in build_tree(places[candidates]).query(template.sphere[waiting], k=4)[1].T:
            wanted = candidates.take(nearest, mode="clip")
            open_ = np.flatnonzero((chosen[waiting] < 0) & free[wanted])
            taken, first = np.unique(wanted[open_], return_index=True)
            chosen[waiting[open_[first]]], free[taken] = taken, False
    return chosen


def pooling_matrix(places: Array, template: TemplateHemisphere, first: Array) -> sparse.csc_array:
    """Return the matrix that distributes each vertex over the nearest ones of the template.

    `first` are the corresponding vertices. Each contributes to its counterpart, so none is empty.
    """
    distances, nearest = build_tree(template.sphere).query(places, k=_POOLED_NEIGHBOURS)
    nearest[first, 0] = np.arange(len(first))
    weights = 1 / (distances + 1e-6) ** 2
    weights = (weights / weights.sum(axis=1, keepdims=True)).astype(np.float32)
    starts = np.arange(0, weights.size + 1, _POOLED_NEIGHBOURS)
    shape = len(template.sphere), len(places)
    return sparse.csc_array((weights.ravel(), nearest.ravel(), starts), shape)
