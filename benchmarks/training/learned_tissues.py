"""Run the morphometry benchmark with the partial-volume network in place of the formula.

    python -m benchmarks.training.learned_tissues WEIGHTS

WEIGHTS is the folder that the training stage "tissues-1" wrote. The network divides the cerebrum's
voxels, and the formula keeps the deep nuclei, the brainstem and the cerebellum.
"""

import shutil
import sys
import warnings
from collections.abc import Sequence
from math import ceil
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from benchmarks.common.tables import run_parts
from benchmarks.measures.morphometry import PARTS
from segmic2t._names import SHAPES, Part
from segmic2t._numerics.anatomy import runtime
from segmic2t._numerics.anatomy.encoding import (
    CONTEXT_BLUR_MM,
    CONTEXT_PARTS,
    CONTEXT_STRUCTURES,
    Tissue,
    t1_channels,
)
from segmic2t._numerics.anatomy.prior import Prior
from segmic2t._numerics.anatomy.runtime import run_stage, softmax
from segmic2t._numerics.arrays import Array
from segmic2t._numerics.space.frame import VOXEL_MM, Frame
from segmic2t._numerics.space.resample import Banded, blurred
from segmic2t._numerics.tissues.guided import Channel, guided_tissues
from segmic2t._numerics.tissues.guided_levels import GuidedLevels
from segmic2t._steps import labelling

# Voxels within this many mm of 1 are read as they are, since interpolation would blur them.
_NEARLY_ONE_MM = 0.07
_MULTIPLE = 4  # The network halves its grid twice.
_STRUCTURES = [1 + [shape.name for shape in SHAPES].index(name) for name in CONTEXT_STRUCTURES]


def _fine_frame(mask: Array, prior_frame: Frame) -> Frame:
    """Return a grid of 1 mm over the image, which is the same for its mirror image."""
    shape, positions = [0, 0, 0], []
    for stored, (axis, along) in enumerate(
        zip(prior_frame.axes, prior_frame.positions, strict=True)
    ):
        count, size = len(along), prior_frame.spacing[stored]
        step = 1 if abs(size - 1) < _NEARLY_ONE_MM else size
        shape[axis] = _MULTIPLE * ceil(count * step / _MULTIPLE)
        start = (shape[axis] - 1 - (count - 1) * step) / 2
        ascending = np.arange(count)[:: 1 if along[1] > along[0] else -1]
        if step == 1 and start % 1:  # The spare voxel goes to the side that has more of the brain.
            mass = mask.sum(axis=tuple({0, 1, 2} - {stored}))
            start -= np.copysign(0.5, np.average(ascending, weights=mass) - (count - 1) / 2)
        positions.append(start + step * ascending)
    return Frame(tuple(shape), prior_frame.axes, tuple(positions))


def _band_limited(image: Array, frame: Frame) -> Array:
    """Resample an image onto a grid with a Lanczos kernel, which neither blurs nor aliases."""
    for stored, (axis, along) in enumerate(zip(frame.axes, frame.positions, strict=True)):
        step = abs(along[1] - along[0])
        offsets = (np.arange(frame.shape[axis])[:, None] - along) / max(step, 1)
        kernel = np.sinc(offsets) * np.sinc(offsets / 4) * (np.abs(offsets) < 4) * min(step, 1)
        matrix = Banded(np.round(kernel, 7))
        image = matrix.apply(image[(slice(None),) * stored + (matrix.columns,)], stored)
    return image.transpose(np.argsort(frame.axes))


def _context(prior: Prior, frame: Frame) -> Array:
    """Return the prior's maps in the cells of 2 x 2 x 2 voxels of the fine grid."""
    positions = [np.empty(0)] * 3
    for axis, fine, coarse in zip(frame.axes, frame.positions, prior.frame.positions, strict=True):
        cells = np.arange(frame.shape[axis] // 2) * 2 + 0.5
        positions[axis] = coarse[0] + (cells - fine[0]) * (coarse[1] - coarse[0]) / (
            fine[1] - fine[0]
        )
    maps = np.zeros((len(CONTEXT_PARTS + CONTEXT_STRUCTURES), *prior.frame.shape), np.float32)
    for target, group in zip(maps, CONTEXT_PARTS, strict=False):
        for part in group:
            target += prior.parts[part]
    assert prior.names is not None
    structures = prior.names[_STRUCTURES] * prior.parts[Part.CORTEX][prior.deep_box]
    maps[len(CONTEXT_PARTS) :, *prior.deep_box] = blurred(structures, CONTEXT_BLUR_MM / VOXEL_MM)
    return Frame(prior.frame.shape, (0, 1, 2), tuple(positions)).enlarge(maps)


def learned_fractions(image: Array, levels: GuidedLevels, prior: Prior) -> Array:
    """Return the fractions of each `Tissue`, on the first axis."""
    frame = _fine_frame(image != 0, prior.frame)
    values, share = (_band_limited(one, frame) for one in (image, np.float32(image != 0)))
    mask = share > 0.4
    values /= np.maximum(share, 0.4)
    channels = t1_channels(
        values, mask, levels.csf.centre, levels.cortex.centre, levels.white.centre
    )
    (logits,) = run_stage("partial_volumes", image=channels, context=_context(prior, frame))
    return frame.enlarge(softmax(logits)) * (image != 0)


def learned_tissues(
    channels: Sequence[Channel], prior: Prior, lesions: Array, weight: float
) -> tuple[Array, Array]:
    """Stand in for `guided_tissues`."""
    labels, fractions = guided_tissues(channels, prior, lesions, weight)
    found = learned_fractions(channels[0].image, channels[0].levels, prior)
    found[Tissue.CORTEX] += found[Tissue.HIPPOCAMPUS :].sum(axis=0)
    others = prior.parts[[Part.DEEP_NUCLEI, *range(Part.CEREBELLAR_GM, len(Part))]].sum(axis=0)
    share = (1 - prior.frame.enlarge(np.minimum(4 * others, 1)[None])[0]) * ~lesions
    fractions += share * (found[:3] - fractions)
    return np.uint8(1 + fractions.argmax(axis=0)) * (labels != 0), fractions


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    with TemporaryDirectory() as folder:
        for source in (runtime.WEIGHTS, sys.argv.pop(1)):
            shutil.copytree(source, folder, dirs_exist_ok=True)
        runtime.WEIGHTS, labelling.guided_tissues = Path(folder), learned_tissues
        run_parts(__doc__, "learned_tissues", PARTS)
