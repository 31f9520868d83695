"""The input of step 3: a sample's images on one grid, and the network's predictions for them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._numerics.anatomy.coarse import predict_on_same_grid
from .._numerics.anatomy.hippocampus import COARSEST_MM, MedialTemporal, divide_medial_temporal
from .._numerics.anatomy.prior import Prior, average, brain_cells, refine
from .._numerics.anatomy.runtime import release_memory
from .._numerics.arrays import Array, intensity_range
from .._numerics.blocks import normalise
from .._numerics.tissues.filling import fill_white_matter
from .._numerics.tissues.guided import Channel
from .._numerics.tissues.guided_levels import GuidedLevels, measure_levels
from .._numerics.tissues.lesions import LESION_WEIGHTS, find_lesions
from .._numerics.tissues.result import contrast_of_levels
from .._types.sample import Sample
from .._types.scan import Scan
from .anatomy import find_brain


@dataclass(frozen=True)
class Evidence:
    """Normalised images on the first one's grid. The fields from `prior` on need anatomy."""

    images: list[Array]
    lesions: Array | None
    prior: Prior | None = None
    contrasts: tuple[str, ...] = ()  # The contrast that the network predicts for each image.
    weights: tuple[float, ...] = ()  # Each image's weight, with 1 for the first.
    channels: tuple[Channel, ...] = ()
    fluid: Array | None = None  # Voxels that are lesion in the prior, and CSF in the images.
    medial_temporal: Sequence[MedialTemporal] = ()  # Only of a T1 with small voxels.


def plain_evidence(sample: Sample) -> Evidence:
    """Put a sample's images on the first one's voxels."""
    images = []
    for scan in sample.scans:
        values = sample.on_first(scan, scan.values)
        images.append(normalise(values, intensity_range(values), outliers=1))
    return Evidence(images, sample.given_lesions_on(sample.first))


# The largest weight of a further image. Even on the same grid, it is slightly misaligned and
# distorted differently.
_FURTHER_IMAGE_WEIGHT = 0.5


# Slices thicker than this mix all three tissues, and would move a T1's boundaries with each pose.
_THICK_MM = 2.5


def _image_weight(scan: Scan, first: Scan, first_contrast: str) -> float:
    if first_contrast == "t1" and max(scan.voxel_size) > _THICK_MM:
        return 0.0
    return _FURTHER_IMAGE_WEIGHT * min(1.0, max(first.voxel_size) / max(scan.voxel_size)) ** 2


def with_prior(sample: Sample, evidence: Evidence) -> Evidence:
    """Add the anatomical prior: the mean of the network's predictions from each image."""
    first, (image, *others) = sample.first, evidence.images
    found = find_brain(first, image, checked=sample.head is not None)
    if evidence.lesions is not None and evidence.lesions.any():
        # Fill the given lesions, so that they do not mislead the network.
        image, *others = fill_white_matter(evidence.images, evidence.lesions, found)
        found = predict_on_same_grid(found, image)
    cells, brain = brain_cells(found), found.frame.reduce((image != 0).astype(np.float32))
    priors, contrasts, coverage = (
        [refine(found, brain, cells)],
        [found.contrast],
        [np.ones(1, np.float32)],
    )
    for other in others:
        other_coarse = predict_on_same_grid(found, other)
        priors.append(refine(other_coarse, brain, cells, names=False))
        contrasts.append(other_coarse.contrast)
        coverage.append(priors[0].frame.reduce((other != 0) | (image == 0)) ** 2)
    weights = [1.0, *(_image_weight(scan, first, contrasts[0]) for scan in sample.scans[1:])]
    for_parts = [weight * share for weight, share in zip(weights, coverage, strict=True)]
    for_lesions = [
        LESION_WEIGHTS[predicted] * share
        for predicted, share in zip(contrasts, coverage, strict=True)
    ]
    prior = average(priors, for_parts, for_lesions)
    return replace(evidence, prior=prior, contrasts=tuple(contrasts), weights=tuple(weights))


def _contrast(predicted: str, levels: GuidedLevels) -> str:
    """Return the predicted contrast, but tell PD from T2 and FLAIR by the brightness of CSF."""
    measured = contrast_of_levels(levels.csf.centre, levels.cortex.centre, levels.white.centre)
    is_pd_without_fluid = predicted == "pd" and measured == "flair"
    return measured if is_pd_without_fluid or {predicted, measured} == {"t2", "pd"} else predicted


def _medial_temporal(channel: Channel, prior: Prior) -> list[MedialTemporal]:
    levels = channel.levels
    ordered = levels.csf.centre, levels.cortex.centre, levels.white.centre
    shows_tissues = levels.separation >= 1 and levels.csf.centre < levels.cortex.centre
    if channel.contrast == "t1" and shows_tissues and max(prior.frame.spacing) <= COARSEST_MM:
        return divide_medial_temporal(channel.image, ordered, prior)
    return []


def with_levels(evidence: Evidence) -> Evidence:
    """Add each image's levels under the prior, and the lesions unless they were given."""
    prior, channels = evidence.prior, []
    assert prior is not None
    for image, predicted, weight in zip(
        evidence.images, evidence.contrasts, evidence.weights, strict=True
    ):
        levels = measure_levels(image, prior, evidence.lesions)
        channels.append(Channel(image, _contrast(predicted, levels), levels, weight))
    fine = _medial_temporal(channels[0], prior)
    release_memory()  # No network is needed after this.
    evidence = replace(evidence, channels=tuple(channels), medial_temporal=fine)
    if evidence.lesions is not None:
        return evidence
    lesions, fluid = find_lesions(channels, prior)
    return replace(evidence, lesions=lesions, fluid=fluid)
