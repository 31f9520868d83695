"""Decide whether an image holds an upright human brain. The network sees one in anything."""

from itertools import permutations, product

import numpy as np

from ..._names import Part
from ..arrays import Array
from ..space.frame import VOXEL_MM
from .survey import CELL_ML, Survey, look_at

# A newborn's brain is about 115 mm long, and a macaque's 80.
_SHORTEST_MM = 100
# The memory must not follow a wrong voxel size.
_LONGEST_MM = 520
# About a third of an adult's, so that a brain which the field of view cuts short passes.
_LEAST_ML = {Part.CORTEX: 190, Part.CEREBRAL_WM: 140, Part.DEEP_NUCLEI: 14}
_LEAST_HINDBRAIN_ML = {Part.CEREBELLAR_GM: 35, Part.BRAINSTEM: 8}
_WORDS = {
    Part.CORTEX: "cortex",
    Part.CEREBRAL_WM: "white matter",
    Part.DEEP_NUCLEI: "deep nuclei",
    Part.CEREBELLAR_GM: "cerebellar cortex",
    Part.BRAINSTEM: "brainstem",
}
# A stack that ends inside the brain has a wide last slice: this share of its widest.
_CUT_AREA = 0.3


def doubt_about_size(extent_mm: Array) -> str | None:
    """Return why an image of this extent is no human head, or None."""
    if _SHORTEST_MM <= extent_mm.max() <= _LONGEST_MM:
        return None
    return f"it spans {' x '.join(f'{side:.3g}' for side in extent_mm)} mm"


def _is_cut_below(body: Array) -> bool:
    areas = np.trim_zeros(body.sum(axis=(0, 1)))
    return bool(areas[:3].max() > _CUT_AREA * areas.max())


# Between these votes, other ways to turn the head are tried.
_SURELY_UPRIGHT, _SURELY_WRONG = 0.025, 0.7
_CLEARLY_BETTER = 0.5
TURNED = "what is there does not lie the way that the header says"


def _lies_otherwise(found: Survey) -> bool:
    """Say whether the head looks far more upright when its axes are flipped or permuted."""
    if not _SURELY_UPRIGHT < found.wrong_axes < _SURELY_WRONG:
        return found.wrong_axes >= _SURELY_WRONG
    # A brain is longest from back to front, so the ways that make it so are tried first.
    longest = np.var(np.nonzero(found.body), axis=1).argmax()
    orders = sorted(permutations(range(3)), key=lambda order: order[1] != longest)
    turned = (
        np.ascontiguousarray(found.image.transpose(order)[:, ::forward, ::up])
        for order, forward, up in product(orders, (1, -1), (1, -1))
    )
    enough = _CLEARLY_BETTER * found.wrong_axes
    return any(look_at(found.frame, image).wrong_axes < enough for image in turned)


# The brain of a newborn is about 115 mm long, a one-year-old's 145, and an adult's over 150.
_INFANT_MM, _ADULT_MM = (90, 138), 165
_INFANT_LEAST_ML = 200


def growth_to_adult(found: Survey) -> float | None:
    """Return how many times longer an adult's brain is, if this one is as small as an infant's."""
    if np.count_nonzero(found.body) * CELL_ML < _INFANT_LEAST_ML:
        return None
    longest = np.ptp(np.nonzero(found.body), axis=1).max() * 2 * VOXEL_MM
    return float(_ADULT_MM / longest) if _INFANT_MM[0] <= longest <= _INFANT_MM[1] else None


def doubt_about_brain(found: Survey) -> str | None:
    """Return why what the trunk found is no upright human brain, or None."""
    body = found.body
    volumes = np.bincount(found.parts[:, body].argmax(axis=0), minlength=len(Part)) * CELL_ML
    volumes[Part.DEEP_NUCLEI] += volumes[Part.VENTRICLES] / 10  # Very large ones flatten them.
    expected = _LEAST_ML if body.any() and _is_cut_below(body) else _LEAST_ML | _LEAST_HINDBRAIN_ML
    if volumes[1:].sum() > sum(_LEAST_ML.values()) and _lies_otherwise(found):
        return TURNED
    for part, least in expected.items():
        if volumes[part] < least:
            return f"it has only {volumes[part]:.0f} mL of {_WORDS[part]}"
    return None
