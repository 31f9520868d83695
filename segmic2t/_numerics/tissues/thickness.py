"""The cortex's thickness, along rays that leave the white surface at right angles.

A ray ends where the cortex does: in the CSF, or halfway through a sulcus whose banks touch. The
tissue fractions on the way are summed, so a sulcus that is narrower than a voxel counts too. As in
Fischl and Dale (2000), that is averaged with the shortest way back to the white surface.
"""

from dataclasses import dataclass

import numpy as np

from ..arrays import Array, Spacing, flat_strides
from ..space.frame import Frame
from ..space.resample import POINTS_AT_ONCE, blurred, interpolate

_STEP_MM, _MAX_THICKNESS_MM = 0.5, 5.0
# A ray's sample positions, in mm from where the WM fraction is 0.5: to locate the intensity edge,
# and to cross the cortex.
_EDGE_SAMPLES_MM = np.arange(-0.75, 0.8, _STEP_MM, dtype=np.float32)
_CORTEX_SAMPLES_MM = np.arange(0, 6.6, _STEP_MM, dtype=np.float32)
# Without this blur, noise would end rays early, and small voxels would show deeper sulci.
_BLUR_MM = 0.7
# The middle of a sulcus is where the fraction of CSF, plus this times the distance to WM, peaks.
_DISTANCE_WEIGHT = 0.11
# Rays per mm2.
_RAYS_PER_MM2 = 0.5


@dataclass(frozen=True)
class Rays:
    """Per ray: its first cortical voxel as a flat index, its thickness, and its surface area."""

    voxels: Array
    thickness: Array
    areas: Array


def _crossings(inner: Array, cortex: Array, spacing: Spacing) -> tuple[Array, Array, Array]:
    """Return where `inner` crosses 0.5 towards the cortex: voxels, points and areas."""
    voxels, points, areas, flat = [], [], [], inner.ravel()
    outer, inside = np.flatnonzero(cortex & (inner < 0.5)), flat >= 0.5
    for axis, stride in enumerate(flat_strides(inner)):
        face = float(np.prod(spacing)) / spacing[axis]
        for way in (1, -1):
            here = outer[inside.take(outer + way * stride, mode="clip")]
            indices = np.array(np.unravel_index(here, inner.shape))
            # Keep every n-th, in a pattern that is the same however the axes are stored.
            every = max(1, round(1 / (_RAYS_PER_MM2 * face)))
            kept = (np.abs(2 * indices + 1 - np.c_[list(inner.shape)]) // 2).sum(
                axis=0
            ) % every == 0
            here, indices = here[kept], indices[:, kept].astype(np.float32)
            low, high = flat.take(here), flat.take(here + way * stride, mode="clip")
            indices[axis] += way * (0.5 - low) / (high - low)
            voxels.append(here)
            points.append(indices)
            areas.append(np.full(len(here), every * face, np.float32))
    # In the order of the voxels, successive rays read the same memory, which is a quarter faster.
    order = np.argsort(np.concatenate(voxels), kind="stable")
    return (
        np.concatenate(voxels)[order],
        np.hstack(points).take(order, 1),
        np.concatenate(areas)[order],
    )


def _distance(inner: Array, frame: Frame) -> Array:
    """Return a rough distance to WM, in the blur's widths. A distance transform takes a second."""
    near = np.clip(2 * blurred(frame.reduce(inner), 0.6), 1e-6, 1)
    return frame.enlarge(np.sqrt(-2 * np.log(near))[None])[0]


def _lengths(solid: Array, score: Array) -> Array:
    """Sum (steps, rays) of tissue fractions, up to each ray's first peak of the score."""
    slopes = np.diff(score, axis=0)
    slopes[:2] = np.maximum(slopes[:2], 1e-6)  # No cortex ends within a millimetre.
    slopes[-1] = np.minimum(slopes[-1], -1e-6)
    peak, rays = (slopes < 0).argmax(axis=0), np.arange(score.shape[1])
    before, after = slopes[peak - 1, rays], slopes[peak, rays]
    end = peak - 0.5 + before / (before - after)
    shares = np.clip(end - np.arange(len(solid), dtype=np.float32)[:, None] + 0.5, 0, 1)
    shares[0] /= 2
    return np.minimum(_STEP_MM * (shares * solid).sum(axis=0), _MAX_THICKNESS_MM)


def _steepest(image: Array) -> Array:
    """Return the mm from the middle of (steps, rays) to where the image falls most steeply."""
    falls = np.maximum(-np.diff(image, axis=0), 0)
    weights = np.square(np.square(falls / (falls.max(axis=0) + 1e-20))) + np.float32(1e-9)
    return (_EDGE_SAMPLES_MM[1:] + _EDGE_SAMPLES_MM[:-1]) / 2 @ weights / weights.sum(axis=0)


def _smoothed(values: Array, spacing: Spacing) -> Array:
    """Blur a map so that it is equally smooth once interpolated, whatever its voxel size.

    Linear interpolation adds a variance of 1/6 of a squared voxel.
    """
    return blurred(values, np.sqrt(np.maximum(np.square(_BLUR_MM / np.array(spacing)) - 1 / 6, 0)))


def cast_rays(
    image: Array, inner: Array, solid: Array, cortex: Array, spacing: Spacing, frame: Frame
) -> Rays:
    """Cast rays from the edge of `inner` (WM and what it encloses) through `solid` (GM + WM)."""
    from scipy.spatial import KDTree

    image, solid = _smoothed(image, spacing), _smoothed(solid, spacing)
    voxels, points, areas = _crossings(inner, cortex, spacing)
    sizes, smooth = (
        np.array(spacing, np.float32)[:, None],
        blurred(inner, _BLUR_MM / np.array(spacing)),
    )
    normals = np.array(
        [
            interpolate(smooth[None], points - half)[0][0]
            - interpolate(smooth[None], points + half)[0][0]
            for half in np.eye(3, dtype=np.float32)[:, :, None] / 2
        ]
    )
    del smooth
    normals /= sizes
    normals /= np.linalg.norm(normals, axis=0) + 1e-9
    score = _distance(inner, frame)
    score *= _DISTANCE_WEIGHT
    score -= solid
    maps = np.stack([solid, score])
    del score
    steps, lengths = normals / sizes, np.empty(len(voxels), np.float32)

    def sample(values: Array, rays: slice, mm: Array) -> Array:
        places = points[:, None, rays] + mm[:, None] * steps[:, None, rays]
        found, inside = interpolate(values, places.reshape(3, -1))
        return (found * inside).reshape(len(values), len(mm), -1)

    for start in range(0, len(voxels), POINTS_AT_ONCE):
        rays = slice(start, start + POINTS_AT_ONCE)
        # The steepest gradient is more repeatable than the midpoint between two tissue levels.
        edge = _steepest(sample(image[None], rays, _EDGE_SAMPLES_MM)[0])
        lengths[rays] = np.maximum(_lengths(*sample(maps, rays, _CORTEX_SAMPLES_MM)) - edge, 0)
        points[:, rays] += edge * steps[:, rays]
    white = (points * sizes).T
    back = KDTree(white, 32, balanced_tree=False).query(white + (normals * lengths).T, eps=0.15)[0]
    # A slanted surface crosses more of the grid's edges.
    return Rays(voxels, (lengths + back) / 2, areas / np.maximum(np.abs(normals).sum(axis=0), 1))
