"""Brain extraction, which precedes the paper's three steps."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import permutations, product

import numpy as np
from scipy import ndimage

from .._checks import ImageError
from .._messages import Message
from .._numerics.anatomy.checks import SURELY_UPRIGHT, is_phase_sensitive
from .._numerics.anatomy.coarse import CoarseAnatomy, outline_of, predict_coarse
from .._numerics.anatomy.encoding import Mark
from .._numerics.anatomy.mask import (
    brain_mask,
    is_stripped,
    likely_lesions_ml,
    mask_misfit,
    saturated_share,
)
from .._numerics.arrays import Array, lift_zeros, relative_box
from .._numerics.morphology import dilated
from .._numerics.space.frame import Orientation
from .._numerics.space.maps import Rigid
from .._numerics.space.resample import resample_mask
from .._numerics.space.rigid import CoarseHead, align, distance
from .._numerics.tissues.artefacts import ghosts_in_air
from .._types.sample import Head, Sample
from .._types.scan import Raw, Scan
from .anatomy import NoAnatomyError, find_brain, refuse_ct, require_head_geometry
from .step import Step

# The share of WM at the image's maximum. Without clipping it is almost zero.
_MOST_SATURATED = 0.1
_STRAY_ML = 0.1  # Up to this much of a lesion mask may lie far outside the brain, and is dropped.


def _masked(scan: Scan, mask: Array) -> Scan:
    brain = scan.then(Scan, scan.values).with_values(scan.values, mask)
    lift_zeros(brain.values, mask[relative_box(brain.box, scan.box)])
    return brain


def _clipping_warning(scan: Scan, found: CoarseAnatomy) -> Message | None:
    if (share := saturated_share(found, scan.values)) < _MOST_SATURATED:
        return None
    return Message("clipped", scan=scan.name, share=share)


# Healthy heads have no void, and simulated metal leaves over 20 mL.
_VOID_ML = 8.0
# Thick slices and gadolinium give up to 20 mL some probability of being a collection, but only a
# real one has a core of high probability. That of a simulated one of 7 mm has over 5 mL.
_COLLECTION_ML, _COLLECTION_PROBABILITY = 2.0, 0.9


def _artefact_warnings(scan: Scan, found: CoarseAnatomy) -> Iterator[Message]:
    if is_phase_sensitive(found):
        yield Message("phase_sensitive", scan=scan.name)
    if found.marked_ml(Mark.VOID) > _VOID_ML:
        yield Message("signal_void", scan=scan.name)
    if found.marked_ml(Mark.COLLECTION, _COLLECTION_PROBABILITY) > _COLLECTION_ML:
        yield Message("collection", scan=scan.name, volume_ml=found.marked_ml(Mark.COLLECTION))


def _template_space_warning(scan: Scan) -> Message | None:
    return Message("template_space", scan=scan.name) if scan.grid.in_template else None


def _whole_head(scan: Scan, found: CoarseAnatomy) -> CoarseAnatomy | None:
    """Return the prediction for a scan as it was before a user's mask cut it."""
    if not (isinstance(scan, Raw) and scan.unmasked):
        return found
    with suppress(NoAnatomyError):
        return find_brain(scan.unmasked)
    return None


# The share of the brain that a mask leaves out, or of the mask that lies well outside the brain.
_MOST_MASK_MISFIT = 0.03


def _mask_warning(scan: Scan, whole: CoarseAnatomy | None) -> Message | None:
    if not (whole and isinstance(scan, Raw) and scan.unmasked):
        return None
    mask = whole.frame.halved().reduce(scan.unmasked.crop(scan.uncropped(scan.values != 0)))
    if (misfit := mask_misfit(whole, mask)) < _MOST_MASK_MISFIT:
        return None
    return Message("mask_mismatch", scan=scan.name, share=misfit)


def _given_lesions_in_brain(sample: Sample, found: CoarseAnatomy) -> Array | None:
    """Return a user's lesion mask, and refuse one that lies far from the brain."""
    if (given := sample.given_lesions_on(sample.first)) is None or not given.any():
        return None
    near = found.frame.halved().nearest(dilated(found.body, 3))
    pieces, count = ndimage.label(given)
    far = (np.bincount(pieces[given & near], minlength=count + 1) == 0)[pieces[given]]
    if (far_ml := np.count_nonzero(far) * sample.first.voxel_ml) > _STRAY_ML:
        raise ImageError(
            f"{far_ml:.1f} mL of the lesion mask of {sample.first.name} lie far outside its brain. "
            "Check that it is this scan's mask, and that it marks the brain's lesions alone."
        )
    return given & near if far.any() else given


def _masked_like(scan: Scan, brain: Scan) -> Scan:
    """Mask an aligned scan with the first scan's brain."""
    mask = resample_mask(brain.values != 0, brain.affine, scan.affine, scan.values.shape)
    return _masked(scan, mask & (scan.values != 0))


def _locate_brain(sample: Sample) -> tuple[Sample, Array, CoarseAnatomy]:
    """Return the sample with its further images aligned, the first one's mask and anatomy."""
    first, *others = sample.scans
    found = find_brain(first)
    scans, contrasts, warnings = [first], [found.contrast], [_clipping_warning(first, found)]
    lesions_ml = likely_lesions_ml(found)
    for other in others:
        outline = outline_of(found, first.affine)
        scan, other_coarse, warning = _align_further(other, first, outline, found.contrast)
        scans.append(scan)
        contrasts.append(other_coarse.contrast)
        lesions_ml += likely_lesions_ml(other_coarse)
        warnings += warning, _clipping_warning(scan, other_coarse)
    whole = _whole_head(first, found)
    if whole:
        warnings += _artefact_warnings(first, whole)
    skull = None if whole is None or is_stripped(whole) else whole.intracranial_ml
    ghosts = ghosts_in_air(whole.image) if whole and skull else 0
    head = Head(skull, tuple(contrasts), ghosts, may_have_lesions=lesions_ml > 0)
    warnings += _template_space_warning(first), _mask_warning(first, whole)
    sample = replace(sample, scans=tuple(scans), head=head).warn(*warnings)
    if first.masked:
        return sample, first.values != 0, found
    mask, given = brain_mask(found, first.values), _given_lesions_in_brain(sample, found)
    return sample, mask if given is None else mask | given, found


def _keep_brain(sample: Sample, mask: Array) -> Sample:
    """Zero each image outside a mask that lies on the first one."""
    brain = _masked(sample.first, mask)
    return replace(sample, scans=(brain, *(_masked_like(scan, brain) for scan in sample.scans[1:])))


class Extraction(Step):
    """The work of `BrainExtractor`."""

    def __init__(self, *, n_jobs: int | None = None) -> None:
        self.n_jobs = n_jobs

    def process(self, sample: Sample) -> Sample:
        """Give the brain as each scan's image. A user's mask is used as it is."""
        sample, mask, _ = _locate_brain(sample)
        return _keep_brain(sample, mask)


# Once aligned, real images of one head had a similarity of 0.56 or more across contrasts and of 0.9
# or more within one contrast, and those of different people up to 0.49.
_LEAST_SIMILARITY = 0.45
_SURE_ACROSS, _SURE_WITHIN = 0.53, 0.7
# A smaller misalignment of images on one grid is ignored, because resampling would blur more.
_NEGLIGIBLE_MM = 0.3


def _handedness(orientation: Orientation) -> float:
    return float(np.linalg.det([sign * np.eye(3)[axis] for axis, sign in orientation]))


def _predictions(scan: Scan, stated: Orientation) -> Iterator[CoarseAnatomy]:
    """Yield the prediction in the stated orientation, and then in the most plausible rotation."""
    found = predict_coarse(scan.values, scan.spacing, stated)
    yield found
    if found.wrong_axes > SURELY_UPRIGHT:
        ways = product(permutations(range(3)), product((1, -1), repeat=3))
        turns = (tuple(zip(axes, signs, strict=True)) for axes, signs in ways)
        turned = (
            predict_coarse(scan.values, scan.spacing, turn)
            for turn in turns
            if _handedness(turn) == _handedness(stated)
        )
        yield min(turned, key=lambda one: one.wrong_axes - one.body.mean())


def alignment_warning(
    name: str, other: str, similarity: float, same_contrast: bool
) -> Message | None:
    """Refuse an image that does not fit on another, and return a warning if it may not."""
    if similarity < _LEAST_SIMILARITY:
        raise ImageError(str(Message("failed_alignment", scan=name, other=other)))
    if similarity < (_SURE_WITHIN if same_contrast else _SURE_ACROSS):
        return Message("poor_alignment", scan=name, other=other)
    return None


def _align_further(
    scan: Scan, first: Scan, outline: CoarseHead, contrast: str
) -> tuple[Scan, CoarseAnatomy, Message | None]:
    """Return a further scan with its alignment, its anatomy, and any warning about the fit."""
    try:
        stated = require_head_geometry(scan)
    except NoAnatomyError as error:  # No other preset could use it either.
        raise ImageError(f"{scan.name} cannot be aligned with {first.name}. {error}") from error
    for found in _predictions(scan, stated):
        matrix, similarity = align(outline, outline_of(found, scan.affine))
        if similarity >= _SURE_ACROSS:
            break
    warning = alignment_warning(scan.name, first.name, similarity, found.contrast == contrast)
    try:
        refuse_ct(scan, found)
    except NoAnatomyError as error:
        raise ImageError(str(error)) from error
    if scan.grid is first.grid and distance(matrix, np.eye(4), outline.points) < _NEGLIGIBLE_MM:
        return scan, found, warning
    move = Rigid(matrix, scan.name, first.name)
    return replace(scan, alignment=move), found, warning
