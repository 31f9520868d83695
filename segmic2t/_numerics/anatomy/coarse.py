"""The network's first stage: where the brain is in a whole image, and its parts at 4 mm."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage
from scipy.special import expit

from ..._names import CONTRASTS, Part
from ..arrays import Array, Box, Spacing, bounding_box, cut_out, sample_lattice, take_lattice
from ..denoise.noise import white_noise
from ..morphology import dilated, eroded
from ..space.frame import VOXEL_MM, Frame, Orientation
from ..space.resample import cell_means
from ..space.rigid import CoarseHead
from .encoding import IMAGE_KINDS, SIDE_MULTIPLE, Mark, input_channels
from .runtime import run_stage, softmax

#: The volume of a voxel of the coarse maps.
CELL_ML = (2 * VOXEL_MM) ** 3 / 1000

# Below this share of the typical brightness, a voxel is taken for air.
_AIR = 0.2
# In voxels of 2 mm from the top of the head: the height of the brain, and the greatest height that
# the network reads.
_BRAIN_HEIGHT, _HEAD_HEIGHT = 80, 128
# A whole skull fits into this shape, even if the scan ends inside it.
_MIN_SHAPE = (80, 96, 80)
_NEAR_BRAIN = 4  # In voxels of 4 mm.


def _air_and_tissue(coarse: Array, step: int = 2) -> tuple[float, float]:
    sample = coarse[:, ::step, ::step]
    values = np.sort(sample[sample > 0]).astype(float) if sample.max() > 0 else np.ones(1)
    values = np.minimum(values, values[int(0.99 * len(values))])
    air = _AIR * (values @ values) / values.sum()
    tissue = values[values.searchsorted(air, "right") :]
    return air, float(tissue[len(tissue) // 2])


def _extent(solid: Array, axis: int) -> tuple[int, int]:
    areas = solid.sum(axis=tuple(other for other in range(3) if other != axis))
    first, last = np.flatnonzero(areas >= 0.01 * areas.max())[[0, -1]]
    return int(first), int(last) + 1


def _head_box(coarse: Array) -> tuple[Box, float]:
    """Return a box around the head, without shoulders, and the head's median intensity."""
    top = _extent(coarse > _air_and_tissue(coarse)[0], 2)[1]
    air, tissue = _air_and_tissue(coarse[:, :, max(top - _BRAIN_HEIGHT, 0) : top])
    solid, box = coarse > air, []
    solid[:, :, : max(top + 2 - _HEAD_HEIGHT, 0)] = False
    for axis, least in enumerate(_MIN_SHAPE):
        first, stop = _extent(solid, axis)
        length = max(least, -(-(stop + 2 - first) // SIDE_MULTIPLE) * SIDE_MULTIPLE)
        start = min(max((coarse.shape[axis] - length) // 2, stop - length), first)
        box.append(slice(start, start + length))
    return tuple(box), tissue


# In more noise than it was trained on, the network loses parts of the brain.
_MAX_NOISE = 0.15
_SMOOTHING_SIGMA = 0.55


def _smoothed_if_noisy(coarse: Array) -> Array:
    """Blur an image that is still very noisy in the network's voxels."""
    if white_noise(coarse, (VOXEL_MM,) * 3) <= _MAX_NOISE:
        return coarse
    return ndimage.gaussian_filter(coarse, _SMOOTHING_SIGMA) * (coarse != 0)


@dataclass(frozen=True)
class CoarseAnatomy:
    """The trunk's prediction. Its maps have voxels of 4 mm."""

    frame: Frame  # At 2 mm.
    image: Array  # On that frame, with tissue near 1.
    parts: Array  # The parts' probabilities.
    marks: dict[Mark, Array]  # The binary outputs' probabilities.
    body: Array  # The largest connected component of the predicted brain.
    kinds: dict[str, float]  # The probability of each of the `IMAGE_KINDS`.
    wrong_axes: float  # The probability that the axes do not run as the header says.
    right: Array  # The logit of lying on the right.
    features: tuple[Array, Array]  # For the refiner, at 4 and at 8 mm.

    @property
    def contrast(self) -> str:
        """The likeliest of the contrasts that can be segmented."""
        return max(CONTRASTS, key=self.kinds.__getitem__)

    @property
    def body_ml(self) -> float:
        """The volume of the brain with its CSF."""
        return np.count_nonzero(self.body) * CELL_ML

    def is_kind(self, kind: str) -> bool:
        """Say whether the image is more likely than not of this kind."""
        return self.kinds[kind] > 0.5

    def marked_ml(self, mark: Mark, probability: float = 0.5) -> float:
        """Return the volume that has a mark, in the brain or just outside it."""
        near = dilated(self.body, _NEAR_BRAIN)
        return np.count_nonzero(near & (self.marks[mark] > probability)) * CELL_ML

    @property
    def intracranial_ml(self) -> float:
        """The volume within the skull's inner table, in the component that holds the brain."""
        cranium = self.marks[Mark.CRANIUM]
        pieces, _ = ndimage.label(cranium > 0.5)
        main = pieces == 1 + np.bincount(pieces[self.body], minlength=2)[1:].argmax()
        return float(cranium[dilated(main, 2)].sum() * CELL_ML)


def _largest_component(parts: Array) -> Array:
    inside = parts[Part.OUTSIDE] < 0.5
    # Opening removes the thin connections to false detections in the neck.
    pieces, count = ndimage.label(eroded(inside))
    if not count:
        return np.zeros_like(inside)
    core = pieces == 1 + np.bincount(pieces.ravel())[1:].argmax()
    for _ in range(3):
        core = dilated(core) & inside
    return ndimage.binary_fill_holes(core)


def run_trunk(frame: Frame, image: Array) -> CoarseAnatomy:
    """Run the trunk on an image that is on its grid, with tissue near 1."""
    detail, context, logits, image_logits = run_stage("trunk", x=input_channels(image))
    parts = softmax(logits[: len(Part)])
    skipped: set[Mark] = {Mark.RIGHT, Mark.MISSING}
    marks = {mark: expit(logits[mark]) for mark in Mark if mark not in skipped}
    body = _largest_component(parts)
    weights = cell_means(body.astype(float)).ravel() + 1e-9
    image_logits = image_logits.reshape(-1, weights.size)
    shares = np.average(softmax(image_logits[:-1]), axis=1, weights=weights).tolist()
    kinds = dict(zip(IMAGE_KINDS, shares, strict=True))
    wrong_axes = float(np.average(expit(image_logits[-1]), weights=weights))
    right = logits[Mark.RIGHT]
    return CoarseAnatomy(
        frame, image, parts, marks, body, kinds, wrong_axes, right, (detail, context)
    )


# The network needs tissue that is within this factor of 1.
_MAX_SCALE_ERROR = 2.0


def _run_rescaled(frame: Frame, image: Array) -> CoarseAnatomy:
    """Run the trunk, and again on a rescaled image if the brain's tissue is far from 1."""
    found = run_trunk(frame, _smoothed_if_noisy(image))
    tissue = found.body & (found.parts[Part.CORTEX :].sum(axis=0) > 0.5)
    level = np.median(image[::2, ::2, ::2][tissue]) if tissue.any() else 0
    if level <= 0 or 1 / _MAX_SCALE_ERROR < level < _MAX_SCALE_ERROR:
        return found
    return run_trunk(frame, _smoothed_if_noisy(image / level))


def _centre(image: Array) -> list[float]:
    """Return the offset, in voxels, of the head's centroid from the middle of the image."""
    lattice = sample_lattice(image, 200_000)
    sample = take_lattice(image, lattice)
    solid = np.minimum(np.maximum(sample / _air_and_tissue(sample, 1)[0] - 1, 0), 1) + 1e-9
    return [
        float(np.average(along, weights=solid.sum(axis=others, dtype=float))) - (length - 1) / 2
        for along, length, others in zip(
            lattice, image.shape, ((1, 2), (0, 2), (0, 1)), strict=True
        )
    ]


def predict_coarse(image: Array, spacing: Spacing, orientation: Orientation) -> CoarseAnatomy:
    """Predict the brain and its parts at 4 mm, which costs less than `refine` does.

    A small structure's volume changes by several per cent with its position in the network's grid.
    So the grid is centred on the head, which makes it the same in any scan of that head.
    """
    frame = Frame.over(image.shape, spacing, orientation, _centre(image))
    coarse = frame.reduce(image)
    box, scale = _head_box(coarse)
    return _run_rescaled(frame.part(box), cut_out(coarse, box) / np.float32(scale))


def predict_on_same_grid(first: CoarseAnatomy, image: Array) -> CoarseAnatomy:
    """Predict from another image with the same voxels, on the same grid."""
    coarse = first.frame.reduce(image)
    coarse /= np.float32(_air_and_tissue(coarse)[1])
    return _run_rescaled(first.frame, coarse)


_REGISTRATION_GROUPS = (
    (Part.VENTRICLES,),
    (Part.CEREBRAL_WM,),
    (Part.CORTEX, Part.SULCAL_CSF),
    (Part.CEREBELLAR_GM, Part.CEREBELLAR_WM),
    (Part.BRAINSTEM, Part.DEEP_NUCLEI),
)
_MARGIN = 3  # In the maps' voxels.


def outline_of(found: CoarseAnatomy, affine: Array) -> CoarseHead:
    """Reduce a prediction to what rigid registration needs. `affine` is its image's."""
    tight = bounding_box(found.body) or tuple(slice(0, n) for n in found.body.shape)
    box = tuple(slice(part.start - _MARGIN, part.stop + _MARGIN) for part in tight)
    fine = tuple(slice(2 * part.start, 2 * part.stop) for part in box)
    near, seen = dilated(found.body), np.zeros(found.body.shape, np.float32)
    seen[bounding_box(found.image[::2, ::2, ::2] != 0)] = 1
    maps = [
        cut_out(found.parts[list(group)].sum(axis=0) * near, box) for group in _REGISTRATION_GROUPS
    ]
    maps = [ndimage.gaussian_filter(one, 1.0) for one in maps]
    affine = affine @ found.frame.part(fine).to_image
    stacked = np.array([*maps, cut_out(seen, box)])
    return CoarseHead(affine, cut_out(found.image, fine), stacked, cut_out(found.body, box))
