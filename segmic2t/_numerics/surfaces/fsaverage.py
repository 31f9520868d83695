"""The template fsaverage5, which is read from nilearn, and smoothing along it."""

from copy import deepcopy
from dataclasses import dataclass
from functools import cache, cached_property, lru_cache
from typing import Any

import numpy as np
from nibabel.affines import apply_affine
from scipy import sparse

from ..._names import PARCELS
from ..arrays import Array
from ..mni.model import BOX_AFFINE, model
from ..space.resample import apply_matrix, nearest
from .mesh import Topology, area_vectors, corners, dot, fill_from_nearest, length, unit

N_VERTICES = 10_242
# fsaverage lies in MNI305. FreeSurfer's page "CoordinateSystems" gives this map to MNI152.
_TO_MNI152 = np.array(
    [
        [0.9975, -0.0073, 0.0176, -0.0429],
        [0.0146, 1.0009, -0.0024, 1.5496],
        [-0.0130, -0.0093, 0.9971, 1.1840],
        [0, 0, 0, 1],
    ]
)
# The template's thickness falls from about 2 mm to 0 at the edge of the medial wall.
_THINNEST_CORTEX_MM = 1.0
_DIFFUSION_STEPS = 32


def check_nilearn() -> None:
    """Say what to install if nilearn is missing, or too old to have surface images."""
    try:
        from nilearn.datasets import load_fsaverage  # noqa: F401
    except ImportError as error:
        raise ImportError(
            "Cortical surfaces need nilearn 0.13 or later, which holds the template fsaverage5. "
            'Install it with: pip install "segmic2t[surfaces]"'
        ) from error


@dataclass(frozen=True, eq=False)
class TemplateHemisphere:
    """One hemisphere of fsaverage5."""

    mesh: Topology
    white: Array  # In MNI152's mm.
    sphere: Array  # Of radius 1.
    cortex: Array  # False on the medial wall.

    @cached_property
    def stiffness(self) -> sparse.csr_array:
        """The cotangent Laplacian, without the edges that touch the medial wall."""
        faces, points = self.mesh.faces.T, corners(self.white.astype(float), self.mesh.faces)
        starts, ends = faces[[1, 2, 0]], faces[[2, 0, 1]]  # The edge opposite each corner.
        cotangents = dot(points[[1, 2, 0]] - points, points[[2, 0, 1]] - points) / (
            2 * length(area_vectors(self.white, self.mesh.faces))
        )
        halves = cotangents / 2 * (self.cortex[starts] & self.cortex[ends])
        weights = sparse.csr_array((halves.ravel(), (starts.ravel(), ends.ravel())))
        # A negative weight, at an obtuse triangle, would let smoothing overshoot.
        weights = (weights + weights.T).maximum(0)
        return sparse.diags_array(weights.sum(axis=1)) - weights

    def smooth(self, values: Array, fwhm: float) -> Array:
        """Smooth values, or (vertices, maps), by diffusion along the white surface's cortex.

        The medial wall is left as it is. NaN stays NaN, and does not spread.
        """
        (areas, step), known = _diffusion_step(self, fwhm), np.isfinite(values)
        both = np.column_stack([np.where(known, values, 0), known]).astype(float)
        for _ in range(_DIFFUSION_STEPS):
            both = step.solve(areas[:, None] * both)
        sums, weights = (half.reshape(values.shape) for half in np.hsplit(both, 2))
        return np.divide(sums, weights, out=np.full(values.shape, np.nan), where=known)


@lru_cache(maxsize=2)
def _diffusion_step(template: TemplateHemisphere, fwhm: float) -> tuple[Array, Any]:
    """Return the vertices' areas, and the factorised matrix of one backward Euler step."""
    from scipy.sparse.linalg import splu

    areas = template.mesh.areas(template.white).astype(float)
    duration = fwhm**2 / (16 * np.log(2))  # Half the Gaussian's variance.
    matrix = sparse.diags_array(areas) + duration / _DIFFUSION_STEPS * template.stiffness
    return areas, splu(matrix.tocsc())


def _nilearn_mesh(name: str, side: str) -> Any:
    """Read one mesh. nilearn's `load_fsaverage` reads all ten, which takes 0.1 s."""
    check_nilearn()
    from nilearn.surface import load_surf_mesh

    return load_surf_mesh(_nilearn_file(name, side))


def _nilearn_file(name: str, side: str) -> Any:
    from nilearn.datasets import fetch_surf_fsaverage

    return fetch_surf_fsaverage("fsaverage5")[f"{name}_{side}"]  # It ships with nilearn.


@cache
def template_hemisphere(side: str) -> TemplateHemisphere:
    """Return the "left" or the "right" hemisphere."""
    white, sphere = _nilearn_mesh("white", side), _nilearn_mesh("sphere", side)
    mesh = Topology(white.faces.astype(np.intp))
    wall = mesh.largest_patch(_nilearn_thickness(side) < _THINNEST_CORTEX_MM)
    return TemplateHemisphere(
        mesh,
        apply_affine(_TO_MNI152, white.coordinates).astype(np.float32),
        unit(sphere.coordinates.astype(np.float32)),
        mesh.smooth(wall.astype(float), 1) == 0,  # The wall's neighbours are only partly cortex.
    )


def _nilearn_thickness(side: str) -> Array:
    from nilearn.surface import load_surf_data

    return np.asarray(load_surf_data(_nilearn_file("thick", side)))


@cache
def parcel_probabilities(side: str) -> Array:
    """Return the atlas's probability of each of `PARCELS` at each vertex. Each row sums to 1."""
    template, atlas = template_hemisphere(side), model()
    in_cortex = template.white + template.mesh.normals(template.white)  # 1 mm outwards.
    indices = apply_matrix(np.linalg.inv(BOX_AFFINE), in_cortex.T)
    votes = np.zeros((N_VERTICES, len(PARCELS)), np.float32)
    for parcels, probabilities in zip(atlas.parcels, atlas.probabilities, strict=True):
        votes[np.arange(N_VERTICES), nearest(parcels, indices)] += nearest(probabilities, indices)
    votes = template.mesh.smooth(votes * template.cortex[:, None], 3)
    votes = fill_from_nearest(votes, votes.sum(axis=1) > 0, template.sphere)
    return votes / votes.sum(axis=1, keepdims=True)


@cache
def _nilearn_pial() -> Any:
    """Return the pial meshes as references to their files, as plotting modifies loaded ones."""
    check_nilearn()
    from nilearn.datasets import load_fsaverage

    return load_fsaverage("fsaverage5")["pial"]


def surface_image(values: dict[str, Array]) -> Any:
    """Return values at the template's vertices, by side, as nilearn's image on its pial surface."""
    mesh = deepcopy(_nilearn_pial())
    from nilearn.surface import SurfaceImage

    return SurfaceImage(mesh, values)
