"""Find the faces of meshes that cross each other.

Testing all close pairs of faces takes most of a fit's time. So a first pass over the vertices,
which have a quarter as many close pairs, picks the faces that are worth testing.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations_with_replacement, product
from typing import Any

import numpy as np
from scipy import ndimage

from ..arrays import Array
from .mesh import Topology, area_vectors, build_tree, corners, dot, length, unit

# Spheres are searched in classes of size, as one search radius would have to suit the largest.
_SMALLEST_CLASS_MM, _CLASS_RATIO = 1.0, 1.4
_CELL_MM = 2.0
_PAIRS_AT_ONCE = 16_384
# A face counts as folded below this cosine between its normal and one of its vertices'.
_FOLDED = 0.3


@dataclass
class _Spheres:
    centres: Array
    radii: Array

    def _by_size(self, chosen: Array | None) -> list[tuple[Array, Any, float]]:
        chosen = np.arange(len(self.radii)) if chosen is None else chosen
        relative = np.maximum(self.radii[chosen] / _SMALLEST_CLASS_MM, 1)
        classes = np.ceil(np.log(relative) / np.log(_CLASS_RATIO)).astype(np.intp)
        members = [chosen[classes == number] for number in np.flatnonzero(np.bincount(classes))]
        return [(some, build_tree(self.centres[some]), self.radii[some].max()) for some in members]

    def close_pairs(
        self, other: "_Spheres", ours: Array | None = None, theirs: Array | None = None
    ) -> Iterator[tuple[Array, Array]]:
        """Yield batches of pairs of indices, which include all chosen spheres that overlap."""
        classes = self._by_size(ours)
        if other is self and ours is theirs:
            searches = list(combinations_with_replacement(classes, 2))
        else:
            searches = list(product(classes, other._by_size(theirs)))
        for (first, tree, radius), (second, other_tree, other_radius) in searches:
            reach = radius + other_radius
            if tree is other_tree:
                i, j = tree.query_pairs(reach, output_type="ndarray").T
            else:
                found = tree.sparse_distance_matrix(other_tree, reach, output_type="ndarray")
                i, j = found["i"], found["j"]
            for start in range(0, len(i), _PAIRS_AT_ONCE):
                batch = slice(start, start + _PAIRS_AT_ONCE)
                yield first[i[batch]], second[j[batch]]

    def near(self, centres: Array, radius: float) -> Array:
        """Return the indices of the spheres that may overlap the given ones, by a coarse grid."""
        low = np.minimum(centres.min(axis=0), [axis.min() for axis in self.centres.T])
        given, own = (((one - low) / _CELL_MM).astype(np.intp).T for one in (centres, self.centres))
        free = np.ones(given.max(axis=1) + 6, bool)
        free[tuple(given)] = False
        steps = ndimage.distance_transform_cdt(free, "chessboard")
        steps = steps.take(np.ravel_multi_index(tuple(own), free.shape, "clip"))
        return np.flatnonzero((steps - 1) * _CELL_MM < self.radii + radius)


def _pierces(first: Array, second: Array, shared: Array) -> Array:
    """Say whether an edge of each first triangle passes through the second.

    Both have shape (3, n, 3). `shared` marks the first one's corners that the second has too.
    """
    first, second = first - second[0], second - second[0]
    heights = dot(first, np.cross(second[1], second[2])) * ~shared
    edges, pairs = np.nonzero(heights * heights[[1, 2, 0]] < 0)
    start = first[edges, pairs]
    direction, around = first[(edges + 1) % 3, pairs] - start, second[:, pairs] - start
    sides = dot(np.cross(around, around[[1, 2, 0]]), direction)
    pierces = np.zeros(first.shape[1], bool)
    pierces[pairs[(sides >= 0).all(axis=0) | (sides <= 0).all(axis=0)]] = True
    return pierces


class Collider:
    """A mesh, prepared for tests of intersection. It refers to `vertices`, and copies nothing."""

    def __init__(self, vertices: Array, mesh: Topology) -> None:
        self.vertices, self.mesh = vertices, mesh
        count = len(mesh.faces)
        self._faces = _Spheres(np.empty((count, 3), np.float32), np.empty(count, np.float32))
        self._normals = np.empty((count, 3), np.float32)
        self.update(slice(None))

    def update(self, moved: Array | slice) -> None:
        """Update the bounds and normals of the faces whose vertices have moved."""
        vars(self).pop("_patches", None)
        faces = self.mesh.faces[moved]
        points = corners(self.vertices, faces)
        self._faces.centres[moved] = centres = points.sum(axis=0) / 3
        self._faces.radii[moved] = length(points - centres).max(axis=0)
        self._normals[moved] = unit(area_vectors(self.vertices, faces))

    @cached_property
    def _patches(self) -> tuple[_Spheres, Array, Array]:
        """Bound the part of the surface around each vertex, up to its faces' centres.

        Return the bounding spheres, the normals, and each part's extent along its normal.
        """
        graph, normals = self.mesh.neighbour_mean, unit(self.mesh.incidence @ self._normals)
        starts, counts = graph.indptr[:-1], np.diff(graph.indptr)
        own, directions = (np.repeat(one, counts, axis=0) for one in (self.vertices, normals))
        to_edges = (self.vertices.take(graph.indices, axis=0) - own) / 2
        to_faces = self._faces.centres.take(self.mesh.incidence.indices, axis=0) - own
        radii = np.maximum(length(to_edges), length(to_faces))
        heights = np.maximum(np.abs(dot(to_edges, directions)), np.abs(dot(to_faces, directions)))
        spheres = _Spheres(self.vertices, np.maximum.reduceat(radii, starts))
        return spheres, normals, np.maximum.reduceat(heights, starts)

    def _candidates(self, other: "Collider") -> tuple[Array, Array]:
        """Return for both meshes the indices of the faces that may cross the other."""
        ours, normals, heights = self._patches
        theirs, other_normals, other_heights = other._patches
        first, second = np.zeros((2, len(self.vertices)), np.float32)
        for i, j in ours.close_pairs(theirs):
            cosines = dot(normals.take(i, axis=0), other_normals.take(j, axis=0))
            if other is self:
                # Where a closed surface crosses itself, it is folded or two parts face each other.
                i, j, cosines = (one[cosines < 0] for one in (i, j, cosines))
            offsets = other.vertices.take(j, axis=0) - self.vertices.take(i, axis=0)
            sines, both = np.sqrt(np.abs(1 - cosines**2)), heights[i] + other_heights[j]
            close = length(offsets) <= ours.radii[i] + theirs.radii[j]
            close &= np.abs(dot(offsets, normals[i])) <= both + sines * theirs.radii[j]
            close &= np.abs(dot(offsets, other_normals[j])) <= both + sines * ours.radii[i]
            first[i[close]] = second[j[close]] = 1
        to_faces = self.mesh.incidence.T
        if other is not self:
            return np.flatnonzero(to_faces @ first), np.flatnonzero(to_faces @ second)
        folds = dot(corners(normals, self.mesh.faces), self._normals).min(axis=0) < _FOLDED
        first[self.mesh.faces[folds]] = 1
        candidates = np.flatnonzero(to_faces @ (first + second))
        return candidates, candidates

    def crossings(self, other: "Collider | None" = None, moved: Array | None = None) -> Array:
        """Return the indices of the faces that cross another of this mesh, or one of `other`.

        Both meshes have one topology. With `moved`, only crossings of those faces are sought.
        """
        other = other or self
        if moved is None:
            chosen = self._candidates(other)
        else:
            spheres = self._faces
            chosen = moved, other._faces.near(spheres.centres[moved], spheres.radii[moved].max())
        batches = self._faces.close_pairs(other._faces, *chosen)
        pairs = [self._overlapping(other, *batch) for batch in batches]
        i, j = np.hstack([np.empty((2, 0), np.intp), *pairs])
        ours, theirs = self.mesh.faces[i], self.mesh.faces[j]
        # (3, 3, pairs): which corners of the two faces are the same vertex.
        shared = (ours.T[:, None] == theirs.T) & (other is self)
        first = corners(self.vertices, ours).astype(float)
        second = corners(other.vertices, theirs).astype(float)
        cross = _pierces(first, second, shared.any(axis=1))
        cross |= _pierces(second, first, shared.any(axis=0))
        return np.union1d(i[cross], j[cross]) if other is self else np.unique(i[cross])

    def _overlapping(self, other: "Collider", i: Array, j: Array) -> Array:
        """Drop the pairs of faces that are neighbours or clearly apart, which are nearly all."""
        offsets = other._faces.centres.take(j, axis=0) - self._faces.centres.take(i, axis=0)
        close = np.flatnonzero(length(offsets) <= self._faces.radii[i] + other._faces.radii[j])
        i, j, offsets = i[close], j[close], offsets.take(close, axis=0)
        ours, theirs = self.mesh.faces.take(i, axis=0), self.mesh.faces.take(j, axis=0)
        first, second = corners(self.vertices, ours), corners(other.vertices, theirs)
        normals, other_normals = self._normals.take(i, axis=0), other._normals.take(j, axis=0)
        kept = np.ones(len(i), bool)
        # Two triangles are apart if their projections on some axis are.
        for axis in (offsets, normals, other_normals):
            a, b = dot(first, axis), dot(second, axis)
            kept &= (a.max(axis=0) > b.min(axis=0) - 1e-3) & (b.max(axis=0) > a.min(axis=0) - 1e-3)
        if other is self:
            neighbours = (ours.T.copy()[:, None] == theirs.T.copy()).any(axis=(0, 1))
            kept &= ~(neighbours & (dot(normals, other_normals) > 0))
        return np.stack([i[kept], j[kept]])
