"""Improve a closed mesh's triangles without changing its shape or its genus."""

import numpy as np

from ..arrays import Array
from .mesh import Topology, area_vectors, corners, dot, length, unit


def _edge_keys(starts: Array, ends: Array) -> Array:
    """Return a number for each edge that does not depend on its direction."""
    return np.minimum(starts, ends).astype(np.int64) << 32 | np.maximum(starts, ends)


def _half_edges(faces: Array) -> tuple[Array, Array]:
    """Return each edge's two half-edges as (2, edges), and the edges' keys, which are sorted.

    Half-edge ``3 * f + k`` runs from corner k of face f to the next corner.
    """
    keys = _edge_keys(faces, np.roll(faces, -1, axis=1)).ravel()
    pairs = np.argsort(keys).reshape(-1, 2).T
    return np.stack([pairs.min(axis=0), pairs.max(axis=0)]), keys[pairs[0]]


def flip_edges(vertices: Array, faces: Array) -> Array:
    """Flip edges whose opposite angles sum to over 180 degrees, which removes thin triangles.

    This is one round of Delaunay flips, in which each face takes part at most once.
    """
    halves, keys = _half_edges(faces)
    points = vertices.take(faces, axis=0)
    sides = unit(np.roll(points, -1, axis=1) - points)
    opposite_cosines = -dot(np.roll(sides, -1, axis=1), np.roll(sides, -2, axis=1))
    gains = -opposite_cosines.take(halves).sum(axis=0)
    wanted = np.flatnonzero(gains > 0.05)
    # Flipping a sharp edge would cut a piece off a thin ridge or strand.
    first, second = (unit(area_vectors(vertices, faces[one // 3])) for one in halves[:, wanted])
    wanted = wanted[dot(first, second) > 0.7]
    halves = halves[:, wanted[np.argsort(gains[wanted], kind="stable")]]
    owners, ranks = halves // 3, np.arange(halves.shape[1])
    (a, b), (c, d) = faces.take(halves), faces[owners, (halves + 2) % 3]
    best = np.full(len(faces), -1)
    np.maximum.at(best, owners.ravel(), np.tile(ranks, 2))
    new_keys = _edge_keys(c, d)
    exists = keys.take(np.searchsorted(keys, new_keys), mode="clip") == new_keys
    chosen = np.flatnonzero((best[owners] == ranks).all(axis=0) & ~exists)
    chosen = chosen[np.unique(new_keys[chosen], return_index=True)[1]]
    faces = faces.copy()
    faces[owners[0, chosen]] = np.c_[a, d, c][chosen]
    faces[owners[1, chosen]] = np.c_[b, c, d][chosen]
    return faces


def relax(vertices: Array, mesh: Topology) -> Array:
    """Slide each vertex along the surface, towards its larger and more sharply bent faces."""
    vectors = area_vectors(vertices, mesh.faces)
    mean_normals = mesh.face_mean(unit(vectors))
    bending = (1 - length(mean_normals)).take(mesh.faces.T).sum(axis=0)
    weights = length(vectors) * (1 + 2 * bending) + np.float32(1e-9)
    centres = corners(vertices, mesh.faces).sum(axis=0) / 3
    targets = mesh.incidence @ (centres * weights[:, None]) / (mesh.incidence @ weights)[:, None]
    moves, normals = targets - vertices, unit(mean_normals)
    return vertices + moves - normals * dot(moves, normals)[:, None]


def smooth_locally(vertices: Array, mesh: Topology, chosen: Array, passes: int) -> None:
    """Move the vertices with these indices towards their neighbours' mean, in place."""
    neighbour_mean = mesh.neighbour_mean[chosen]
    for _ in range(passes):
        vertices[chosen] += 0.6 * (neighbour_mean @ vertices - vertices[chosen])


def unfold(vertices: Array, mesh: Topology) -> None:
    """Smooth away, in place, most faces that point against the normal of one of their vertices."""
    for _ in range(3):
        normals = unit(area_vectors(vertices, mesh.faces))
        agreement = dot(corners(unit(mesh.incidence @ normals), mesh.faces), normals).min(axis=0)
        smooth_locally(vertices, mesh, mesh.vertices_of(agreement < 0.05), passes=2)


def outward_directions(vertices: Array, mesh: Topology) -> tuple[Array, Array]:
    """Return the normals, turned where needed so that each leads away from all of its faces.

    Also return the indices of the vertices that are so sharply folded that no direction does.
    """
    face_normals = unit(area_vectors(vertices, mesh.faces))
    directions = unit(mesh.incidence @ face_normals)
    sharp = mesh.vertices_of(dot(corners(directions, mesh.faces), face_normals).min(axis=0) < 0.2)
    owners, faces = mesh.incidence[sharp].nonzero()
    owners, face_normals = sharp[owners], face_normals[faces]
    for _ in range(50):
        shortfall = np.maximum(0.2 - dot(directions[owners], face_normals), 0)
        np.add.at(directions, owners, 0.3 * shortfall[:, None] * face_normals)
        directions[sharp] = unit(directions[sharp])
    return directions, np.unique(owners[dot(directions[owners], face_normals) < 0.03])
