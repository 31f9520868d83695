"""What step 3 goes by: a sample's images on one grid, and what the network reads in them."""

from dataclasses import dataclass, replace

import numpy as np

from .._numerics.anatomy.prior import Prior, average, brain_cells, refine
from .._numerics.anatomy.runtime import release_memory
from .._numerics.anatomy.survey import survey_on
from .._numerics.arrays import Array, intensity_range
from .._numerics.blocks import normalise
from .._numerics.tissues.filling import fill_white_matter
from .._numerics.tissues.guided import Channel
from .._numerics.tissues.guided_levels import GuidedLevels, measure_levels
from .._numerics.tissues.lesions import PLAINNESS, find_lesions
from .._numerics.tissues.result import contrast_of_levels
from .._types.sample import Sample
from .._types.scan import Scan
from .anatomy import find_brain


@dataclass(frozen=True)
class Evidence:
    """Normalised images on the first one's voxels; with anatomy, also the rest."""

    images: list[Array]
    lesions: Array | None
    prior: Prior | None = None
    votes: tuple[str, ...] = ()  # The contrast that the network sees in each.
    sharpness: tuple[float, ...] = ()
    channels: tuple[Channel, ...] = ()
    fluid: Array | None = None  # What the prior takes for a lesion, and the images show as CSF.


def plain_evidence(sample: Sample) -> Evidence:
    """Put a sample's images on the first one's voxels."""
    images = []
    for scan in sample.scans:
        values = sample.on_first(scan, scan.values)
        images.append(normalise(values, intensity_range(values), outliers=1))
    return Evidence(images, sample.drawn_on(sample.first))


# Even on the same grid, a further image is a little out of place and differently distorted.
FURTHER = 0.5


# Slices thicker than this mix all three tissues, and would move a T1's boundaries with each pose.
_THICK_MM = 2.5


def _sharpness(scan: Scan, first: Scan, first_contrast: str) -> float:
    if first_contrast == "t1" and max(scan.voxel_size) > _THICK_MM:
        return 0.0
    return FURTHER * min(1.0, max(first.voxel_size) / max(scan.voxel_size)) ** 2


def with_prior(sample: Sample, evidence: Evidence) -> Evidence:
    """Add the anatomical prior: the mean of the network's predictions from each image."""
    first, (image, *others) = sample.first, evidence.images
    found = find_brain(first, image, judged=sample.head is not None)
    if evidence.lesions is not None and evidence.lesions.any():
        # The network need not guess at what is known.
        image, *others = fill_white_matter(evidence.images, evidence.lesions, found)
        found = survey_on(found, image)
    cells, brain = brain_cells(found), found.frame.reduce((image != 0).astype(np.float32))
    priors, votes, seen = [refine(found, brain, cells)], [found.contrast], [np.ones(1, np.float32)]
    for other in others:
        also = survey_on(found, other)
        priors.append(refine(also, brain, cells, names=False))
        votes.append(also.contrast)
        seen.append(priors[0].frame.reduce((other != 0) | (image == 0)) ** 2)
    sharpness = [1.0, *(_sharpness(scan, first, votes[0]) for scan in sample.scans[1:])]
    for_parts = [weight * share for weight, share in zip(sharpness, seen, strict=True)]
    for_lesions = [PLAINNESS[vote] * share for vote, share in zip(votes, seen, strict=True)]
    prior = average(priors, for_parts, for_lesions)
    return replace(evidence, prior=prior, votes=tuple(votes), sharpness=tuple(sharpness))


def _contrast(vote: str, levels: GuidedLevels) -> str:
    """T2 and PD shade into each other, and the brightness of CSF parts them best."""
    measured = contrast_of_levels(levels.csf.centre, levels.cortex.centre, levels.white.centre)
    return measured if {vote, measured} == {"t2", "pd"} else vote


def with_levels(evidence: Evidence) -> Evidence:
    """Add each image's levels under the prior, and the lesions unless they were given."""
    prior, channels = evidence.prior, []
    assert prior is not None
    release_memory()  # The network is done.
    for image, vote, sharpness in zip(
        evidence.images, evidence.votes, evidence.sharpness, strict=True
    ):
        levels = measure_levels(image, prior, evidence.lesions)
        channels.append(Channel(image, _contrast(vote, levels), levels, sharpness))
    evidence = replace(evidence, channels=tuple(channels))
    if evidence.lesions is not None:
        return evidence
    lesions, fluid = find_lesions(channels, prior)
    return replace(evidence, lesions=lesions, fluid=fluid)
