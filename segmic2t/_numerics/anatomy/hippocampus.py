"""Segment the hippocampus and the amygdala at 1 mm, with a separate network.

At 2 mm the namer cannot see the inferior horn, or the thin WM around the hippocampus. So it draws a
hippocampus of nearly the usual size, and misses over half of a change. This network reads the T1
itself, and takes only the rough positions from the namer.
"""

from dataclasses import dataclass

import numpy as np

from ..._names import STRUCTURE_KINDS, Part
from ..arrays import Array, Box, bounding_box, cut_out
from ..space.frame import VOXEL_MM, Frame
from ..space.resample import Banded, blurred, enlarged
from .encoding import CONTEXT_BLUR_MM, CONTEXT_PARTS, CONTEXT_STRUCTURES, Tissue, t1_channels
from .prior import Prior
from .runtime import run_stage, softmax

#: The largest voxels that the network was trained on.
COARSEST_MM = 2.1
#: The indices in `STRUCTURE_KINDS` of the cortex, the hippocampus and the amygdala.
CORTICAL_KINDS = [
    [kind.name for kind in STRUCTURE_KINDS].index(name)
    for name in ("Cerebral-Cortex", *CONTEXT_STRUCTURES)
]
# The network is used where the blurred prior of the two structures is above this.
_MIN_PRIOR = 0.03
_MARGIN = 2  # In the prior's voxels.
_LANCZOS_LOBES = 4


@dataclass(frozen=True)
class MedialTemporal:
    """The network's prediction in a box of the image's voxels. Classes are on the first axis."""

    box: Box
    fractions: Array  # Of CSF, GM and WM.
    shares: Array  # How the GM divides among the `CORTICAL_KINDS`.
    weight: Array  # 1 in and around the two structures, and 0 elsewhere.


def _band_limited(images: Array, frame: Frame) -> Array:
    """Resample images onto a grid with a Lanczos kernel, which neither blurs nor aliases."""
    for stored, (axis, along) in enumerate(zip(frame.axes, frame.positions, strict=True), 1):
        step = abs(along[1] - along[0])
        offsets = (np.arange(frame.shape[axis])[:, None] - along) / max(step, 1)
        window = np.sinc(offsets / _LANCZOS_LOBES) * (np.abs(offsets) < _LANCZOS_LOBES)
        matrix = Banded(np.sinc(offsets) * window * min(step, 1))
        images = matrix.apply(images[(slice(None),) * stored + (matrix.columns,)], stored)
    return images.transpose(0, *(1 + np.argsort(frame.axes)))


def _rough_structures(prior: Prior) -> Array:
    """Return the blurred probabilities of the hippocampus and the amygdala, on the prior's grid."""
    assert prior.names is not None
    maps = np.zeros((len(CONTEXT_STRUCTURES), *prior.frame.shape), np.float32)
    # Outside the mask the parts mean nothing.
    cortex = (prior.parts[Part.CORTEX] * prior.brain)[prior.deep_box]
    named = prior.names[1:][CORTICAL_KINDS[1:]] * cortex
    maps[:, *prior.deep_box] = blurred(named, CONTEXT_BLUR_MM / VOXEL_MM)
    return maps


def _divide_one_side(
    image: Array, levels: tuple[float, float, float], prior: Prior, rough: Array, near: Array
) -> MedialTemporal | None:
    if (tight := bounding_box(near > 0)) is None:
        return None
    # The network halves the prior's grid once, so the box has even ends.
    cells = tuple(
        slice((part.start - _MARGIN) // 2 * 2, (part.stop + _MARGIN + 1) // 2 * 2) for part in tight
    )
    box = prior.frame.part(cells).covered()
    if min(image[box].shape) < 2:
        return None
    coarse = prior.frame.part(cells).of_voxels(box)
    values, inside = _band_limited(np.stack([image[box], image[box] != 0]), coarse.doubled())
    channels = t1_channels(values / np.maximum(inside, 0.5), inside > 0.5, *levels)
    parts = np.array([cut_out(one, cells) for one in prior.parts])
    context = [parts[list(group)].sum(axis=0) for group in CONTEXT_PARTS]
    context += [cut_out(one, cells) for one in rough]
    (logits,) = run_stage("hippocampus", image=channels, context=np.array(context))
    found = coarse.doubled().enlarge(softmax(logits))

    grey = found[[Tissue.CORTEX, Tissue.HIPPOCAMPUS, Tissue.AMYGDALA]]
    fractions = np.array([found[Tissue.CSF], grey.sum(axis=0), found[Tissue.WM]])
    # The network counts the deep nuclei and the brainstem as WM, so it must not overrule them.
    others = parts[[Part.DEEP_NUCLEI, Part.BRAINSTEM, Part.CEREBELLAR_GM]].sum(axis=0)
    cortical = parts[Part.CORTEX] / (parts[Part.CORTEX] + others + np.float32(1e-9))
    near, cortical = coarse.enlarge(np.array([cut_out(near, cells), cortical]))
    shares = grey * near / fractions[1]
    shares[0] = 1 - shares[1:].sum(axis=0)
    return MedialTemporal(box, fractions, shares, (1 - shares[0]) * cortical * (image[box] != 0))


def divide_medial_temporal(
    image: Array, levels: tuple[float, float, float], prior: Prior
) -> list[MedialTemporal]:
    """Run the network on each side of a T1 that has these levels of CSF, cortex and WM."""
    rough = _rough_structures(prior)
    near = np.clip(rough.sum(axis=0) / _MIN_PRIOR - 1, 0, 1)
    is_right = enlarged(prior.right[None])[0] > 0
    sides = (
        _divide_one_side(image, levels, prior, rough, near * side) for side in (~is_right, is_right)
    )
    return [side for side in sides if side is not None]
