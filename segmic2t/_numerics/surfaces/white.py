"""Fit the white surface: mesh a mask that has a ball's topology, and move it onto the border."""

import numpy as np
from nibabel.affines import apply_affine
from scipy import ndimage

from ..arrays import Array
from ..space.resample import blurred
from .digital_topology import boundary_mesh, grow
from .intersections import Collider
from .mesh import Topology
from .remesh import flip_edges, outward_directions, relax, smooth_locally
from .volume import Volume

# The mask's voxel size sets the mesh's resolution, whatever the scan's. This gives about 60,000
# vertices. At 1.35 mm the area is 1 % larger, and the fit takes a quarter longer.
_MASK_VOXEL_MM = 1.5
# The threshold is low, so that the thin WM of a narrow gyrus stays in one piece.
_MASK_BLUR_MM, _MASK_LEVEL = 0.4, 0.2
_STEPS, _MAX_STEP_MM = 6, 0.5
_PROBE_MM = 0.6
_MAX_REPAIRS = 12


def _spherical_mask(fractions: Array) -> tuple[Array, Array]:
    """Return the WM as a mask with a ball's topology, and the voxels that were cut from it.

    Narrow holes through the WM are filled, and other handles are cut where they are thinnest.
    """
    pieces, _ = ndimage.label(fractions <= _MASK_LEVEL)
    white = pieces != pieces[0, 0, 0]
    fractions = np.where(white & (pieces > 0), 1, fractions)  # Cavities count as WM.
    mask = np.zeros(white.shape, bool)
    mask.flat[(blurred(fractions, 5.0) * white).argmax()] = True
    # The thickest parts go first, so that a handle would close last at its weakest place.
    for sigma, levels in ((2.0, (0.9, 0.7)), (0.7, (0.7, 0.5, 0.35, 0))):
        smooth = blurred(fractions, sigma)
        for level in levels:
            grow(mask, white & (smooth > level))
    # Growing one layer further closes narrow holes. Shrinking back leaves a membrane in each.
    closeness = blurred(white, 0.7)
    grow(mask, white | (closeness > 0.15))
    background = ~mask
    for level in (0.3, 0.4, 0.5, np.inf):
        grow(background, ~white & (closeness < level))
    mask = ~background
    grow(mask, white)
    return mask, white & ~mask


def _step_to_border(vertices: Array, mesh: Topology, fractions: Volume, may_grow: Array) -> Array:
    """Move each vertex along its normal, by a limited Newton step towards the border."""
    normals = mesh.normals(vertices)
    profile = fractions.along(vertices, normals, [n * _PROBE_MM for n in (-2, -1, 0, 1)])
    _, inner, here, outer = profile
    # Blur keeps thin WM from reaching a fraction of 1, so the border lies at half of its maximum.
    level = profile[:3].max(axis=0) / 2
    slope = np.maximum((inner - outer) / (2 * _PROBE_MM), 0.25)
    steps = np.clip((here - level) / slope, -_MAX_STEP_MM, _MAX_STEP_MM)
    # Stop at a ridge or a valley of the profile. Beyond it lies the other side of the gyrus, or
    # of the sulcus.
    inwards, outwards = (inner - here) / 0.05, (here - outer) / 0.05 + 0.5
    steps *= np.where(steps < 0, np.clip(inwards, 0, 1), np.clip(outwards, 0, 1) * may_grow)
    return vertices + normals * ((steps + mesh.smooth(steps, 1)) / 2)[:, None]


def _remove_crossings(vertices: Array, mesh: Topology, start: Array) -> Array:
    """Repair folded and intersecting places, in place. Return the faces that still cross.

    They are first smoothed. More smoothing would shrink a thin strand to a line, so what remains
    is moved back towards `start`, the mask's boundary, which crosses nowhere.
    """
    collider = Collider(vertices, mesh)
    crossing = collider.crossings()
    for repair in range(_MAX_REPAIRS):
        faulty = np.union1d(mesh.vertices_of(crossing), outward_directions(vertices, mesh)[1])
        if not len(faulty):
            break
        chosen = mesh.vertices_of(mesh.faces_of(faulty))
        if repair == 0:
            smooth_locally(vertices, mesh, chosen, passes=2)
        else:
            vertices[chosen] += 0.5 * (start[chosen] - vertices[chosen])
            smooth_locally(vertices, mesh, faulty, passes=1)
        collider.update(moved := mesh.faces_of(chosen))
        crossing = collider.crossings(moved=moved)
    return crossing


def fit_white(interior: Volume) -> tuple[Array, Topology, Array]:
    """Return the white surface's vertices and topology, and the faces that cross others."""
    coarse = interior.blurred(_MASK_BLUR_MM).resampled(_MASK_VOXEL_MM)
    mask, cuts = _spherical_mask(coarse.values)
    indices, faces = boundary_mesh(mask)
    vertices, mesh = apply_affine(coarse.affine, indices).astype(np.float32), Topology(faces)
    # The two sides of a cut lie in WM, and would grow through each other.
    may_grow = Volume(cuts.astype(np.float32), coarse.affine).at(vertices) < 0.05
    for _ in range(2):
        vertices = (vertices + mesh.smooth(vertices, 1)) / 2
    start, mesh = vertices, Topology(flip_edges(vertices, flip_edges(vertices, faces)))
    for _ in range(_STEPS):
        vertices = _step_to_border(relax(vertices, mesh), mesh, interior, may_grow)
        # Subtracting the Laplacian's local mean smooths the mesh without shrinking it.
        laplacian = mesh.smooth(vertices, 1) - vertices
        vertices += 0.6 * (laplacian - mesh.smooth(laplacian, 1))
    return vertices, mesh, _remove_crossings(vertices, mesh, start)
