"""Closed triangle meshes: normals, areas and smoothing. Points are arrays of shape (n, 3)."""

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from scipy import sparse

from ..arrays import Array

# SciPy's trees and graphs are imported on use, which saves a run without surfaces 0.1 s.
if TYPE_CHECKING:
    from scipy.spatial import KDTree


def dot(a: Array, b: Array) -> Array:
    """Return the dot product of each pair of rows."""
    return a[..., 0] * b[..., 0] + a[..., 1] * b[..., 1] + a[..., 2] * b[..., 2]


def length(vectors: Array) -> Array:
    """Return each row's length. `numpy.linalg.norm` takes four times as long."""
    return np.sqrt(dot(vectors, vectors))


def unit(vectors: Array) -> Array:
    """Scale each row to length 1. A zero row stays zero."""
    return vectors / (length(vectors) + np.float32(1e-12))[..., None]


def corners(vertices: Array, faces: Array) -> Array:
    """Return the faces' corners, with shape (3, faces, 3)."""
    return vertices.take(faces.T, axis=0)


def area_vectors(vertices: Array, faces: Array) -> Array:
    """Return each face's normal, scaled to the face's area."""
    a, b, c = corners(vertices, faces)
    return np.cross(b - a, c - a) / 2


class Topology:
    """The connectivity of a closed mesh, whose faces are counter-clockwise seen from outside."""

    def __init__(self, faces: Array) -> None:
        self.faces = faces
        self.n_vertices = int(faces.max()) + 1

    @cached_property
    def incidence(self) -> sparse.csr_array:
        """The matrix that sums values of faces at their vertices."""
        ones, starts = np.ones(self.faces.size, np.float32), np.arange(0, self.faces.size + 1, 3)
        return sparse.csc_array((ones, self.faces.ravel(), starts)).tocsr()

    @cached_property
    def neighbour_mean(self) -> sparse.csr_array:
        """The matrix that averages values over each vertex's neighbours."""
        # In a closed mesh, each face of a vertex gives one neighbour: its next corner.
        starts, counts = self.incidence.indptr, np.diff(self.incidence.indptr)
        own = np.repeat(np.arange(self.n_vertices), counts)
        a, b, c = self.faces.take(self.incidence.indices, axis=0).T
        following = np.where(a == own, b, np.where(b == own, c, a))
        weights = np.repeat(1 / counts, counts).astype(np.float32)
        return sparse.csr_array((weights, following, starts), shape=(self.n_vertices,) * 2)

    def smooth(self, values: Array, passes: int) -> Array:
        """Replace each vertex's values by its neighbours' mean, `passes` times."""
        for _ in range(passes):
            values = self.neighbour_mean @ values
        return values

    def vertices_of(self, faces: Array) -> Array:
        """Return the indices of some faces' vertices."""
        return np.unique(self.faces[faces])

    def faces_of(self, vertices: Array) -> Array:
        """Return the indices of the faces that have one of these vertices."""
        return np.unique(self.incidence[vertices].indices)

    def face_mean(self, vectors: Array) -> Array:
        """Average one vector for each face over each vertex's faces."""
        return self.incidence @ vectors / np.diff(self.incidence.indptr).astype(np.float32)[:, None]

    def normals(self, vertices: Array) -> Array:
        """Return the outward unit normal at each vertex."""
        return unit(self.incidence @ unit(area_vectors(vertices, self.faces)))

    def areas(self, vertices: Array) -> Array:
        """Return each vertex's area: a third of each of its faces."""
        return self.incidence @ length(area_vectors(vertices, self.faces)) / 3

    def mean_curvature(self, vertices: Array) -> Array:
        """Return the mean curvature in 1/mm. As in FreeSurfer, it is positive in sulci."""
        points = vertices.astype(float)
        mean, squares = self.neighbour_mean @ points, dot(points, points)
        squared_edges = self.neighbour_mean @ squares - 2 * dot(mean, points) + squares
        # On a sphere of radius r, a neighbour at distance e lies e^2 / 2r below the tangent plane.
        return 2 * dot(mean - points, self.normals(vertices)) / (squared_edges + 1e-9)

    def largest_patch(self, chosen: Array) -> Array:
        """Return the largest connected part of a mask of vertices."""
        from scipy.sparse.csgraph import connected_components

        _, patches = connected_components(self.neighbour_mean[chosen][:, chosen])
        largest = chosen.copy()
        largest[chosen] = patches == np.bincount(patches, minlength=1).argmax()
        return largest


def build_tree(points: Array) -> "KDTree":
    """Return a k-d tree. Balancing it would take longer than it saves."""
    from scipy.spatial import KDTree

    return KDTree(points, leafsize=16, balanced_tree=False, compact_nodes=False)


def fill_from_nearest(values: Array, known: Array, points: Array) -> Array:
    """Give each point whose value is not `known` that of the nearest point whose value is."""
    filled = values.copy()
    filled[~known] = values[known][build_tree(points[known]).query(points[~known], eps=1)[1]]
    return filled
