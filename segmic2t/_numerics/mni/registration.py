"""Register the template to a brain, by maps of tissues and structures, which suit any contrast."""

from collections import Counter
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from ..._names import PARCELS, STRUCTURES
from ..arrays import Array
from ..space.frame import VOXEL_MM, Frame
from ..space.maps import Affine
from ..space.nonlinear import UNKNOWN, fit_affine, fit_shifts, pyramid
from ..space.resample import apply_matrix, enlarged, indices_in, interpolate, nearest
from ..space.smooth import Deformation, unfolded
from ..tissues.result import Tissues
from .model import BOX_AFFINE, CHANNEL_SCALE, NAME, model, template_channels

# Two channels encode the structures. Each structure has a pair of values, chosen so that adjacent
# structures differ. `CODES` doubles them, to give them more weight than the tissues.
_CODES = {
    "Thalamus": (1, 0),
    "Caudate": (-0.3, 1),
    "Putamen": (1, 0.3),
    "Pallidum": (-0.6, 0.8),
    "Accumbens-area": (-0.7, -0.7),
    "Hippocampus": (-1, 0),
    "Amygdala": (0.3, -1),
    "VentralDC": (0, -0.5),
    "Lateral-Ventricle": (-0.5, -0.5),
    "3rd-Ventricle": (-0.5, -0.5),
    "Cerebellum-Cortex": (0.5, 0.5),
    "Cerebellum-White-Matter": (0.5, 0.5),
}
CODES = np.zeros((2, 256), np.float32)
CODES[:, [s.number for s in STRUCTURES]] = 2 * np.transpose(
    [_CODES.get(s.kind.name, (0, 0)) for s in STRUCTURES]
)


@dataclass(frozen=True)
class Channels:
    """A brain on a grid of 2 mm."""

    maps: Array  # Four channels: the fractions of GM + WM and of WM, and the two `CODES`.
    centres: Array  # (3, structures): their centroids, or NaN if absent, cut or lesioned.


def channels_of(tissues: Tissues, frame: Frame) -> Channels:
    """Reduce a brain to a grid. Lesions, cavities and what lies beyond a cut are unknown."""
    assert tissues.structures is not None
    labels = tissues.structures.labels
    grey, white = map(frame.reduce, tissues.fractions[1:])
    maps = np.stack([grey + white, white, *(frame.reduce(code[labels]) for code in CODES)])
    abnormal = [one for one in (tissues.lesions, tissues.cavities) if one is not None and one.any()]
    unknown = ndimage.binary_dilation(sum(map(frame.reduce, abnormal), np.zeros_like(grey)) > 0.3)
    if tissues.cut:
        unknown |= frame.reduce(labels != 0) < 0.9
    maps[0, unknown] = UNKNOWN
    sample = labels[::2, ::2, ::2]
    numbers = sample[sample != 0]
    cells = frame.of_voxels([slice(None, None, 2)] * 3).indices_of(sample != 0)
    sums = np.array([np.bincount(numbers, along, 256) for along in cells])
    counts = np.bincount(numbers, minlength=256)
    excluded = {*tissues.cut, *tissues.lesioned}
    centres = np.full((3, len(STRUCTURES)), np.nan)
    for column, structure in enumerate(STRUCTURES):
        if counts[structure.number] and structure.name not in excluded:
            centres[:, column] = sums[:, structure.number] / counts[structure.number]
    return Channels(maps, centres)


# Fewer structures than this may lie in a plane, and leave an affine underdetermined.
_MIN_CENTROIDS = 14


def _initial_affine(channels: Channels, fixed: Array) -> Array:
    """Return the matrix that aligns the structures' centroids, or else the brains' centroids."""
    ours, theirs, matrix = model().centres, channels.centres, np.eye(4)
    if (known := np.isfinite(theirs).all(axis=0)).sum() >= _MIN_CENTROIDS:
        design = np.vstack([ours, np.ones_like(ours[0])])
        matrix[:3] = np.linalg.lstsq(design.T[known], theirs.T[known])[0].T
    else:
        brain = (channels.maps[0] > 0.5) & (channels.maps[0] < UNKNOWN)
        matrix[:3, 3] = indices_in(brain).mean(axis=1) - indices_in(fixed[0] > 0.5).mean(axis=1)
    return matrix


def lobes_near(channels: Channels, points: Array) -> tuple[str, list[str]]:
    """Return the side and the lobes of the template's cortex near (3, n) voxels of the channels."""
    there = apply_matrix(np.linalg.inv(_initial_affine(channels, template_channels())), points)
    side = "left" if apply_matrix(BOX_AFFINE, there)[0].mean() < 0 else "right"
    counts = Counter(PARCELS[parcel].lobe for parcel in nearest(model().parcels[0], there))
    common = [lobe for lobe, count in counts.most_common() if count >= counts.total() / 6]
    return side, [lobe or "insular" for lobe in common]


def register(channels: Channels, to_world: Affine) -> Deformation:
    """Return the map from the model's voxels to the world that the channels' voxels lie in."""
    fixed = pyramid(model().symmetric_channels / np.float32(CHANNEL_SCALE))
    moving = pyramid(channels.maps)
    start = Affine(_initial_affine(channels, fixed[0]), NAME, to_world.source)
    affine = fit_affine(fixed, moving, start)
    shifts = fit_shifts(fixed, moving, affine)
    # Compose the two fields: the template to its symmetric version, and that to the brain.
    to_symmetric = enlarged(model().to_symmetric.astype(np.float32))
    points = (np.indices(to_symmetric.shape[1:], np.float32) + to_symmetric).reshape(3, -1)
    shifts = to_symmetric + interpolate(shifts, points)[0].reshape(to_symmetric.shape)
    return Deformation(unfolded(shifts), to_world @ affine)


def _warped_at(where: Array, maps: Array, smooth: Deformation, to_world: Affine) -> Array:
    """Return a brain's maps at the true voxels of a mask on the template, as (maps, n)."""
    shifts = smooth.shifts.reshape(3, -1).compress(where.ravel(), axis=1)
    return interpolate(maps, to_world.inverse(smooth.affine(indices_in(where) + shifts)))[0]


def template_overlap(channels: Channels, smooth: Deformation, to_world: Affine) -> float:
    """Return the fuzzy Dice between a warped brain and the template, averaged over GM and WM."""
    fixed = template_channels()[:2]
    brain = fixed[0] > 0.05
    moving = _warped_at(brain, channels.maps[:2], smooth, to_world)
    known = moving[0] < 1.1  # Lesions and cavities hold a sentinel far above 1.

    def grey_and_white(tissue: Array, white: Array) -> Array:
        return np.stack([tissue - white, white]) * known

    template, warped = grey_and_white(fixed[0][brain], fixed[1][brain]), grey_and_white(*moving)
    shared, total = np.minimum(template, warped).sum(axis=1), (template + warped).sum(axis=1)
    return float(np.mean(2 * shared / (total + 1e-6)))


def unmatched_ventricles_ml(channels: Channels, smooth: Deformation, to_world: Affine) -> float:
    """Return how much of the template's tissue the warp fills with this brain's ventricles."""
    fixed = template_channels()
    # The accumbens is left out, because both of its codes are negative too.
    tissue = (fixed[0] > 0.5) & ~(fixed[2:] < 0).all(axis=0)
    codes = _warped_at(tissue, channels.maps[2:], smooth, to_world)
    ventricle_code = 2 * _CODES["Lateral-Ventricle"][0]  # It is negative, in both channels.
    is_ventricle = (codes < 0.7 * ventricle_code).all(axis=0)
    return np.count_nonzero(is_ventricle) * VOXEL_MM**3 / 1000
