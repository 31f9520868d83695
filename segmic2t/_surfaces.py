"""A scan's cortical surfaces, as users get them."""

from collections.abc import Iterator
from functools import cached_property
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from ._checks import ImageError, check_real
from ._io.read import RawImage, Source, name_of, read_image
from ._io.series_mean import opened_series
from ._measures.surfaces import VERTEX_MAPS, cut_vertices, hemispheres, in_header_world, vertex_maps
from ._messages import Message, emit_warnings
from ._numerics.arrays import Array
from ._numerics.space.resample import apply_matrix, corners_around, interpolate
from ._numerics.surfaces.fsaverage import N_VERTICES, surface_image, template_hemisphere
from ._types.result import Result

# A few vertices may lie just outside an image that is cropped tightly to the brain.
_MAX_UNCOVERED = 0.005


def check_fwhm(fwhm: object) -> None:
    """Require None, or a width in mm."""
    if fwhm is not None:
        check_real("fwhm", fwhm, allow_low=True)


def smoothed_image(values: dict[str, Array], fwhm: float | None) -> Any:
    """Return values at fsaverage5's vertices, by side, as nilearn's image."""
    if fwhm:
        values = {side: template_hemisphere(side).smooth(one, fwhm) for side, one in values.items()}
    return surface_image({side: one.astype(np.float32) for side, one in values.items()})


def _volumes(image: Source) -> Iterator[RawImage]:
    """Yield an image, or each volume of a 4D series in turn."""
    if (series := opened_series(image)) is None:
        yield read_image(image, "the image")
        return
    name = name_of(image, "the image")
    for number in range(series.shape[3]):
        try:
            volume = series.slicer[..., number]
        except (EOFError, OSError, ValueError) as error:
            raise ImageError(
                f"Volume {number} of {name} cannot be read ({error}). Copy or convert it again."
            ) from error
        yield read_image(volume, name)


def _interpolate_finite(values: Array, indices: Array) -> Array:
    """Interpolate between the finite voxels around each point, or give NaN if there is none."""
    if (finite := np.isfinite(values)).all():
        return interpolate(np.ascontiguousarray(values)[None], indices)[0][0]
    sums, weights = interpolate(np.stack([np.where(finite, values, 0), finite]), indices)[0]
    return np.divide(sums, weights, out=np.full_like(sums, np.nan), where=weights > 1e-3)


class Surfaces:
    """The white and pial surfaces of both hemispheres. Get them as `Segmentation.surfaces`.

    Each is closed, has a sphere's topology and outward normals, and lies in the scan's world
    coordinates. A hemisphere's two surfaces share their faces. The number of vertices depends on
    the brain, and the first 10,242 correspond to those of fsaverage5.
    """

    def __init__(self, result: Result) -> None:
        fitted = hemispheres(result)
        self._faces = {side: one.faces for side, one in fitted.items()}
        self._white = {side: in_header_world(result, one.white) for side, one in fitted.items()}
        self._pial = {side: in_header_world(result, one.pial) for side, one in fitted.items()}
        self._maps, self._grid = vertex_maps(result), result.scan.grid
        self._cut = np.concatenate(list(cut_vertices(result).values()))

    def __repr__(self) -> str:
        left, right = map(len, self._white.values())
        return f"Surfaces(with {left:,} vertices on the left and {right:,} on the right)"

    def _mesh(self, vertices: dict[str, Array]) -> Any:
        from nilearn.surface import InMemoryMesh, PolyMesh

        sides = self._faces.items()
        return PolyMesh(**{s: InMemoryMesh(vertices[s].copy(), faces.copy()) for s, faces in sides})

    @cached_property
    def white(self) -> Any:
        """The border between white matter and cortex, as nilearn's `PolyMesh`."""
        return self._mesh(self._white)

    @cached_property
    def pial(self) -> Any:
        """The outer border of the cortex, as nilearn's `PolyMesh`."""
        return self._mesh(self._pial)

    def _sample(self, image: Source) -> dict[str, Array]:
        """Interpolate an image at mid-cortex. Beyond it, and in cut parcels, samples are NaN."""
        volumes = _volumes(image)
        raw = next(volumes)
        grid = self._grid if raw.grid.is_array and raw.grid.shape == self._grid.shape else raw.grid
        if not grid.oriented or raw.values.ndim < 3 or min(raw.values.shape) < 2:
            raise ImageError(
                f"{raw.name} is not a volume with an orientation, so it cannot be sampled on the "
                "cortex. Pass a NIfTI file or a nibabel image."
            )
        middle = np.vstack([(self._white[s] + self._pial[s])[:N_VERTICES] / 2 for s in self._faces])
        indices = apply_matrix(np.linalg.inv(grid.affine_mm), middle.T)
        inside = corners_around(raw.values.shape, indices)[2]
        if not inside.any():
            raise ImageError(
                f"{raw.name} does not overlap the cortex. Register it to the scan first."
            )
        samples = np.column_stack(
            [_interpolate_finite(one.values, indices) for one in chain([raw], volumes)]
        )
        samples[~inside] = np.nan
        cortex = np.concatenate([template_hemisphere(side).cortex for side in self._faces])
        if (share := np.isnan(samples[cortex]).mean()) > _MAX_UNCOVERED:
            emit_warnings([Message("image_misses_cortex", image=raw.name, share=share)], 3)
        samples[self._cut] = np.nan
        return dict(zip(self._faces, np.split(samples.squeeze(), 2), strict=True))

    def to_fsaverage(self, what: Source = "thickness", fwhm: float | None = None) -> Any:
        """Return a measure of the cortex, or an image's values, at fsaverage5's vertices.

        Parameters
        ----------
        what : {"thickness", "area", "curvature"}, nibabel image or path, default="thickness"
            Thickness is in mm, the white surface's area in mm2, and its mean curvature in 1/mm,
            positive in sulci. All three are 0 on the medial wall. An image is interpolated
            linearly at mid-cortex. It may have any grid, but its header must place it on the scan.
            It is sampled on the medial wall too. A 4D series gives a value for each volume.
            Parcels that the scan cuts are NaN.
        fwhm : float, optional
            Smooth along fsaverage5's white surface, with this full width at half maximum in mm.

        Returns
        -------
        nilearn.surface.SurfaceImage
        """
        check_fwhm(fwhm)
        if isinstance(what, str) and what in VERTEX_MAPS:
            return smoothed_image({side: maps[what] for side, maps in self._maps.items()}, fwhm)
        if isinstance(what, str) and what.isidentifier() and not Path(what).exists():
            names = ", ".join(map(repr, VERTEX_MAPS))
            raise ValueError(f"what must be one of {names}, or an image; got {what!r}.")
        return smoothed_image(self._sample(what), fwhm)


def surfaces_of(result: Result) -> Surfaces | None:
    """Return a scan's surfaces, or None if it is unsuitable."""
    return Surfaces(result) if hemispheres(result) else None
