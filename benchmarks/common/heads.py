"""Simulate other scanners, poses, preprocessing and disease in a real head."""

from collections.abc import Callable

import nibabel as nib
import numpy as np
from scipy import ndimage
from scipy.spatial.transform import Rotation
from skimage.transform import downscale_local_mean

from segmic2t._numerics.arrays import Array
from segmic2t.datasets import add_noise_and_bias, make_bias_field

Head = nib.Nifti1Image


def _changed(head: Head, change: Callable[[Array], Array]) -> Head:
    upright = nib.as_closest_canonical(head)
    return Head(change(upright.get_fdata(dtype=np.float32)), upright.affine)


def _reordered(head: Head) -> Head:
    return head.as_reoriented([[2, -1], [0, 1], [1, -1]])


def _defaced(values: Array) -> Array:
    _, forward, up = (np.linspace(0, 1, n) for n in values.shape)
    return values * (forward[:, None] - 0.9 * up < 0.52)


def _tilted(head: Head) -> Head:
    """Rotate by 25 degrees about the left-right axis, in a padded field of view."""
    sizes = nib.as_closest_canonical(head).header.get_zooms()[1:3]
    turn = nib.eulerangles.euler2mat(x=np.radians(25))[1:, 1:] * sizes / np.c_[list(sizes)]

    def rotate(values: Array) -> Array:
        planes = np.pad(values, [(0, 0), *((n // 6,) * 2 for n in values.shape[1:])])
        centre = (np.array(planes.shape[1:]) - 1) / 2
        turned = [ndimage.affine_transform(plane, turn, centre - turn @ centre) for plane in planes]
        return np.maximum(turned, 0)

    return _changed(head, rotate)


CHANGES: dict[str, Callable[[Head], Head]] = {
    "another axis order": _reordered,
    "scaled": lambda head: _changed(head, lambda values: values * np.float32(1e-3)),
    "padded": lambda head: _changed(
        head, lambda values: np.pad(values, ((3, 20), (11, 0), (7, 8)))
    ),
    "defaced": lambda head: _changed(head, _defaced),
    "tilted by 25 degrees": _tilted,
    "shaded by 35 %": lambda head: _changed(
        head, lambda values: values * make_bias_field(values, 35)
    ),
}


def values_of(head: Head) -> Array:
    return np.ascontiguousarray(np.asarray(head.dataobj, np.float32).squeeze())


def _sizes(head: Head) -> Array:
    return nib.affines.voxel_sizes(head.affine)


def wm_normalised(head: Head, white: Array) -> Head:
    """Divide by the local level of the white matter, as FreeSurfer's normalisation does."""
    values, core = values_of(head), ndimage.binary_erosion(white)
    level, sigma = np.median(values[core]), 3 / _sizes(head)
    offsets, weights = (
        ndimage.gaussian_filter(np.float32(one), sigma) for one in ((values - level) * core, core)
    )
    return Head(values * level / (level + offsets / (weights + 0.01)), head.affine)


def averaged(head: Head, factors: int | tuple[int, int, int]) -> Head:
    """Downsample a head by these factors, by averaging."""
    steps = np.broadcast_to(factors, 3)
    larger = nib.affines.from_matvec(np.diag(steps.astype(float)), (steps - 1) / 2)
    return Head(downscale_local_mean(values_of(head), tuple(steps)), head.affine @ larger)


def with_atrophy(head: Head, inside: Array, labels: Array, share: float) -> Head:
    """Replace this share of the tissue by CSF, from its surface inwards. The skull stays."""
    values, tissue = values_of(head), labels > 1
    depth = ndimage.gaussian_filter(np.float32(tissue), 2.5 / _sizes(head))
    lost = np.clip((np.quantile(depth[tissue], share) - depth) * 10 + 0.5, 0, 1) * inside
    fluid = np.median(values[ndimage.binary_erosion(labels == 1)])
    return Head(values + lost * tissue * (fluid - values), head.affine)


def simulated_lesions(white: Array, voxel_mm: Array, ml: float, seed: int = 0) -> Array:
    """Return a mask of simulated lesions of this total volume, deep in the white matter."""
    noise = np.random.default_rng(seed).standard_normal(white.shape, np.float32)
    depth = ndimage.gaussian_filter(np.float32(white), 2 / voxel_mm)
    blotches = ndimage.gaussian_filter(noise, 4 / voxel_mm)
    height = np.where(white & (depth > 0.85), blotches / blotches.std() + 12 * depth, 0)
    return height > np.sort(height[white])[-round(1000 * ml / voxel_mm.prod())]


def with_lesions(head: Head, mask: Array, gain: float) -> Head:
    """Multiply the intensities within a mask by `gain`."""
    return Head(values_of(head) * (1 + (gain - 1) * np.float32(mask)), head.affine)


def random_move(rng: np.random.Generator, degrees: float, mm: float, centre: Array) -> Array:
    """Return a rigid transform of this size about a centre, with a random axis and direction."""
    axis, direction = (vector / np.linalg.norm(vector) for vector in rng.normal(size=(2, 3)))
    turn = Rotation.from_rotvec(degrees * axis, degrees=True).as_matrix()
    return nib.affines.from_matvec(turn, centre + mm * direction - turn @ centre)


def rescan(head: Head, seed: int) -> Head:
    """Simulate a rescan, with a new pose, field, contrast and noise."""
    rng, values = np.random.default_rng(seed), values_of(head)
    centroid = 4 * np.array(ndimage.center_of_mass(values[::4, ::4, ::4]))
    centre = nib.affines.apply_affine(head.affine, centroid)
    in_world = random_move(rng, rng.uniform(2, 7), rng.uniform(1, 4), centre)
    move = np.linalg.solve(head.affine, in_world @ head.affine)
    places = np.tensordot(move[:3, :3].astype(np.float32), np.indices(values.shape, np.float32), 1)
    places += move[:3, 3, None, None, None].astype(np.float32)
    seen = ndimage.map_coordinates(np.float32(values != 0), places, order=1) > 0.5
    places = places[:, seen]
    level, rescanned = np.percentile(values[values != 0], 80), np.zeros_like(values)
    rescanned[seen] = np.maximum(ndimage.map_coordinates(values, places, order=3) / level, 1e-3)
    rescanned **= rng.uniform(0.9, 1.1)
    noisy = add_noise_and_bias(rescanned, noise=2, bias=15, reference=1, random_state=seed)
    return Head(np.float32(noisy * level), head.affine)
