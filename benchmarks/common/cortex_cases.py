"""Cortex of a known thickness, and real scans whose cortex is thinned by a known amount."""

from collections.abc import Callable

import nibabel as nib
import numpy as np
from scipy import ndimage

from benchmarks.common.real_scans import voxels
from segmic2t._numerics.arrays import Array

# CSF, GM and WM in a T1.
LEVELS = np.array([0.15, 0.6, 1.0], np.float32)
_FINE = 3  # Phantoms are drawn in voxels this many times smaller.


def folds(
    thickness: float, gap: float, blur: float = 0.5, noise: float = 0.01, size: int = 48
) -> tuple[Array, Array]:
    """Return the T1 and the tissue fractions of oblique folds, in voxels of 1 mm.

    Blades of WM 4 mm wide stand on a floor. Their tops and the sulci's bottoms are round, and
    `gap` mm of CSF lie between two banks. `blur` is a standard deviation in mm.
    """
    x, y, z = np.meshgrid(*[np.arange(size * _FINE) / _FINE] * 3, indexing="ij", sparse=True)
    half = 2 + thickness + gap / 2
    across = np.abs((0.9 * x + 0.35 * y + 0.26 * z) % (2 * half) - half).astype(np.float32)
    up = (0.961 * (z - size / 2) - 0.277 * (x - size / 2)).astype(np.float32)
    depth = np.where(  # The distance from the WM.
        up > 0,
        np.hypot(across, np.maximum(up - 6, 0)) - 2,
        half - 2 - np.hypot(half - across, np.minimum(up + 6, 0)),
    )
    outer = [np.clip((depth - edge) * _FINE + 0.5, 0, 1) for edge in (0, thickness)]
    if not gap:
        outer[1] *= up > 6
    shares = np.stack([outer[1], outer[0] - outer[1], 1 - outer[0]])
    fractions = shares.reshape(3, size, _FINE, size, _FINE, size, _FINE).mean(axis=(2, 4, 6))
    fine = ndimage.gaussian_filter(np.tensordot(LEVELS, shares, 1), blur * _FINE)
    image = fine.reshape(size, _FINE, size, _FINE, size, _FINE).mean(axis=(1, 3, 5))
    image += np.random.default_rng(0).normal(0, noise, image.shape)
    return image, fractions


def _outer_voxels(labels: Array) -> Array:
    """Erode the cortex where it touches the CSF around the brain, but not in closed sulci."""
    touching = np.isin(labels, (3, 42)) & ndimage.binary_dilation(np.isin(labels, (0, 24)))
    # A layer of voxels that share a face with the outside is 0.83 mm thick on average.
    return ndimage.gaussian_filter(touching / np.float32(0.83), 0.5)


def _pial_surface(labels: Array) -> Array:
    """Move the labels' outline inwards by less than a voxel, in a blur like a scanner's."""
    solid = (~np.isin(labels, (0, 24))).astype(np.float32)
    near = ndimage.binary_dilation(np.isin(labels, (3, 42)), iterations=1)
    edge = ndimage.gaussian_gradient_magnitude(solid, 0.5) * near
    return ndimage.gaussian_filter(edge, 0.5)


def _every_bank(labels: Array) -> Array:
    """Like `_outer_voxels`, and also open a cleft where the two banks of a sulcus touch."""
    cortex = np.isin(labels, (3, 42))
    depth = ndimage.distance_transform_edt(~np.isin(labels, (2, 41))).astype(np.float32)
    # Where two banks meet, the distance from WM has a ridge, across which its slope falls by 2.
    ridge = -ndimage.laplace(ndimage.gaussian_filter(depth, 0.6))
    buried = cortex & ~ndimage.binary_dilation(np.isin(labels, (0, 24)), iterations=2)
    return _outer_voxels(labels) + ridge * (buried & (ridge > 0.3))


#: Each gives the share of every voxel that a thinning by 1 mm takes from the cortex.
EROSIONS: dict[str, Callable[[Array], Array]] = {
    "outer voxels": _outer_voxels,
    "pial surface": _pial_surface,
    "every bank": _every_bank,
}


def thinned(
    scan: nib.Nifti1Image, labels: Array, erosion: str, mm: float
) -> tuple[nib.Nifti1Image, float]:
    """Turn some cortex into CSF. Return the scan, and the share of the cortex's volume lost."""
    image, cortex = voxels(scan).astype(np.float32), np.isin(labels, (3, 42))
    (box,) = ndimage.find_objects(ndimage.binary_dilation(cortex, iterations=4).view(np.uint8))
    lost = mm * EROSIONS[erosion](labels[box])
    gap = np.median(image[cortex]) - np.percentile(image[np.isin(labels, (4, 43))], 10)
    image[box] = np.maximum(image[box] - lost * gap, np.minimum(image[box], 1))
    return nib.Nifti1Image(image, scan.affine), float(lost.sum() / cortex.sum())


def noisier(scan: nib.Nifti1Image, white: float) -> nib.Nifti1Image:
    """Add Rician noise of 3 % of WM."""
    image = voxels(scan).astype(np.float32)
    real, imaginary = np.random.default_rng(0).standard_normal((2, *image.shape), np.float32)
    noisy = np.hypot(image + 0.03 * white * real, 0.03 * white * imaginary)
    return nib.Nifti1Image(noisy * (image != 0), scan.affine)


def resampled(scan: nib.Nifti1Image, degrees: float = 0, mm: float = 1) -> nib.Nifti1Image:
    """Tilt the head about two axes, or enlarge its voxels, by cubic splines."""
    image = voxels(scan).astype(np.float32)
    cos, sin = np.cos(np.radians(degrees)), np.sin(np.radians(degrees))
    turn = np.array([[1, 0, 0], [0, cos, -sin], [0, sin, cos]])
    matrix = mm * turn @ turn[::-1, ::-1]
    shape = np.rint(np.array(image.shape) / mm).astype(int)
    offset = (np.array(image.shape) - matrix @ shape) / 2
    moved = ndimage.affine_transform(image, matrix, offset, tuple(shape))
    inside = ndimage.affine_transform(np.float32(image != 0), matrix, offset, tuple(shape), order=1)
    return nib.Nifti1Image(np.abs(moved) * (inside > 0.5), scan.affine @ np.diag([mm, mm, mm, 1]))
