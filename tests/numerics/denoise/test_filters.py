import numpy as np
import pytest
from scipy import ndimage

from segmic2t._numerics import blocks
from segmic2t._numerics.denoise import nonlocal_means
from segmic2t._numerics.denoise.decomposition import buades_cartoon, compute_cartoon
from segmic2t._numerics.denoise.noise import estimate_noise
from segmic2t.datasets import add_noise_and_bias, make_phantom


@pytest.mark.parametrize("shape", [(181, 217), (110, 130, 100)])
@pytest.mark.parametrize("noise", [0, 3, 9])
def test_the_noise_estimate_finds_the_known_level(shape, noise):
    image = add_noise_and_bias(make_phantom(shape).image, noise=noise, reference=100)
    # Fine anatomy reads as a little noise: under 0.5 % of white matter.
    assert compute_cartoon(image, (1,) * len(shape), "nlm", 0.7, 0)[1] == pytest.approx(
        noise, rel=0.08, abs=0.75
    )


def test_buades_smooths_texture_and_keeps_an_edge():
    edge = np.repeat([0.3, 0.9], 20)[None] * np.ones((40, 1), np.float32)
    checks = 0.02 * (-1) ** np.indices(edge.shape).sum(axis=0)
    np.testing.assert_allclose(buades_cartoon(edge, (1, 1), 0.7), edge, atol=0.05)
    cartoon = buades_cartoon(edge + checks, (1, 1), 0.7)
    np.testing.assert_allclose(cartoon[5:-5, 5:14], 0.3, atol=0.002)


@pytest.mark.parametrize("method", ["buades", "nlm"])
def test_the_background_does_not_darken_the_rim(method):
    disc = np.hypot(*(np.indices((120, 120)) - 60)) < 55
    image = (100 + np.random.default_rng(0).normal(0, 5, disc.shape)) * disc
    cartoon = compute_cartoon(image, (1, 1), method, 0.7, 1)[0]
    rim = cartoon[disc & ~ndimage.binary_erosion(disc)]
    assert rim.mean() == pytest.approx(100, abs=1)
    assert rim.std() < 4
    assert not cartoon[~disc].any()


@pytest.mark.parametrize("method", ["buades", "nlm"])
def test_thick_slices_are_not_mixed(method):
    levels = 100 + 4.0 * (np.arange(8) % 2)
    image = levels + np.random.default_rng(0).normal(0, 5, (60, 60, 8))
    thick, thin = (compute_cartoon(image, (1, 1, z), method, 0.7, 1)[0] for z in (6, 1))
    np.testing.assert_allclose(thick.mean(axis=(0, 1)), levels, atol=0.4)
    assert np.abs(thin.mean(axis=(0, 1)) - levels).max() > 1


def test_nonlocal_means_matches_its_definition():
    rng, sigma, tap = np.random.default_rng(0), 0.05, nonlocal_means.GUIDE_TAP
    image = rng.normal(0.5, sigma, (15, 15)).astype(np.float32)
    kernel = np.outer(*[[tap, 1 - 2 * tap, tap]] * 2)
    guide = ndimage.correlate(image, kernel)
    patches = np.lib.stride_tricks.sliding_window_view(guide, (3, 3))[4:9, 4:9]
    distance = ((patches - patches[2, 2]) ** 2).mean(axis=(2, 3))
    halfway = nonlocal_means.TOLERANCE * 2 * sigma**2 * (kernel**2).sum()
    weights = 1 / (1 / nonlocal_means.NEIGHBOUR_WEIGHT + (distance / halfway) ** 2)
    weights[2, 2] = 1
    weights[::4, ::4] = 0  # The corners lie outside the ball.
    step = nonlocal_means._averaging_step(image, nonlocal_means.make_neighbourhood((1, 1)), sigma)
    assert image[7, 7] + step[7, 7] == pytest.approx(np.average(image[5:10, 5:10], weights=weights))


@pytest.mark.parametrize("method", ["buades", "nlm"])
def test_tiles_leave_no_seams(method, volume, monkeypatch):
    whole = compute_cartoon(volume, (1, 1, 1.4), method, 0.7, 1)[0]
    monkeypatch.setattr(blocks, "_TILE_VOXELS", 3000)
    np.testing.assert_allclose(compute_cartoon(volume, (1, 1, 1.4), method, 0.7, 1)[0], whole, 1e-5)


@pytest.mark.parametrize(("factor", "lag"), [(1, 1), (2, 2), (3, 3)])
def test_noise_that_interpolation_has_smoothed_is_found_and_removed(factor, lag):
    clean = np.full((50, 50, 30), 100.0)
    noise = ndimage.zoom(np.random.default_rng(0).normal(0, 5, clean.shape), (factor, factor, 1))
    spacing = (1 / factor, 1 / factor, 1)
    assert estimate_noise(100 + noise, spacing).lags == (lag, lag, 1)
    cartoon, level = compute_cartoon(100 + noise, spacing, "nlm", 0.7, 1)
    assert level == pytest.approx(noise.std(), rel=0.1)
    assert cartoon.std() < 0.45 * noise.std()
