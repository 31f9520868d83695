"""The tissue fractions, term by term, on single voxels whose answer follows from the formula."""

from dataclasses import replace

import numpy as np
import pytest

from segmic2t._names import Part
from segmic2t._numerics.anatomy.prior import Prior
from segmic2t._numerics.space.frame import Frame
from segmic2t._numerics.tissues.constants import FractionConstants, fraction_constants
from segmic2t._numerics.tissues.guided import (
    Channel,
    Observation,
    PriorShares,
    guided_tissues,
    mix_tissues,
)
from segmic2t._numerics.tissues.guided_levels import GuidedLevels, Level

CSF, CORTEX, WHITE, SPREAD = 0.2, 0.6, 1.0, 0.04
NOISE = (SPREAD / (CORTEX - CSF)) ** 2  # The variance of a measured share of CSF.
CENTRES = (Level(centre, SPREAD) for centre in (CSF, CORTEX, 0.8, WHITE))
LEVELS = GuidedLevels(*CENTRES, CORTEX, WHITE, (0.5,) * 3, None, None, None)
# With these and a large weight, the image alone decides. Each test turns one term on.
PLAIN = FractionConstants(*[0.0] * len(FractionConstants._fields))._replace(
    vessel_power=1e3, vessel_from=0.05, vessel_width=0.3, non_brain_from=0.99
)


def mixed(
    values, constants=PLAIN, contrast="t1", weights=(1e6,), prior_weight=1, offsets=(0, 0), **prior
):
    shares = {"non_brain": 0, "csf": 0.5, "white": 0, "deep": 0, "ventricles": 0} | prior
    values, one = np.atleast_1d(values), np.ones(1)
    images = [
        Observation(Channel(None, contrast, LEVELS), value * one, CORTEX * one, offsets, weight)
        for value, weight in zip(values, weights, strict=True)
    ]
    p = PriorShares(**{name: share * one for name, share in shares.items()})
    return np.ravel(mix_tissues(p, images, prior_weight, constants))


def least_squares(prior, *measured):
    """Solve for one share, from a prior and pairs of a measurement and its variance."""
    targets, variances = np.transpose([(prior, prior * (1 - prior)), *measured])
    return np.linalg.lstsq(variances[:, None] ** -0.5, targets * variances**-0.5)[0].item()


def test_without_any_variance_the_fractions_are_a_linear_mix():
    assert mixed(0.3) == pytest.approx([0.75, 0.25, 0], abs=1e-4)
    assert mixed(0.9, csf=0, white=0.5) == pytest.approx([0, 0.25, 0.75], abs=1e-4)


# Each: the constant, the voxel's intensity, its prior, the share that is measured and its variance.
CSF_TERMS = [
    ({}, 0.3, {"csf": 0.01}, 0.75, 0),
    ({"vessel_power": 4}, 0.5, {"csf": 0.8}, 0.25, 0.8**4),
    ({"wall_variance": 0.2}, 0.5, {"csf": 0.5, "ventricles": 1}, 0.25, 0.2),
    ({"plexus_variance": 3}, 0.5, {"csf": 0.9, "ventricles": 1}, 0.25, 3 * 0.8**4),
    ({"horn_variance": 0.05}, 0.3, {"csf": 0.1, "ventricles": 1}, 0.75, 0.05),
]


@pytest.mark.parametrize(("constant", "value", "prior", "share", "variance"), CSF_TERMS)
def test_each_variance_of_csf(constant, value, prior, share, variance):
    expected = least_squares(prior["csf"], (share, variance + NOISE))
    assert mixed(value, PLAIN._replace(**constant), weights=[1], **prior)[0] == pytest.approx(
        expected, abs=1e-3
    )


WHITE_TERMS = [
    ({}, {}, 0),
    ({"white_variance": 0.1}, {}, 0.1 * 0.4**2),
    ({"deep_noise": 20}, {"deep": 0.5}, 10 * SPREAD**2),
    ({"mixed_dura": 0.5}, {"non_brain": 0.2}, 0.5 * CORTEX**2 * 0.2 * 0.8),
    ({"mixed_wall": 2}, {"csf": 0.2, "ventricles": 1}, 2 * 0.4**2 * 0.2 * 0.8),
]


@pytest.mark.parametrize(("constant", "prior", "variance"), WHITE_TERMS)
def test_each_variance_of_white_matter(constant, prior, variance):
    csf, _, white = mixed(
        0.9, PLAIN._replace(**constant), weights=[1], **{"csf": 0, "white": 0.3} | prior
    )
    assert white / (1 - csf) == pytest.approx(
        least_squares(0.3, (0.75, (variance + SPREAD**2) / 0.4**2))
    )


def test_more_csf_than_expected_is_believed_in_a_sulcus():
    assert mixed(0.2, PLAIN._replace(vessel_power=1), weights=[1], csf=0.6)[0] > 0.98


def test_less_csf_than_expected_means_little_outside_a_t1():
    for ventricles in (0, 1):
        found = mixed(0.5, contrast="flair", weights=[1], ventricles=ventricles)[0]
        assert found == pytest.approx(least_squares(0.5, (0.25, 1 + NOISE)), abs=1e-3)


def test_pia_raises_the_level_of_the_sulci_and_not_of_the_ventricles():
    constants = PLAIN._replace(pia=0.25)
    assert mixed(0.45, constants)[0] == pytest.approx(0.5, abs=1e-3)
    assert mixed(0.4, constants, ventricles=1)[0] == pytest.approx(0.5, abs=1e-3)


# Each: the constant, the regional offsets, and the intensity that is then half WM.
WHITE_SURFACES = [
    ({"csf_in_cortex": 0.1}, (0, 0), 0.82),
    ({"grey_in_white": 0.1}, (0, 0), 0.76),
    ({"regional_cortex": 0.5}, (0.2, 0), 0.85),
    ({}, (0, -0.06), 0.77),
]


@pytest.mark.parametrize(("constant", "offsets", "value"), WHITE_SURFACES)
def test_each_correction_moves_the_white_surface(constant, offsets, value):
    _, grey, white = mixed(value, PLAIN._replace(**constant), offsets=offsets, csf=0, white=0.5)
    assert white == pytest.approx(grey, abs=1e-3)


def test_where_white_matter_meets_csf_their_two_levels_are_mixed():
    assert mixed(0.6, white=1, ventricles=1)[0] == pytest.approx(0.5, abs=1e-3)


def test_a_share_within_the_margin_is_pure():
    constants = PLAIN._replace(margin=0.1)
    assert mixed(0.57, constants) == pytest.approx([0, 1, 0])
    assert mixed(0.32, constants)[0] == pytest.approx(0.75, abs=1e-3)
    assert mixed(0.88, constants, csf=0, white=0.5)[2] == pytest.approx(0.75, abs=1e-3)


def test_what_is_brighter_than_any_tissue_that_may_be_there_is_a_vessel():
    assert [mixed(value)[0] for value in (0.62, 0.76, 1)] == pytest.approx([0, 0.5, 1], abs=1e-3)
    assert mixed(0.96, csf=0.25)[0] == pytest.approx(0.5, abs=1e-3)


def test_dura_counts_as_csf_whatever_its_intensity():
    constants = PLAIN._replace(non_brain_from=0.6)
    found = [mixed(CORTEX, constants, non_brain=share)[0] for share in (0.5, 0.8, 1)]
    assert found == pytest.approx([0, 0.5, 1], abs=1e-3)


def test_images_count_by_their_weights_and_the_prior_by_its_own():
    found = mixed([0.3, 0.4], weights=[0.1, 0.05], prior_weight=2, csf=0.3)[0]
    assert found == pytest.approx(least_squares(0.3, (0.75, 0.4), (0.5, 0.8)), abs=1e-3)


def cube(share_of_white=0.0):
    """Return a cube of cortex at 1 mm, with a prior that is as likely to be CSF."""
    frame = Frame.over((16,) * 3, (1.0,) * 3, ((0, 1), (1, 1), (2, 1)))
    zeros, parts = np.zeros(frame.shape, np.float32), np.zeros((len(Part), *frame.shape), "f4")
    parts[Part.SULCAL_CSF], parts[Part.CEREBRAL_WM] = 0.3, 0.7 * share_of_white
    parts[Part.CORTEX] = 0.7 * (1 - share_of_white)
    offsets = np.zeros((2, *frame.shape), np.float32)
    levels = replace(LEVELS, offsets=offsets, offset_frame=frame, nuclei=zeros[None])
    prior = Prior(frame, zeros + 1, parts, zeros - 9, zeros, zeros, ())
    return np.full((16,) * 3, CORTEX, np.float32), levels, prior


def fractions_of(image, levels, prior, lesions=False):
    lesions = np.broadcast_to(lesions, image.shape).copy()
    return guided_tissues([Channel(image, "t1", levels)], prior, lesions, 1.0)[1]


def test_a_regional_offset_moves_the_white_surface_and_not_the_pial_one():
    image, levels, prior = cube(share_of_white=0.3)
    image[:8], image[8:] = 0.45, 0.8
    plain = fractions_of(image, levels, prior)
    for tissue in (0, 1):
        offsets = np.zeros_like(levels.offsets)
        offsets[tissue] = 0.1
        found = fractions_of(image, replace(levels, offsets=offsets), prior)
        np.testing.assert_array_equal(found[0, :8], plain[0, :8])
        assert (found[2, 8:] < plain[2, 8:] - 0.02).all()


def test_a_bright_nucleus_stays_grey_matter():
    image, levels, prior = cube(share_of_white=0.3)
    prior.parts[[Part.DEEP_NUCLEI, Part.CORTEX]] = prior.parts[[Part.CORTEX, Part.DEEP_NUCLEI]]
    levels.nuclei[:] = 0.04
    assert fractions_of(image + 0.24, levels, prior)[2].max() < 0.2
    assert fractions_of(image + 0.38, levels, prior)[2].min() > 0.5


def test_in_a_lesion_the_prior_decides():
    image, levels, prior = cube()
    margin = fraction_constants().margin
    csf = fractions_of(image / 3, levels, prior, lesions=True)[0]
    assert csf == pytest.approx((0.3 - margin) / (1 - 2 * margin), abs=1e-3)
