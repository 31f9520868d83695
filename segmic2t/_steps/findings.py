"""The warnings about a result with anatomy. No warning here is a diagnosis."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from .._io.masks import has_gaps
from .._messages import Message
from .._names import CSF, GM, LESIONED_SHARE, STRUCTURES, Part
from .._numerics.anatomy.coverage import find_cut
from .._numerics.anatomy.exposure import find_exposed_white
from .._numerics.arrays import Array
from .._numerics.mni.registration import channels_of, lobes_near
from .._numerics.space.frame import Frame
from .._numerics.space.resample import apply_matrix
from .._numerics.tissues.artefacts import white_ripple
from .._numerics.tissues.guided_levels import GuidedLevels
from .._numerics.tissues.result import Tissues
from .._types.result import Result
from .._types.sample import Sample
from .._types.scan import Scan
from .evidence import Evidence
from .plausibility import contrast_warning

# Above these volumes there is a warning. The white matter of healthy old people holds tens of mL
# that a T1 shows as lesions, but their grey matter holds almost none.
_NOTABLE_ML = {"flair": 5.0, "t2": 10.0, "t1": 40.0, "pd": 40.0}
_NOTABLE_GREY_ML, _NOTABLE_FLUID_ML = 3.0, 10.0
# Healthy hemispheres differ by up to 2 %.
_NOTABLE_ASYMMETRY = 0.08
# The least WM-GM difference, over their spread, for each contrast. The limit for T1 is larger,
# because partial volume with CSF alone makes the cortex somewhat darker than WM.
_LEAST_SEPARATION = {"t1": 1.0, "t2": -0.4, "pd": -0.2, "flair": -0.2}


def lesioned_structures(tissues: Tissues) -> tuple[str, ...]:
    """Return the names of the structures that hold a notable share of lesions."""
    assert tissues.structures is not None
    counts = np.bincount(tissues.structures.labels[tissues.lesions], minlength=256)
    pairs = zip(STRUCTURES, tissues.structures.sizes, strict=True)
    return tuple(s.name for s, size in pairs if counts[s.number] > LESIONED_SHARE * size)


def _cavities(evidence: Evidence, tissues: Tissues) -> Array | None:
    """Return the CSF voxels where the network predicts a cavity or a lesion."""
    assert evidence.prior is not None and tissues.lesions is not None
    fluid = evidence.fluid if evidence.fluid is not None and evidence.fluid.any() else None
    if (cells := evidence.prior.cavity > 0.5).any():
        cavity = evidence.prior.frame.halved().nearest(cells) & (tissues.labels == CSF)
        return cavity & ~tissues.lesions | (False if fluid is None else fluid)
    return fluid


def _abnormalities(sample: Sample, evidence: Evidence, tissues: Tissues) -> Iterator[Message]:
    assert tissues.lesions is not None
    voxel_ml, lesion_tissues = sample.first.voxel_ml, tissues.labels[tissues.lesions]
    most = min(_NOTABLE_ML[channel.contrast] for channel in evidence.channels)
    grey_ml = np.count_nonzero(lesion_tissues == GM) * voxel_ml
    if not sample.given_lesions and (
        lesion_tissues.size * voxel_ml > most or grey_ml > _NOTABLE_GREY_ML
    ):
        yield Message("abnormal_tissue", volume_ml=lesion_tissues.size * voxel_ml)
    fluid = 0 if tissues.cavities is None else np.count_nonzero(tissues.cavities)
    if (fluid_ml := fluid * voxel_ml) > _NOTABLE_FLUID_ML:
        yield Message("unexpected_fluid", volume_ml=fluid_ml)


def _asymmetry(tissues: Tissues) -> Iterator[Message]:
    assert tissues.structures is not None
    pairs = list(zip(STRUCTURES, tissues.structures.sizes, strict=True))
    (less, side), (more, _) = sorted(
        (sum(size for s, size in pairs if s.side == side and CSF not in s.tissues), side)
        for side in ("Left", "Right")
    )
    if less < (1 - _NOTABLE_ASYMMETRY) * more:
        yield Message("asymmetry", share=1 - less / more, side=side.lower())


# In mm2: as seen from the sides with the least, and in one patch. Healthy scans have under 50 and
# 90, even if tightly stripped. Shaving 2 mm off the gyri gives over 75 for the first, and
# losing 2 % of the GM at a temporal pole about 200 for the second.
_NOTABLE_EXPOSED_MM2, _NOTABLE_PATCH_MM2 = 60, 90
# These warnings already name the cause.
_EXPOSE_WHITE_MATTER = "collection", "signal_void"


def _mask_warning(scan: Scan, tissues: Tissues, frame: Frame, is_cut: bool) -> Message | None:
    """Return a warning if the brain's mask cuts into the cortex, whoever has made it."""
    assert tissues.structures is not None
    exposed = find_exposed_white(tissues.fractions[-1], tissues.structures.labels, scan.spacing)
    # Thick slices mix the cortex with WM, so their healthy patches are larger.
    has_patch = exposed.largest_patch > _NOTABLE_PATCH_MM2 * max(1, max(scan.spacing) - 1)
    # A single cut can be seen from three sides at most, and a healthy pole from two.
    if sum(exposed.by_side[3 if has_patch else 2 :]) > _NOTABLE_EXPOSED_MM2:
        where = Message("over_the_surface")
    elif has_patch and not is_cut:
        points = apply_matrix(np.linalg.inv(frame.to_image), exposed.points)
        side, lobes = lobes_near(channels_of(tissues, frame), points)
        where = Message("in_lobe", side=side, lobes=lobes)
    else:
        return None
    return Message("mask_cuts_cortex", scan=scan.name, where=where)


def _missing_csf_warning(scan: Scan, levels: GuidedLevels) -> Message | None:
    """Return a warning if a stripping has kept only GM and WM, so that tissue is taken for CSF."""
    # Gaps alone are harmless, as CSF that is almost black may be stored as zero.
    looks_like_tissue = abs(levels.csf.centre - levels.cortex.centre) < levels.cortex.centre / 2
    if looks_like_tissue and has_gaps(scan.values != 0):
        return Message("mask_has_gaps", scan=scan.name)
    return None


def _warn_if_abnormal(sample: Sample, found: list[Message]) -> Sample:
    if not found:
        return sample
    return sample.warn(Message("abnormal", scan=sample.first.name, findings=found))


def _warn_of_contrasts(sample: Sample, evidence: Evidence, tissues: Tissues) -> Sample:
    stated, seen = tissues.contrasts[0], evidence.channels[0].contrast
    sample = sample.warn(contrast_warning(sample.first, stated, seen))
    if any(
        one.levels.separation / _LEAST_SEPARATION[one.contrast] >= 1 for one in evidence.channels
    ):
        return sample
    return sample.warn(Message("no_tissue_contrast", scan=sample.first.name))


# Motion needs both signs: old or diseased WM varies as much, and coil noise brightens the air.
_MOTION_RIPPLE, _MOTION_GHOSTS = 0.06, 0.035
# In mm and in voxels. Sharp scans have up to 1 mm, and thick slices 0.6 of their own thickness.
_BLURRED_MM, _BLURRED_VOXELS = 1.35, 1.1
# No anatomical T2 has voxels this large within its slices.
_FUNCTIONAL_MM = 2.3
# Enhanced vessels are brighter than this, on a scale from CSF (0) to WM (1). In the cortex, scans
# with gadolinium had over 2 mL of them, and scans without it up to 0.2 mL, from inflowing blood.
_ENHANCED_LEVEL, _ENHANCED_ML = 1.5, 1.0


def has_ghosts(sample: Sample) -> bool:
    """Say whether the air around a T1 head is as bright as the ghosts of motion make it."""
    head = sample.head
    return head is not None and head.contrasts[0] == "t1" and head.ghosts > _MOTION_GHOSTS


def _enhanced_cortex_ml(scan: Scan, evidence: Evidence) -> float:
    """Return the volume of what is far brighter than WM, where the prior expects cortex."""
    assert evidence.prior is not None
    channel, prior = evidence.channels[0], evidence.prior
    csf, white = channel.levels.csf.centre, channel.levels.white.centre
    bright = prior.frame.indices_of(channel.image > csf + _ENHANCED_LEVEL * (white - csf))
    return np.count_nonzero(prior.parts[Part.CORTEX][*bright] > 0.5) * scan.voxel_ml


def _image_quality_warnings(sample: Sample, evidence: Evidence, ripple: float) -> Iterator[Message]:
    first, channel = sample.first, evidence.channels[0]
    blur = np.array(channel.levels.blur)
    if has_ghosts(sample) and ripple > _MOTION_RIPPLE:
        yield Message("motion", scan=first.name)
    if (blur > np.maximum(_BLURRED_MM, _BLURRED_VOXELS * np.array(first.spacing))).any():
        yield Message("blurred", scan=first.name, blur_mm=blur.max())
    if channel.contrast == "t1" and _enhanced_cortex_ml(first, evidence) > _ENHANCED_ML:
        yield Message("enhanced_vessels", scan=first.name)
    if channel.contrast in ("t2", "pd") and min(first.spacing) > _FUNCTIONAL_MM:
        yield Message("functional_volume", scan=first.name)


def with_findings(sample: Sample, evidence: Evidence, tissues: Tissues) -> Result:
    """Add the tissues, flag the cut and lesioned structures, and add the warnings."""
    first = sample.first
    assert tissues.structures is not None and first.grid.orientation is not None
    assert evidence.prior is not None
    cut = find_cut(tissues.structures.labels, first.spacing, first.grid.orientation)
    if cut.sides:
        sample = sample.warn(Message("brain_cut", scan=first.name, sides=cut.sides))
    if not any(warning.code in _EXPOSE_WHITE_MATTER for warning in sample.warnings):
        sample = sample.warn(_mask_warning(first, tissues, evidence.prior.frame, bool(cut.sides)))
    tissues = replace(tissues, cavities=_cavities(evidence, tissues), section=cut.section)
    found = list(_abnormalities(sample, evidence, tissues))
    if not (found or cut.sides or sample.given_lesions):
        found += _asymmetry(tissues)
    sample = _warn_of_contrasts(_warn_if_abnormal(sample, found), evidence, tissues)
    levels = evidence.channels[0].levels
    sample = sample.warn(_missing_csf_warning(first, levels))
    gap = abs(levels.white.centre - levels.cortex.centre) + 1e-6
    ripple = white_ripple(evidence.images[0], evidence.prior) / gap
    tissues = replace(
        tissues,
        cut=cut.structures,
        lesioned=lesioned_structures(tissues),
        levels=levels,
        ripple=ripple,
    )
    return Result.of(sample.warn(*_image_quality_warnings(sample, evidence, ripple)), tissues)
