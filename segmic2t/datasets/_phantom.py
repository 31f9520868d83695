"""A synthetic brain with its ground truth."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import fft
from skimage.transform import downscale_local_mean

from .._checks import check_choice, check_integer
from .._numerics.arrays import Array

_INTENSITIES = {"t1": (45, 110, 150), "t2": (240, 125, 90), "pd": (220, 190, 155)}
_OVERSAMPLING = 2


@dataclass(frozen=True, eq=False)
class Phantom:
    """A noise-free, unbiased brain image and its truth.

    Attributes
    ----------
    image : ndarray of float32
        The intensities, with zero as background.
    labels : ndarray of uint8
        The largest tissue in each voxel: 0 background, 1 CSF, 2 GM, 3 WM.
    fractions : ndarray of float32, shape (*spatial, 3)
        The partial volumes of CSF, GM and WM in each voxel.

    Examples
    --------
    >>> int(make_phantom().labels.max())
    3
    """

    image: Array
    labels: Array
    fractions: Array


def _distance_to_folds(shape: Sequence[int], wavelength: float, seed: int | None) -> Array:
    """Return the distance to the zeros of band-passed noise, which wind like sulci."""
    frequencies = [fft.fftfreq(n) for n in shape[:-1]] + [fft.rfftfreq(shape[-1])]
    radius = np.sqrt(sum(f**2 for f in np.meshgrid(*frequencies, indexing="ij", sparse=True)))
    band = np.exp(-(((radius * wavelength - 1) / 0.25) ** 2)).astype(np.float32)
    noise = np.random.default_rng(seed).standard_normal(shape, dtype=np.float32)
    waves = fft.irfftn(fft.rfftn(noise) * band, shape)
    slope = np.sqrt(sum(part**2 for part in np.gradient(waves)))
    return np.abs(waves) / (0.5 * slope + 0.5 * slope.mean())


def _partial_volume(distance: Array) -> Array:
    """Return the share of each voxel that lies past a surface at this signed distance."""
    return np.clip(distance + 0.5, 0, 1).astype(np.float32, copy=False)


def _anatomy(shape: Sequence[int], seed: int | None) -> list[Array]:
    """Draw the three tissues. Positions run from -1 to 1, and lengths are in fine voxels."""
    axes = np.meshgrid(
        *(np.linspace(-1, 1, n, dtype=np.float32) for n in shape), indexing="ij", sparse=True
    )
    x, y, z = axes[0], axes[1], axes[2] if len(axes) == 3 else np.float32(0)
    half = float(np.median(shape)) / 2
    # Small phantoms get fewer, coarser folds, so that the cortex stays resolved.
    cortex = max(0.045 * half, 2.2 * _OVERSAMPLING)

    width = 0.9 - 0.05 * y
    depth = 1 - ((np.abs(x / width) ** 2.2 + np.abs(y / 0.92) ** 2.2) + (z / 0.9) ** 2) ** 0.45
    depth *= 0.9 * half
    folds = _distance_to_folds(shape, 9 * cortex, seed)
    sulci = np.hypot(folds, np.maximum(depth - 0.3 * half, 0))
    fissure = np.hypot(x * half, np.maximum(depth - 0.45 * half, 0))
    below_fluid = np.minimum(np.minimum(sulci, fissure) - 0.25 * cortex, depth - 0.5 * cortex)

    side = np.abs(x)
    nuclei = ((side - 0.27) / 0.1) ** 2 + ((y - 0.02) / 0.19) ** 2 + ((z + 0.05) / 0.17) ** 2
    ventricles = ((side - 0.085 - 0.9 * y**2) / 0.065) ** 2 + (y / 0.37) ** 2 + (z / 0.2) ** 2
    solid = _partial_volume(below_fluid) * _partial_volume((np.sqrt(ventricles) - 1) * 0.065 * half)
    white = (
        solid
        * _partial_volume(below_fluid - cortex)
        * _partial_volume((np.sqrt(nuclei) - 1) * 0.1 * half)
    )
    return [_partial_volume(depth) * share for share in (1 - solid, solid - white, white)]


def make_phantom(
    shape: Sequence[int] = (181, 217), *, contrast: str = "t1", random_state: int | None = 0
) -> Phantom:
    """Generate a brain with a folded cortex, deep nuclei, ventricles and partial volume.

    Parameters
    ----------
    shape : sequence of 2 or 3 int, default=(181, 217)
        The image's shape, at least 16 along each axis. The axes are RAS.
    contrast : {"t1", "t2", "pd"}, default="t1"
        The kind of scan.
    random_state : int or None, default=0
        The seed of the folding pattern.

    Returns
    -------
    Phantom
        The clean `image`, its `labels` and its `fractions`.

    Examples
    --------
    >>> make_phantom((48, 56, 44), contrast="t2").fractions.shape
    (48, 56, 44, 3)
    """
    if np.ndim(shape) != 1 or len(shape) not in (2, 3):
        raise ValueError(f"shape must have 2 or 3 lengths; got {shape!r}.")
    for length in shape:
        check_integer("each length in shape", length, 16)
    check_choice("contrast", contrast, _INTENSITIES)

    shares = _anatomy([_OVERSAMPLING * length for length in shape], random_state)
    fractions = np.stack([downscale_local_mean(share, _OVERSAMPLING) for share in shares], -1)
    total = fractions.sum(axis=-1, keepdims=True)
    brain = total[..., 0] > 0.5
    fractions *= brain[..., None] / np.maximum(total, 0.5)
    labels = ((fractions.argmax(axis=-1) + 1) * brain).astype(np.uint8)
    return Phantom(fractions @ np.array(_INTENSITIES[contrast], np.float32), labels, fractions)
