"""Run the shipped network on an image."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage
from scipy.special import expit

from ..arrays import Array, Box, Spacing, bounding_box
from ..denoise.noise import white_noise
from .encoding import VOXEL_MM, Part, input_channels
from .frame import Frame, Orientation
from .runtime import run_stage

# The network halves its grid four times.
_MULTIPLE = 16
# Below this share of the typical brightness, a voxel is taken for air.
_AIR = 0.2


def _softmax(logits: Array) -> Array:
    """Turn logits into shares along the first axis, in place."""
    logits -= logits.max(axis=0)
    # Without a floor, denormal numbers slow everything that follows.
    np.exp(np.maximum(logits, -25, out=logits), out=logits)
    logits /= logits.sum(axis=0)
    return logits


def _solid_box(coarse: Array) -> tuple[Box, float]:
    """Return a box around all that is not air, in whole multiples, and its median brightness."""
    sample = coarse[::2, ::2, ::2]
    values = sample[sample > 0].astype(float) if sample.max() > 0 else np.ones(1)
    values = np.minimum(values, np.percentile(values, 99))
    air = _AIR * (values @ values) / values.sum()
    solid, box = coarse > air, []
    for axis in range(3):
        areas = solid.sum(axis=tuple(other for other in range(3) if other != axis))
        first, last = np.flatnonzero(areas >= 0.01 * areas.max())[[0, -1]]
        length = -(-(last + 3 - first) // _MULTIPLE) * _MULTIPLE
        start = (first + last + 1 - length) // 2
        box.append(slice(int(start), int(start + length)))
    return tuple(box), float(np.median(values[values > air]))


def _cut(volume: Array, box: Box) -> Array:
    padding = [
        (max(-b.start, 0), max(b.stop - n, 0)) for b, n in zip(box, volume.shape, strict=True)
    ]
    return np.pad(volume[tuple(slice(max(part.start, 0), part.stop) for part in box)], padding)


# In more noise than it was trained on, the network loses parts of the brain.
_MOST_NOISE = 0.15
_CALMING_SIGMA = 0.55


def _calmed(coarse: Array) -> Array:
    """Blur an image that is still very noisy in the network's voxels."""
    if white_noise(coarse, (VOXEL_MM,) * 3) <= _MOST_NOISE:
        return coarse
    return ndimage.gaussian_filter(coarse, _CALMING_SIGMA) * (coarse != 0)


@dataclass(frozen=True)
class Survey:
    """The trunk's view of a whole image."""

    frame: Frame  # At 2 mm.
    image: Array  # On that frame, with tissue near 1.
    parts: Array  # The parts' probabilities at 4 mm.
    body: Array  # The largest solid piece of brain in them, without what only resembles one.
    wrong_axes: float  # The probability that the axes do not run as the header says.
    features: dict[str, Array]


def _main_body(parts: Array) -> Array:
    inside = parts[Part.OUTSIDE] < 0.5
    # Opening cuts the thin bridges by which a false piece in the neck may hang on.
    pieces, count = ndimage.label(ndimage.binary_erosion(inside, border_value=0))
    if not count:
        return np.zeros_like(inside)
    core = pieces == 1 + np.bincount(pieces.ravel())[1:].argmax()
    return ndimage.binary_fill_holes(ndimage.binary_dilation(core, iterations=3, mask=inside))


def _run_trunk(coarse: Array) -> tuple[Array, Array, float, dict[str, Array]]:
    detail, context, logits, votes = run_stage("trunk", x=input_channels(coarse)[None])
    parts = _softmax(logits[0])
    body = _main_body(parts)
    wrong_axes = float(np.average(expit(votes[0, -1]), weights=body[::2, ::2, ::2] + 1e-9))
    return parts, body, wrong_axes, {"detail": detail, "context": context}


def wrong_axes_vote(coarse: Array) -> float:
    """Return the trunk's vote on a survey's image that was turned another way."""
    return _run_trunk(np.ascontiguousarray(coarse))[2]


def survey(image: Array, spacing: Spacing, orientation: Orientation) -> Survey:
    """Find the brain and its parts roughly, which costs less than `refine` does."""
    frame = Frame.over(image.shape, spacing, orientation)
    coarse = frame.reduce(image)
    box, scale = _solid_box(coarse)
    coarse = _calmed(_cut(coarse, box) / np.float32(scale))
    return Survey(frame.part(box), coarse, *_run_trunk(coarse))


@dataclass(frozen=True)
class Prior:
    """The parts' probabilities at 2 mm, on the first axis."""

    frame: Frame
    parts: Array


def refine(found: Survey, brain: Array) -> Prior:
    """Name the parts at 2 mm, for the voxels in the mask `brain` of the surveyed image."""
    occupied = bounding_box(found.image != 0)
    assert occupied is not None
    cells = [(part.start // 4, -(-part.stop // 4)) for part in occupied]
    fine, half, quarter = (tuple(slice(n * a, n * b) for a, b in cells) for n in (4, 2, 1))
    features = {
        "detail": np.ascontiguousarray(found.features["detail"][:, :, *half]),
        "context": np.ascontiguousarray(found.features["context"][:, :, *quarter]),
    }
    (logits,) = run_stage("refiner", **features)
    frame = found.frame.part(fine)
    parts = np.empty((len(Part), *frame.shape), np.float32)
    by_sub_voxel = logits.reshape(len(Part), 2, 2, 2, *logits.shape[2:])
    for x, y, z in np.ndindex(2, 2, 2):
        parts[:, x::2, y::2, z::2] = _softmax(by_sub_voxel[:, x, y, z])
    # At the mask's edge, the zeros around it explain some of what is outside.
    beyond = 1 - frame.reduce(brain.astype(np.float32))
    parts[Part.OUTSIDE] = np.maximum(parts[Part.OUTSIDE] - beyond, 0)
    parts /= parts.sum(axis=0)
    return Prior(frame, parts)
