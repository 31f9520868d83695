"""Tissue levels, read from the image where the prior is sure of the tissue."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from ..anatomy.encoding import VOXEL_MM, Part
from ..anatomy.frame import Frame
from ..anatomy.network import Prior
from ..arrays import Array, sample_lattice, take_lattice

_SAMPLES = 100_000
# A voxel counts by this power of its prior, so that mixes have next to no say.
SURENESS = 12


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
    border: float  # The intensity where the prior is torn between cortex and WM.
    # What the cortex and the deep nuclei add to their levels from place to place.
    offsets: Array
    offset_frame: Frame
    # How the level of WM differs from place to place, as a share of its gap to the cortex.
    unevenness: float

    @property
    def contrast(self) -> str:
        """The kind of scan, from the order and the ratios of the levels."""
        csf, cortex, white = self.csf.centre, self.cortex.centre, self.white.centre
        if csf < white and cortex < white:
            return "t1"
        if csf < 0.65 * white:
            return "flair"
        return "t2" if csf > 1.33 * cortex else "pd"


def _level(values: Array, weights: Array) -> Level:
    kept = weights >= 0.01 * weights.max()
    values, weights = values[kept], weights[kept] + 1e-30
    centre = np.quantile(values, 0.5, weights=weights, method="inverted_cdf")
    deviation = np.quantile(np.abs(values - centre), 0.5, weights=weights, method="inverted_cdf")
    return Level(float(centre), 1.4826 * float(deviation))


# In voxels of the prior. The offsets are smooth, so cells of 8 mm hold them.
_OFFSET_CELL = 4
OFFSET_SIGMA_MM = 10
# Where less than this share of the surround is surely the tissue, its offset fades to 0.
LEAST_SUPPORT = 0.005


def _offsets(values: Array, weights: Array, level: Level, cells: Array, shape: Array) -> Array:
    def smooth(amounts: Array | None) -> Array:
        sums = np.bincount(cells, amounts, shape.prod()).reshape(shape).astype(np.float32)
        sigma = OFFSET_SIGMA_MM / (_OFFSET_CELL * VOXEL_MM)
        return ndimage.gaussian_filter(sums, sigma, mode="constant")

    residuals = np.clip(values - level.centre, -2.5 * level.spread, 2.5 * level.spread)
    return smooth(weights * residuals) / (smooth(weights) + LEAST_SUPPORT * smooth(None).max())


# In voxels of the prior: 14 mm, over which noise averages out.
_UNEVEN_CELL = 7
_LEAST_IN_CELL = 20


def _spread_between_cells(values: Array, positions: Array) -> float:
    indices = positions // _UNEVEN_CELL
    cells = np.ravel_multi_index(tuple(indices), indices.max(axis=1, initial=0) + 1)
    counts = np.bincount(cells)
    full = np.flatnonzero(counts > _LEAST_IN_CELL)
    if not full.size:
        return np.inf
    return _level(np.asarray(ndimage.median(values, cells, full)), counts[full]).spread


# Thin blades of WM never reach its level, so the border moves this share of the gap off it.
_BLADES_SHIFT = 0.03
# In large voxels the prior may lose those blades to the cortex, which shows as a border that is
# whiter than midway. Between these volumes in mL, it comes to move back by this many times that.
_LOST_BLADES_ML, _LOST_BLADES_GAIN = (0.0015, 0.008), 1.4


def _border(values: Array, torn: Array, cortex: Level, white: Level, voxel_ml: float) -> float:
    """Return the intensity between cortex and WM, from where the prior is `torn` between them."""
    border, gap = _level(values, torn).centre, white.centre - cortex.centre
    excess = max((border - cortex.centre) / gap - 0.5, 0) if gap else 0
    gain = float(np.interp(voxel_ml, _LOST_BLADES_ML, (0, _LOST_BLADES_GAIN)))
    return border - (_BLADES_SHIFT + gain * excess) * gap


def measure_levels(image: Array, prior: Prior, voxel_ml: float) -> GuidedLevels:
    """Measure the levels of a normalised image, on a lattice of its voxels."""
    lattice = sample_lattice(image, _SAMPLES)
    sample, frame = take_lattice(image, lattice), prior.frame.of_voxels(lattice)
    brain = sample != 0
    values, parts = sample[brain], frame.enlarge(prior.parts)[:, brain]
    positions = frame.indices_of(brain)

    p_cortex = parts[Part.CORTEX] + parts[Part.CEREBELLAR_GM]
    p_white = parts[Part.CEREBRAL_WM] + parts[Part.CEREBELLAR_WM] + parts[Part.BRAINSTEM]
    shares = (
        parts[Part.VENTRICLES],
        parts[Part.SULCAL_CSF],
        p_cortex,
        parts[Part.DEEP_NUCLEI],
        p_white,
    )
    # Tiny shares would underflow to denormal numbers, which are slow.
    ventricles, sulci, in_cortex, in_deep, in_white = np.maximum(shares, 0.01) ** SURENESS
    # Only the ventricles are sure to hold voxels of pure CSF; the sulci stand in without them.
    csf = _level(values, ventricles + 1e-4 * sulci)
    cortex, deep, white = (_level(values, weights) for weights in (in_cortex, in_deep, in_white))
    border = _border(values, np.maximum(p_cortex * p_white, 1e-3) ** 6, cortex, white, voxel_ml)

    coarse = prior.frame.halved().halved()
    cells = np.ravel_multi_index(tuple(positions // _OFFSET_CELL), coarse.shape)
    offsets = [
        _offsets(values, weights, level, cells, np.array(coarse.shape))
        for weights, level in ((in_cortex, cortex), (in_deep, deep))
    ]
    core = parts[Part.CEREBRAL_WM] > 0.8
    gap = abs(white.centre - cortex.centre) + 1e-9
    unevenness = _spread_between_cells(values[core], positions[:, core]) / gap
    return GuidedLevels(csf, cortex, deep, white, border, np.array(offsets), coarse, unevenness)
