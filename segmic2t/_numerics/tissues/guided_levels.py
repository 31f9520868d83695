"""Tissue levels (typical intensities), estimated in voxels with a high prior probability."""

from dataclasses import dataclass
from math import prod

import numpy as np
from scipy import ndimage

from ..._names import Part
from ..anatomy.encoding import PART_OF_NAME, SURE
from ..anatomy.prior import CELL, Prior
from ..arrays import Array, Spacing, bounding_box, sample_lattice, take_lattice, without_lesions
from ..space.frame import VOXEL_MM, Frame
from ..space.resample import blurred
from .artefacts import measure_blur

_SAMPLES = 100_000
# A voxel's weight is this power of its prior probability, so that mixed voxels hardly count.
_PRIOR_POWER = 12
_NEGLIGIBLE = 0.01


@dataclass(frozen=True)
class Level:
    """A tissue's median intensity, and the spread about it."""

    centre: float
    spread: float


@dataclass(frozen=True)
class GuidedLevels:
    """The levels of one image."""

    csf: Level
    cortex: Level
    deep: Level
    white: Level
    inner_cortex: float  # The level of the cortex where it is not mixed with CSF.
    subcortical: float  # The level of the WM beneath the cortex.
    blur: Spacing  # In mm.
    # Regional offsets from the levels of the cortex and of the WM beneath it.
    offsets: Array
    offset_frame: Frame
    nuclei: Array  # Each deep nucleus's offset from their common level, on the prior's grid.

    @property
    def separation(self) -> float:
        """The contrast-to-noise ratio of WM against the cortex."""
        spread = float(np.hypot(self.white.spread, self.cortex.spread))
        return (self.white.centre - self.cortex.centre) / (spread + 1e-9)


def power(shares: Array, exponent: float = _PRIOR_POWER) -> Array:
    """Raise shares to a power. Tiny ones would give denormal numbers, which are slow."""
    return np.exp(exponent * np.log(np.maximum(shares, _NEGLIGIBLE)))


def weighted_level(values: Array, weights: Array, quantile: float = 0.5) -> Level:
    """Return the median of weighted values, or another quantile, and their spread about it."""
    kept = weights >= _NEGLIGIBLE * weights.max()
    values, weights = values[kept], weights[kept] + 1e-30
    centre = np.quantile(values, quantile, weights=weights, method="inverted_cdf")
    deviation = np.quantile(np.abs(values - centre), 0.5, weights=weights, method="inverted_cdf")
    return Level(float(centre), 1.4826 * float(deviation))


# The quantile that estimates the level of CSF. In small ventricles the median is up to twice as
# high, which would make young brains' GM too small.
_CSF_QUANTILE = 0.1
_MOSTLY_FLUID = 0.6  # Over one half, which leaves out the sulci if there are ventricles.


def _csf_level(image: Array, prior: Prior, tissue: float) -> Level:
    """Estimate the level of CSF in the ventricles, or in the sulci if there are no ventricles.

    Most voxels of a small ventricle are mixed with its walls, so the tail of the distribution that
    is further from `tissue` is read.
    """
    fluid = prior.parts[Part.VENTRICLES] + prior.parts[Part.SULCAL_CSF] / 2
    # The ventricles may be so small that the brain's lattice has only a few hundred voxels in them.
    cells = bounding_box(fluid >= _MOSTLY_FLUID * fluid.max())
    box = prior.frame.part(cells).covered() if cells else ()
    image, frame = (
        (image[box], prior.frame.of_voxels(box)) if image[box].any() else (image, prior.frame)
    )
    lattice = sample_lattice(image, 5 * _SAMPLES)
    sample = take_lattice(image, lattice)
    shares = frame.of_voxels(lattice).enlarge(fluid[None])[0] * (sample != 0)
    near = shares >= _MOSTLY_FLUID * shares.max()
    values, weights = sample[near], power(shares[near])
    is_bright = np.average(values, weights=weights) > tissue
    return weighted_level(values, weights, 1 - _CSF_QUANTILE if is_bright else _CSF_QUANTILE)


# The offsets are smooth, so cells of 8 mm hold them.
_OFFSET_SIGMA_MM = 10
_OUTLIER_SPREADS = 2.5
# Where the local sum of the weights is below this share of its maximum, an offset fades to 0.
_MIN_SUPPORT = 0.02
# In voxels of the prior: how far beneath the cortex its WM is read. Deep WM has another level.
_SUBCORTICAL_SIGMA = 1.25


def _offsets(
    values: Array, weights: Array, level: Level, cells: Array, shape: tuple[int, ...]
) -> Array:
    def smooth(amounts: Array) -> Array:
        sums = np.bincount(cells, amounts, prod(shape)).reshape(shape).astype(np.float32)
        sigma = _OFFSET_SIGMA_MM / (CELL * VOXEL_MM)
        return ndimage.gaussian_filter(sums, sigma, mode="constant")

    limit = _OUTLIER_SPREADS * level.spread
    residuals = np.clip(values - level.centre, -limit, limit)
    support = smooth(weights)
    return smooth(weights * residuals) / (support + _MIN_SUPPORT * support.max())


_NUCLEI = [name for name, part in enumerate(PART_OF_NAME) if part == Part.DEEP_NUCLEI]


def _nucleus_probabilities(prior: Prior) -> Array:
    assert prior.names is not None
    return prior.names[_NUCLEI]


def _nuclei(values: Array, shares: Array, deep: Level, prior: Prior) -> tuple[Level, Array]:
    """Return the nuclei's level with the spread within each, and a map of their own offsets."""
    weights = power(shares, _PRIOR_POWER / 2)  # They are small.
    own = np.array(
        [weighted_level(values, one).centre - deep.centre for one in weights], np.float32
    )
    within = weighted_level(values - own[shares.argmax(axis=0)], weights.sum(axis=0))
    offsets = np.zeros((1, *prior.frame.shape), np.float32)
    offsets[0][prior.deep_box] = np.tensordot(own, _nucleus_probabilities(prior), 1)
    return Level(deep.centre, within.spread), offsets


def measure_levels(image: Array, prior: Prior, lesions: Array | None = None) -> GuidedLevels:
    """Measure the levels of a normalised image, on a lattice of its voxels.

    The given `lesions`, or else those in the prior, are left out.
    """
    lattice = sample_lattice(image, _SAMPLES)
    sample, frame = take_lattice(image, lattice), prior.frame.of_voxels(lattice)
    lesioned = (
        frame.enlarge(prior.lesion[None])[0] > -1
        if lesions is None
        else take_lattice(lesions, lattice)
    )
    brain = (sample != 0) & ~lesioned if (sample[~lesioned] != 0).any() else sample != 0
    parts, values, positions = prior.parts, sample[brain], frame.indices_of(brain)
    maps = parts[Part.CORTEX] + parts[Part.CEREBELLAR_GM], parts[Part.DEEP_NUCLEI], prior.white
    p_cortex, p_deep, p_white = (frame.enlarge(one[None])[0][brain] for one in maps)
    in_cortex, in_deep, in_white = map(power, (p_cortex, p_deep, p_white))
    cortex, deep, white = (
        weighted_level(values, weights) for weights in (in_cortex, in_deep, in_white)
    )
    csf, coarse = _csf_level(image, prior, cortex.centre), prior.frame.halved().halved()
    cells = np.ravel_multi_index(tuple(positions // CELL), coarse.shape), coarse.shape
    near_cortex = frame.enlarge(blurred(maps[0], _SUBCORTICAL_SIGMA)[None])[0][brain]
    in_subcortical = in_white * near_cortex**2
    subcortical = weighted_level(values, in_subcortical)
    # Blur mixes more CSF into the outer cortex, which would lower its level and move the borders.
    inner_cortex = weighted_level(values, in_cortex * power(p_cortex + p_deep + p_white))
    offsets = np.array(
        [
            _offsets(values, in_cortex, cortex, *cells),
            _offsets(values, in_subcortical, subcortical, *cells),
        ]
    )
    near = p_deep >= 0.3 * p_deep.max()
    named = frame.part(prior.deep_box).enlarge(_nucleus_probabilities(prior))[:, brain][:, near]
    deep, nuclei = _nuclei(values[near], named * p_deep[near], deep, prior)
    voxels = np.array([along[at] for along, at in zip(lattice, np.nonzero(brain), strict=True)])
    # A lesion's edge would be mistaken for noise, which would bias the blur.
    healthy = without_lesions(image, lesions)
    blur = measure_blur(healthy, prior.frame.spacing, voxels, p_cortex * p_white, p_white > SURE)
    return GuidedLevels(
        csf,
        cortex,
        deep,
        white,
        inner_cortex.centre,
        subcortical.centre,
        blur,
        offsets,
        coarse,
        nuclei,
    )
