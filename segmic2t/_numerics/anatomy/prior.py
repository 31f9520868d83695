"""The anatomical prior at 2 mm, from the network's second and third stages (refiner and namer)."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, reduce

import numpy as np

from ..._names import PARTS_OF, WM, Part
from ..arrays import Array, Box, bounding_box
from ..morphology import dilated
from ..space.frame import VOXEL_MM, Frame
from ..space.resample import blurred
from .coarse import CoarseAnatomy
from .encoding import PART_OF_NAME, Mark
from .runtime import run_stage, softmax

#: The side of the network's cells of 8 mm, in the prior's voxels.
CELL = 4
# In voxels of 4 mm: the midline is smooth over this distance.
_MIDLINE_SIGMA = 1.5


@dataclass(frozen=True)
class Prior:
    """Probabilities and logits on one grid, with classes on the first axis."""

    frame: Frame
    brain: Array  # The share of each voxel that lies in the mask.
    parts: Array
    lesion: Array  # A logit.
    # In voxels of 4 mm: a logit that passes through 0 at the midline, and a probability.
    right: Array
    cavity: Array
    # The box of the deep structures, and in it each structure's probability given its part.
    deep_box: Box
    names: Array | None = None

    @cached_property
    def white(self) -> Array:
        """The probability of WM, in any part."""
        return reduce(np.add, (self.parts[part] for part in PARTS_OF[WM]))


def _scaled(cells: Box, factor: int) -> Box:
    return tuple(slice(factor * part.start, factor * part.stop) for part in cells)


def brain_cells(found: CoarseAnatomy) -> Box:
    """Return the box, in cells of 8 mm, of all that is not background."""
    occupied = bounding_box(found.image != 0) or tuple(slice(0, n) for n in found.image.shape)
    return tuple(slice(part.start // CELL, -(-part.stop // CELL)) for part in occupied)


# In mm, and by axis: how far the named structures reach from the centre of the deep nuclei.
_DEEP_REACH = np.array([(-48, 48), (-52, 40), (-56, 32)])
# In voxels: the width of the blend from the refiner's prediction to the namer's.
_BLEND = 6


def _deep_cells(nuclei: Array) -> Box:
    """Return the box for the namer, in cells of 8 mm."""
    box = []
    for axis, (length, reach) in enumerate(zip(nuclei.shape, _DEEP_REACH, strict=True)):
        mass = nuclei.sum(axis=tuple({0, 1, 2} - {axis}), dtype=float) + 1e-6
        centre = np.average(np.arange(length) + 0.5, weights=mass)
        low, high = np.rint((centre + reach / VOXEL_MM) / CELL).astype(int).tolist()
        box.append(slice(max(low, 0), min(high, length // CELL)))
    return tuple(box)


def _blend_structures(parts: Array, box: Box, logits: Array) -> Array:
    """Blend the namer's prediction into the parts, in place. Return each structure's share."""
    names, owners = softmax(logits), np.array(PART_OF_NAME)
    ramps = [np.minimum(np.arange(n), np.arange(n)[::-1]) / _BLEND for n in names.shape[1:]]
    weights = reduce(np.multiply.outer, [np.minimum(ramp, 1).astype(np.float32) for ramp in ramps])
    for part in Part:
        members = np.flatnonzero(owners == part)
        total = sum(names[member] for member in members)
        parts[part][box] += weights * (total - parts[part][box])
        for member in members:
            names[member] /= total
    return names


def refine(found: CoarseAnatomy, brain: Array, cells: Box, names: bool = True) -> Prior:
    """Predict the parts at 2 mm, and if `names` is true, the deep structures too.

    `brain` is the share of each of the network's 2 mm voxels that lies in the mask.
    """
    detail, context = found.features[0][:, *_scaled(cells, 2)], found.features[1][:, *cells]
    refined, logits = run_stage("refiner", detail=detail, context=context)
    parts, shares = softmax(logits[: len(Part)]), None
    deep = _deep_cells(parts[Part.DEEP_NUCLEI])
    if names:
        inputs = {"refined": refined[:, *_scaled(deep, 2)], "context": context[:, *deep]}
        shares = _blend_structures(parts, _scaled(deep, CELL), *run_stage("namer", **inputs))
    # At the mask's edge, part of the probability of non-brain is due to the zeros beyond it.
    brain = brain[_scaled(cells, CELL)]
    parts[Part.OUTSIDE] = np.maximum(parts[Part.OUTSIDE] - (1 - brain), 0)
    parts /= parts.sum(axis=0)
    cavity = (found.marks[Mark.CAVITY] * dilated(found.body))[_scaled(cells, 2)]
    right = blurred(found.right[_scaled(cells, 2)], (0, _MIDLINE_SIGMA, _MIDLINE_SIGMA))
    frame = found.frame.part(_scaled(cells, CELL))
    lesion = logits[Mark.LESION]
    return Prior(frame, brain, parts, lesion, right, cavity, _scaled(deep, CELL), shares)


def _mean(maps: Sequence[Array], weights: Sequence[Array]) -> Array:
    total, mean = sum(weights), maps[0]
    for one, weight in zip(maps[1:], weights[1:], strict=True):
        mean = mean + (weight / total) * (one - maps[0])
    return mean


def average(
    priors: Sequence[Prior], for_parts: Sequence[Array], for_lesions: Sequence[Array]
) -> Prior:
    """Return the first prior with the weighted means of all their parts and lesions."""
    parts = _mean([prior.parts for prior in priors], for_parts)
    lesion = _mean([prior.lesion for prior in priors], for_lesions)
    return replace(priors[0], parts=parts, lesion=lesion)
