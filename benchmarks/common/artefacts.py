"""Simulate faults in a real T1 head: blood, metal, motion, and unsuitable sequences."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial

import nibabel as nib
import numpy as np
from scipy import fft, ndimage
from scipy.spatial.transform import Rotation


@dataclass
class Head:
    """A head with RAS axes, and its labels: 1 CSF, 2 GM, 3 WM."""

    values: np.ndarray
    labels: np.ndarray
    affine: np.ndarray
    random: np.random.Generator

    @cached_property
    def spacing(self) -> np.ndarray:
        return nib.affines.voxel_sizes(self.affine)

    @cached_property
    def levels(self) -> list[float]:
        """The median intensities of CSF, GM and WM."""
        return [float(np.median(self.values[self.labels == tissue])) for tissue in (1, 2, 3)]

    @cached_property
    def depth(self) -> np.ndarray:
        """In mm below a smooth hull of the brain, and negative outside it."""
        hull = ndimage.binary_fill_holes(self.blurred(self.labels > 0, 3) > 0.4)
        distance = partial(ndimage.distance_transform_edt, sampling=self.spacing)
        return self.blurred(distance(hull) - distance(~hull), 1)

    @cached_property
    def places(self) -> np.ndarray:
        """Each voxel's offset in mm from the brain's centre, on the last axis."""
        indices = np.moveaxis(np.indices(self.values.shape, np.float32), 0, -1)
        return ((indices - np.argwhere(self.labels).mean(axis=0)) * self.spacing).astype(np.float32)

    def blurred(self, values: np.ndarray, mm: float) -> np.ndarray:
        return ndimage.gaussian_filter(values.astype(np.float32), mm / self.spacing)

    def noise(self, share: float) -> np.ndarray:
        """Draw Gaussian noise, whose standard deviation is this share of WM's intensity."""
        return share * self.levels[2] * self.random.standard_normal(self.values.shape, np.float32)

    def magnitude(self, values: np.ndarray, noise: float = 0.015) -> nib.Nifti1Image:
        return self.image(np.hypot(values + self.noise(noise), self.noise(noise)))

    def image(self, values: np.ndarray) -> nib.Nifti1Image:
        return nib.Nifti1Image(values.astype(np.float32), self.affine)

    def with_contrast(self, inside: tuple[float, ...], outside: np.ndarray) -> np.ndarray:
        """Map CSF, GM and WM to these multiples of WM's intensity, with `outside` around them."""
        brain = np.interp(self.values, self.levels, np.multiply(inside, self.levels[2]))
        share = np.clip(self.depth / 2 + 1, 0, 1)
        return share * brain + (1 - share) * outside


def subdural(head: Head, thickness: float, level: float, both: bool = False) -> nib.Nifti1Image:
    """Push the brain in, and fill the crescent with this share of the cortex's level."""
    rays = head.places / (np.linalg.norm(head.places, axis=-1, keepdims=True) + 1e-3)
    side, aim = head.random.choice([-1, 1]), np.array([0.85, head.random.uniform(-0.2, 0.2), 0.5])
    across = np.abs(rays[..., 0]) if both else side * rays[..., 0]
    facing = across * aim[0] + rays[..., 1:] @ aim[1:]
    width = thickness * np.sqrt(np.clip((facing - 0.6) / 0.4, 0, 1))
    push = width * np.clip(1 - (head.depth - width) / 50, 0, 1) * (head.depth > 0)
    sources = np.indices(push.shape) + np.moveaxis(rays * push[..., None] / head.spacing, -1, 0)
    pushed = ndimage.map_coordinates(head.values, sources, order=1)
    # It also fills the CSF above the cortex, which would otherwise make it easy to detect.
    reach = width + 2 * (pushed < head.levels[1]) * (width > 0)
    blood = head.blurred((head.depth > 0) & (head.depth < reach), 0.5)
    return head.image(pushed + blood * (level * head.levels[1] + head.noise(0.02) - pushed))


def _void(head: Head, centre: np.ndarray, radius: float, rim: float) -> nib.Nifti1Image:
    distance = np.linalg.norm(head.places - centre, axis=-1) / radius
    gain = np.clip(distance, 0, 1) ** 8 + rim * np.exp(-(((distance - 1.05) * radius / 3) ** 2))
    return head.magnitude(head.values * gain)


def valve(head: Head, radius: float, rim: float) -> nib.Nifti1Image:
    """Simulate a signal void around a point on the skull, with pile-up at its rim."""
    aim = np.array([head.random.choice([-1, 1]), head.random.uniform(-1, 0.8), 0.7])
    skull = head.places[(head.depth < -6) & (head.depth > -9)]
    return _void(head, skull[(skull @ aim / np.linalg.norm(skull, axis=1)).argmax()], radius, rim)


def braces(head: Head, radius: float, rim: float) -> nib.Nifti1Image:
    return _void(head, np.array([0, 55, -68]), radius, rim)


def motion(head: Head, size: float) -> nib.Nifti1Image:
    """Take runs of k-space's lines from the head, moved by about `size` mm and degrees."""
    spectrum, centre = fft.fftn(head.values), np.array(head.values.shape) / 2
    lines = fft.fftfreq(spectrum.shape[1], head.spacing[1])
    runs = np.floor(lines * 60 + 0.5).astype(int)  # The middle run stays still.
    poses = head.random.integers(0, 5, runs.max() - runs.min() + 1)[runs] * (runs != 0)
    for pose in (1, 2, 3):
        turn = Rotation.from_rotvec(head.random.normal(0, size, 3), degrees=True).as_matrix()
        offset = centre - turn @ centre + head.random.normal(0, size, 3) / head.spacing
        moved = ndimage.affine_transform(head.values, turn, offset, order=1)
        spectrum[:, poses == pose] = fft.fftn(moved)[:, poses == pose]
    return head.image(np.abs(fft.ifftn(spectrum)))


def white_nulled(head: Head) -> nib.Nifti1Image:
    return head.magnitude(head.with_contrast((0.9, 0.5, 0.04), 0.4 * head.values), 0.025)


def real_inversion(head: Head, csf: float) -> nib.Nifti1Image:
    """Give the signed image of an inversion recovery, raised so that it is all positive."""
    signed = head.with_contrast((csf, 0.3 + 0.25 * csf, 0.8), 0.7 * head.values)
    return head.image(signed + head.noise(0.02) + 2.5 * head.levels[2])


def ct(head: Head, window: tuple[float, float]) -> nib.Nifti1Image:
    """Give Hounsfield units within a window, counted from its lower end."""
    soft = ndimage.binary_fill_holes(head.blurred(head.values, 2) > 0.2 * head.levels[2])
    inside = np.interp(head.values, head.levels, (5, 38, 28))
    units = np.select([head.depth > -1.5, head.depth > -7.5, soft], [inside, 1100, 40], -1000)
    noisy = head.blurred(units, 0.6) + head.random.normal(0, 3, units.shape)
    return head.image(np.clip(noisy, *window) - window[0])


def gadolinium(head: Head) -> nib.Nifti1Image:
    """Brighten the dura, the falx with its sinus, and some veins in the sulci."""
    dark = (head.labels < 2) & (head.values < head.levels[1])
    middle = (np.abs(head.places[..., 0]) < 4) & (head.places[..., 2] > 0)
    veins = head.blurred(head.noise(1), 1.5)
    veins = (veins > 1.3 * veins.std()) & (head.depth > 0) & (head.depth < 15)
    dura = (head.depth < -1) & (head.depth > -3)
    sinus = middle & (head.depth > -5) & (head.depth < 6)
    share = head.blurred(dark * np.maximum(0.6 * dura, sinus | veins), 0.5)
    return head.image(head.values + share * (1.7 * head.levels[2] - head.values))


def functional(head: Head, voxel: float) -> nib.Nifti1Image:
    """Give one volume of an echo-planar series: coarse, weighted by T2*, and without fat."""
    values = head.blurred(head.with_contrast((1.6, 1.25, 1), 0.15 * head.values), 0.4 * voxel)
    steps = voxel / head.spacing
    shape = (values.shape / steps).astype(int)
    noisy = np.abs(values + head.noise(0.02))
    coarse = ndimage.affine_transform(noisy, np.diag(steps), 0, shape, order=1)
    return nib.Nifti1Image(coarse.astype(np.float32), head.affine @ np.diag([*steps, 1]))


def permuted_axes(head: Head) -> nib.Nifti1Image:
    orders = [(0, 2, 1), (1, 2, 0), (2, 0, 1), (1, 0, 2), (2, 1, 0)]
    return head.image(head.values.transpose(head.random.choice(orders)))


KINDS: dict[str, Callable[[Head], nib.Nifti1Image]] = {
    "subdural": partial(subdural, thickness=11, level=1),
    "thin subdural": partial(subdural, thickness=7, level=0.9),
    "bright subdural": partial(subdural, thickness=10, level=1.4),
    "two subdurals": partial(subdural, thickness=9, level=1, both=True),
    "valve": partial(valve, radius=40, rim=0.6),
    "valve without a rim": partial(valve, radius=36, rim=0),
    "braces": partial(braces, radius=62, rim=0.5),
    "slight motion": partial(motion, size=0.8),
    "motion": partial(motion, size=2),
    "WM nulled": white_nulled,
    "phase-sensitive": partial(real_inversion, csf=-0.8),
    "CT, brain window": partial(ct, window=(0, 80)),
    "CT, whole range": partial(ct, window=(-1024, 3000)),
    "gadolinium": gadolinium,
    "functional": partial(functional, voxel=3),
    "permuted axes": permuted_axes,
}
