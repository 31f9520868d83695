"""Grow the pial surface from the white one, up to the CSF or to the middle of a closed sulcus."""

import numpy as np

from ..arrays import Array
from ..space.resample import apply_matrix
from .intersections import Collider
from .mesh import Topology, dot, unit
from .remesh import outward_directions, smooth_locally, unfold
from .volume import Volume

_STEPS, _MAX_STEP_MM = 12, 0.45
_BORDER_BLUR_MM = 0.4
# The pial surface lies this far outside the white one where there is no cortex.
_MIN_OFFSET_MM = 0.05
# The middle of a sulcus is a minimum of the tissue fraction minus this much for each mm from the
# white surface. So a trace of CSF marks it, and without any it lies halfway between the banks.
_SHARE_PER_MM = 0.15
# A vertex looks for that minimum between these distances ahead, which leaves a gap between banks.
_LOOK_AHEAD_MM = (0.4, 0.9)
_DISTANCE_BLUR_MM = 1.2
_MAX_REPAIRS = 10


def _distance_from(vertices: Array, mesh: Topology, grid: Volume) -> Array:
    """Return roughly each voxel's distance from a surface, from how its blurred area falls off.

    This takes a tenth of a distance transform's time, and is smooth.
    """
    indices = np.rint(apply_matrix(np.linalg.inv(grid.affine), vertices.T)).astype(np.intp)
    density = np.zeros(grid.values.shape, np.float32)
    voxels = np.ravel_multi_index(tuple(indices), density.shape, "clip")
    np.add.at(density.ravel(), voxels, mesh.areas(vertices) / float(np.linalg.det(grid.affine)))
    gaussian = Volume(density, grid.affine).blurred(_DISTANCE_BLUR_MM).values
    # A thin gyrus has two sheets of surface, whose sum peaks at about 0.6 / sigma.
    relative = np.clip(gaussian * np.float32(_DISTANCE_BLUR_MM / 0.6), 1e-5, 1)
    return _DISTANCE_BLUR_MM * np.sqrt(-2 * np.log(relative))


def _smoothing_moves(vertices: Array, mesh: Topology, normals: Array) -> Array:
    """Return moves that even out the triangles, flatten bumps and round off creases."""
    laplacian = mesh.smooth(vertices, 1) - vertices
    height = dot(laplacian, normals)
    tangential = laplacian - normals * height[:, None]
    outwards = 0.4 * (height - mesh.smooth(height, 1)) + 0.3 * np.maximum(height, 0)
    return 0.8 * tangential + normals * outwards[:, None]


def _grow(white: Array, mesh: Topology, tissue: Volume, cortex: Array) -> Array:
    tissue = tissue.blurred(_BORDER_BLUR_MM)
    distance = _distance_from(white, mesh, tissue)
    sulci = Volume(tissue.values - _SHARE_PER_MM * distance, tissue.affine)
    mobility = np.clip(2 * mesh.smooth(cortex.astype(np.float32), 2) - 1, 0, 1)[:, None]
    pial = white.copy()
    for step in range(_STEPS):
        normals = unit(mesh.smooth(mesh.normals(pial), 3))
        near, far = sulci.along(pial, normals, _LOOK_AHEAD_MM)
        to_csf, to_sulcus = (tissue.at(pial) - 0.5) / 0.25, (near - far) / 0.06
        # The distance is flat near the white surface, so the first two steps always go outwards.
        speeds = np.clip(np.minimum(to_csf, to_sulcus), 0.5 if step < 2 else -1, 1)
        steps = _MAX_STEP_MM * (speeds + mesh.smooth(speeds, 1)) / 2
        pial += mobility * normals * steps[:, None]
        pial += mobility * _smoothing_moves(pial, mesh, normals)
    unfold(pial, mesh)
    return pial


def _remove_crossings(pial: Array, white: Array, mesh: Topology) -> Array:
    """Repair, in place, where the pial surface crosses itself or the white one.

    Such places are smoothed, and drawn back towards the white surface, further in each round. In
    the end they lie just outside it, where they cannot cross. Return the faces that still do.
    """
    normals = outward_directions(white, mesh)[0]
    innermost = white + _MIN_OFFSET_MM * normals

    def keep_outside(chosen: Array | slice) -> None:
        depth = dot(innermost[chosen] - pial[chosen], normals[chosen])
        pial[chosen] += normals[chosen] * np.maximum(depth, 0)[:, None]

    keep_outside(slice(None))
    inner, outer, changed = Collider(white, mesh), Collider(pial, mesh), None
    for repair in range(_MAX_REPAIRS + 1):
        through_white = outer.crossings(inner, changed)
        crossing = np.union1d(outer.crossings(moved=changed), through_white)
        if not len(crossing) or repair == _MAX_REPAIRS:
            break
        own = mesh.vertices_of(crossing)
        around = mesh.vertices_of(mesh.faces_of(own))
        if repair < 3:
            smooth_locally(pial, mesh, around, passes=1)
            smooth_locally(pial, mesh, own, passes=2)
        if 3 <= repair < 6:  # Faces that are smaller than the offset can cross even then.
            innermost[around] = (innermost[around] + 2 * white[around]) / 3
        share = 0.08 * 2**repair
        inside = mesh.vertices_of(through_white)
        for chosen, retreat in ((around, share / 3), (own, share), (inside, 0.5 + 4 * share)):
            pial[chosen] += min(retreat, 1) * (innermost[chosen] - pial[chosen])
        keep_outside(around)
        outer.update(changed := mesh.faces_of(around))
    return crossing


def fit_pial(white: Array, mesh: Topology, tissue: Volume, cortex: Array) -> tuple[Array, Array]:
    """Return the pial vertices, and the faces that cross others or the white surface."""
    pial = _grow(white, mesh, tissue, cortex)
    return pial, _remove_crossings(pial, white, mesh)
