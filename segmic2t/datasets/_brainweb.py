"""BrainWeb's normal brain as (X, y)."""

import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from pathlib import Path

import numpy as np
from scipy.ndimage import gaussian_filter

from .._checks import check_integer, check_real
from .._numerics.arrays import FLOOR, Array
from ._brainweb_files import SHAPE, TRUTH, find_volume, image_name, read_volume
from ._corrupt import rician

Folder = str | os.PathLike[str]
Levels = float | Sequence[float]

_WHITE_MATTER, _GLIA = 3, 8


@dataclass(frozen=True, eq=False)
class BrainWeb:
    """Images and truth, which unpack as ``X, y``. The first axis counts images.

    Attributes
    ----------
    X : ndarray of float32
        The images, masked to the brain.
    y : ndarray of uint8
        The labels: 0 background or unscored, 1 CSF, 2 GM, 3 WM.
    noise, bias : ndarray
        Each image's levels, in per cent.
    slices : ndarray or None
        Each image's slice number, which is the group for cross-validation.
    genuine : ndarray of bool
        True for the simulator's own output, False for a rebuilt image.

    Examples
    --------
    >>> groups = load_brainweb(slices=(60, 91)).slices  # doctest: +SKIP
    """

    X: Array
    y: Array
    noise: Array
    bias: Array
    slices: Array | None
    genuine: Array

    def __iter__(self) -> Iterator[Array]:
        return iter((self.X, self.y))


def default_folder() -> Path:
    """Return the folder that SEGMIC2T_DATA names, or the one for downloads."""
    return Path(os.environ.get("SEGMIC2T_DATA") or Path.home() / "segmic2t_data") / "brainweb"


class BrainWebFolder:
    """The volumes in a folder, and those that can be rebuilt from them."""

    def __init__(self, folder: Folder | None) -> None:
        self.path = default_folder() if folder is None else Path(folder).expanduser()
        if (self.path / "brainweb").is_dir():
            self.path /= "brainweb"

    def _find(self, name: str) -> Path | None:
        return find_volume(self.path, name) if self.path.is_dir() else None

    def _read(self, name: str) -> Array:
        path = self._find(name)
        if path is None:
            raise FileNotFoundError(
                f"{self.path} has no {name} as NIfTI, MINC or .rawb. Name the right folder, or "
                "download the file with segmic2t.datasets.fetch_brainweb."
            )
        return read_volume(path)

    @cached_property
    def truth(self) -> Array:
        return np.rint(self._read(TRUTH)).astype(np.uint8)

    @cached_property
    def brain(self) -> Array:
        return np.isin(self.truth, (1, 2, 3, _GLIA))

    @cached_property
    def clean(self) -> Array:
        return self._read(image_name(0, 0))

    @cached_property
    def _field_at_20(self) -> Array:
        if self._find("field_rf20"):
            return self._read("field_rf20")
        biased, clean = (
            gaussian_filter(volume * self.brain, 3)
            for volume in (self._read(image_name(0, 20)), self.clean)
        )
        ratio = np.divide(biased, clean, out=np.zeros_like(clean), where=clean > 0)
        # Each file has a scale of its own; the field is centred on 1.
        centre = (ratio[self.brain].min() + ratio[self.brain].max()) / 2
        return np.where(self.brain, ratio / centre, 1)

    def field(self, bias: float) -> Array:
        """Return the simulator's field at a level."""
        return 1 + bias / 20 * (self._field_at_20 - 1) if bias else np.ones(SHAPE, np.float32)

    def rebuild(self, noise: float, field: Array, rng: np.random.Generator) -> Array:
        """Return the clean head, multiplied by a bias field and with Rician noise."""
        sigma = noise / 100 * float(self.clean[self.truth == _WHITE_MATTER].mean())
        return rician(self.clean * field, sigma, rng)

    def masked(self, head: Array) -> Array:
        """Set the background to zero, and keep the brain's voxels above zero."""
        return np.maximum(head, FLOOR * head.max()) * self.brain

    def volume(self, noise: float, bias: float, seed: int | None) -> tuple[Array, bool]:
        """Return a masked volume, and whether it is genuine."""
        if self._find(image_name(noise, bias)):
            return self.masked(self._read(image_name(noise, bias))), True
        rng = np.random.default_rng(None if seed is None else _seed_of(seed, noise, bias))
        return self.masked(self.rebuild(noise, self.field(bias), rng)), False


def _seed_of(seed: int, noise: float, bias: float) -> list[int]:
    """Return a seed for one level, so that its noise is independent of the other levels."""
    return [seed, round(100 * noise), round(100 * bias)]


def level_pairs(noise: Levels, bias: Levels) -> list[tuple[float, float]]:
    """Check the levels, and return every combination."""
    noises, biases = np.ravel(noise).tolist(), np.ravel(bias).tolist()
    if not noises or not biases:
        raise ValueError(f"noise and bias each need a level; got {noise!r} and {bias!r}.")
    for level in noises:
        check_real("noise", level, allow_low=True)
    for level in biases:
        check_real("bias", level, 0, 150, allow_low=True)
    return list(product(noises, biases))


def load_brainweb(
    folder: Folder | None = None,
    *,
    noise: Levels = 7,
    bias: Levels = 20,
    slices: int | Sequence[int] | None = None,
    random_state: int | None = 0,
) -> BrainWeb:
    """Load BrainWeb's normal 1 mm T1 brain at every combination of levels.

    A level that is not in the folder is rebuilt from the clean volume.

    Parameters
    ----------
    folder : path, optional
        Holds the files under BrainWeb's names, as NIfTI, MINC or ``.rawb(.gz)``.
        By default ``brainweb`` in ``$SEGMIC2T_DATA``, or else in ``~/segmic2t_data``.
    noise, bias : float or sequence of float, default=7 and 20
        The levels, in per cent.
    slices : int or sequence of int, optional
        Axial slices, numbered from 1 as in the paper. By default whole volumes,
        which keep the glial tissue in the image but not in the truth: score
        them with ``ignore_background=True``.
    random_state : int or None, default=0
        The seed of the noise in rebuilt images.

    Returns
    -------
    BrainWeb
        Unpacks as ``X, y``, ordered by noise, then bias, then slice.

    Examples
    --------
    >>> X, y = load_brainweb(noise=(5, 7), bias=20, slices=(60, 91))  # doctest: +SKIP
    """
    pairs = level_pairs(noise, bias)
    numbers = [] if slices is None else np.ravel(slices).tolist() or [slices]
    for number in numbers:
        check_integer("a slice number", number, 1, SHAPE[2])
    source = BrainWebFolder(folder)
    labels = source.truth * (source.truth <= _WHITE_MATTER)

    images, truths, metadata = [], [], []
    for pair in pairs:
        volume, genuine = source.volume(*pair, random_state)
        for number in numbers or [0]:
            part = np.s_[:, :, number - 1] if number else np.s_[:, :, :]
            images.append(volume[part] * (labels[part] > 0) if number else volume)
            truths.append(labels[part])
            metadata.append((*pair, number, genuine))
    noises, biases, positions, flags = map(np.array, zip(*metadata, strict=True))
    return BrainWeb(
        np.stack(images), np.stack(truths), noises, biases, positions if numbers else None, flags
    )
