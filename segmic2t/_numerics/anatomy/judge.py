"""Decide whether an image holds an upright human brain. The network sees one in anything."""

from itertools import permutations, product

import numpy as np

from ..arrays import Array
from .encoding import VOXEL_MM, Part
from .network import Survey, wrong_axes_vote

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
_CELL_ML = (2 * VOXEL_MM) ** 3 / 1000


def doubt_about_size(extent_mm: Array) -> str | None:
    """Return why an image of this extent is no human head, or None."""
    if _SHORTEST_MM <= extent_mm.max() <= _LONGEST_MM:
        return None
    return f"it spans {' x '.join(f'{side:.3g}' for side in extent_mm)} mm"


def _is_cut_below(body: Array) -> bool:
    areas = np.trim_zeros(body.sum(axis=(0, 1)))
    return bool(areas[:2].max() > _CUT_AREA * areas.max())


# Between these votes, other ways to turn the head are tried.
_SURELY_UPRIGHT, _SURELY_WRONG = 0.06, 0.7
_CLEARLY_BETTER = 0.5


def _lies_otherwise(found: Survey) -> bool:
    """Say whether the head looks far more upright when its axes are flipped or permuted."""
    if not _SURELY_UPRIGHT < found.wrong_axes < _SURELY_WRONG:
        return found.wrong_axes >= _SURELY_WRONG
    # A brain is longest from back to front, so the ways that make it so are tried first.
    longest = np.var(np.nonzero(found.body), axis=1).argmax()
    orders = sorted(permutations(range(3)), key=lambda order: order[1] != longest)
    return any(
        wrong_axes_vote(found.image.transpose(order)[:, ::forward, ::up])
        < _CLEARLY_BETTER * found.wrong_axes
        for order, forward, up in product(orders, (1, -1), (1, -1))
    )


def doubt_about_brain(found: Survey) -> str | None:
    """Return why what the trunk found is no upright human brain, or None."""
    body = found.body
    volumes = np.bincount(found.parts[:, body].argmax(axis=0), minlength=len(Part)) * _CELL_ML
    expected = _LEAST_ML if body.any() and _is_cut_below(body) else _LEAST_ML | _LEAST_HINDBRAIN_ML
    if volumes[1:].sum() > sum(_LEAST_ML.values()) and _lies_otherwise(found):
        return "what is there does not lie the way that the header says"
    for part, least in expected.items():
        if volumes[part] < least:
            return f"it has only {volumes[part]:.0f} mL of {_WORDS[part]}"
    return None
