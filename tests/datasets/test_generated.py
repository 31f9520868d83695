import numpy as np
import pytest
from scipy import ndimage, stats

from segmic2t.datasets import add_noise_and_bias, make_bias_field, make_phantom


@pytest.mark.parametrize("shape", [(181, 217), (64, 72, 60)])
def test_the_phantom_is_a_folded_brain_with_partial_volume(shape):
    phantom = make_phantom(shape)
    brain = phantom.labels > 0
    np.testing.assert_allclose(phantom.fractions.sum(axis=-1), brain, atol=1e-6)
    np.testing.assert_array_equal(phantom.image > 0, brain)
    assert np.bincount(phantom.labels[brain])[1:].min() > 0.08 * brain.sum()
    assert (phantom.fractions.max(axis=-1)[brain] < 0.9).mean() > 0.1

    def surface(mask):
        return np.count_nonzero(mask & ~ndimage.binary_erosion(mask))

    assert surface(phantom.labels == 3) > 1.2 * surface(brain)
    np.testing.assert_array_equal(make_phantom(shape).image, phantom.image)
    assert (make_phantom(shape, random_state=1).labels != phantom.labels).mean() > 0.05


@pytest.mark.parametrize("kind", ["smooth", "centre"])
def test_a_field_spans_its_level_in_the_brain(kind, phantom):
    field = make_bias_field(phantom.labels, 40, kind=kind)[phantom.labels > 0]
    assert (field.min(), field.max()) == pytest.approx((0.8, 1.2))


def test_noise_is_rician_relative_to_the_brightest_tissue():
    phantom = make_phantom()
    noisy = add_noise_and_bias(phantom.image, noise=20)
    np.testing.assert_array_equal(noisy > 0, phantom.image > 0)
    fluid = noisy[phantom.fractions[..., 0] > 0.999]
    assert stats.kstest(fluid, stats.rice(45 / 30, scale=30).cdf).pvalue > 0.01
    assert stats.kstest(fluid, stats.norm(45, 30).cdf).pvalue < 0.01


def test_invalid_arguments_are_named(phantom):
    with pytest.raises(ValueError, match=r"got \(50,\)"):
        make_phantom((50,))
    with pytest.raises(ValueError, match=r"noise must .* got -1"):
        add_noise_and_bias(phantom.image, noise=-1)
    with pytest.raises(ValueError, match="either field or bias"):
        add_noise_and_bias(phantom.image, bias=20, field=phantom.image)
