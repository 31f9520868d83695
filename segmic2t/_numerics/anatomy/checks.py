"""Check that an image holds an upright adult brain, as the network predicts one for any input."""

from collections.abc import Iterable, Iterator
from itertools import permutations, product

import numpy as np
from scipy import ndimage

from ..._names import Part
from ..arrays import Array
from ..space.frame import VOXEL_MM
from .coarse import CELL_ML, CoarseAnatomy, predict_coarse, run_trunk

# A newborn's brain is about 115 mm long, and a macaque's 80. The upper limit keeps a wrong voxel
# size from using up the memory.
_EXTENT_MM = 100, 520
# About a third of an adult's, so that a brain that the field of view cuts short passes.
_MIN_ML = {Part.CORTEX: 190, Part.CEREBRAL_WM: 140, Part.DEEP_NUCLEI: 14}
_MIN_HINDBRAIN_ML = {Part.CEREBELLAR_GM: 35, Part.BRAINSTEM: 8}
# If a stack of slices ends inside the brain, its last slice has this share of its widest one.
_CUT_AREA = 0.3
# Between these probabilities of wrong axes, other orientations are tried.
SURELY_UPRIGHT, _SURELY_WRONG = 0.025, 0.7
# A newborn's brain is about 115 mm long, a one-year-old's 145, and an adult's over 150.
_INFANT_MM, _ADULT_MM, _MIN_INFANT_ML = (90, 138), 165, 200
_UPRIGHT_INFANT = 0.3  # The probability of wrong axes, once it is enlarged.
# As shares of the tissue's intensity: the air's lower quartile, and its distance from the median.
_GREY_AIR, _UNIFORM_AIR = 0.35, 0.06


def could_be_head(extent_mm: Array) -> bool:
    """Say whether an image of this extent could hold a human head."""
    return bool(_EXTENT_MM[0] <= extent_mm.max() <= _EXTENT_MM[1])


def _reoriented(found: CoarseAnatomy, orders: Iterable[tuple[int, ...]]) -> Iterator[CoarseAnatomy]:
    """Run the trunk with the image's axes in these orders, and each way of flipping two of them."""
    for order, forward, up in product(orders, (1, -1), (1, -1)):
        image = found.image.transpose(order)[:, ::forward, ::up]
        yield run_trunk(found.frame, np.ascontiguousarray(image))


def has_wrong_axes(found: CoarseAnatomy) -> bool:
    """Say whether the head looks far more upright when its axes are flipped or permuted."""
    if found.body_ml < sum(_MIN_ML.values()) or found.wrong_axes <= SURELY_UPRIGHT:
        return False
    if found.wrong_axes >= _SURELY_WRONG:
        return True
    # A brain is longest from back to front, so the orders that make it so are tried first.
    longest = np.var(np.nonzero(found.body), axis=1).argmax()
    orders = sorted(permutations(range(3)), key=lambda order: order[1] != longest)
    return any(other.wrong_axes < found.wrong_axes / 2 for other in _reoriented(found, orders))


def is_infant(found: CoarseAnatomy) -> bool:
    """Say whether an image holds a brain of an infant's size.

    The network takes any small object for an infant's brain. But only a brain still looks upright
    when it is enlarged to an adult's length. Its header may be wrong, so the axes are flipped too.
    """
    if found.body_ml < _MIN_INFANT_ML:
        return False
    lengths = np.ptp(np.nonzero(found.body), axis=1) * 2 * VOXEL_MM
    if not _INFANT_MM[0] <= lengths.max() <= _INFANT_MM[1]:
        return False
    spacing = (VOXEL_MM * _ADULT_MM / lengths.max(),) * 3
    enlarged = predict_coarse(found.image, spacing, ((0, 1), (1, 1), (2, 1)))
    longest = int(lengths.argmax())
    order = ((1, 0, 2), (0, 1, 2), (0, 2, 1))[longest]  # A brain is longest from back to front.
    return any(other.wrong_axes < _UPRIGHT_INFANT for other in _reoriented(enlarged, [order]))


def is_phase_sensitive(found: CoarseAnatomy) -> bool:
    """Say whether an image is a signed inversion recovery, raised so that its air is grey."""
    if not found.is_kind("phase-sensitive"):
        return False
    # The network confuses it with a CT's dark air, and with the noisy air of an MP2RAGE scan.
    air = found.image[::2, ::2, ::2][~ndimage.maximum_filter(found.body, 13)]
    low, high = np.quantile(air[air != 0], (0.25, 0.5)) if air.any() else (0, 0)
    return bool(low > _GREY_AIR and high - low < _UNIFORM_AIR)


def is_ct(found: CoarseAnatomy) -> bool:
    """Say whether an image is a CT, in a window for the brain or in its full range."""
    has_no_contrast = found.kinds["ct"] + found.kinds["phase-sensitive"] > 0.5
    return found.is_kind("ct") or (
        has_no_contrast and missing_part(found) is not None and not is_phase_sensitive(found)
    )


def _is_cut_below(body: Array) -> bool:
    areas = np.trim_zeros(body.sum(axis=(0, 1)))
    return bool(areas[:3].max() > _CUT_AREA * areas.max())


def missing_part(found: CoarseAnatomy) -> tuple[Part, float] | None:
    """Return a part of the brain that is too small for a human's, with its mL, or None."""
    body = found.body
    volumes = np.bincount(found.parts[:, body].argmax(axis=0), minlength=len(Part)) * CELL_ML
    volumes[Part.DEEP_NUCLEI] += volumes[Part.VENTRICLES] / 10  # Very large ones flatten them.
    expected = _MIN_ML if body.any() and _is_cut_below(body) else _MIN_ML | _MIN_HINDBRAIN_ML
    too_small = (part for part, least in expected.items() if volumes[part] < least)
    return next(((part, float(volumes[part])) for part in too_small), None)
