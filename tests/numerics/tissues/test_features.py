import numpy as np

from segmic2t._numerics.tissues.features import voxel_features

Y, X = np.indices((60, 40))
WEDGE = np.abs(X - 19.5) < 4 + Y / 4
LEVELS = np.array([0.3, 0.6, 0.9])


def test_one_feature_runs_from_the_wide_end_to_the_narrow_one():
    table = voxel_features(WEDGE * 0.5, (1, 1), LEVELS, WEDGE)
    varied = table[:, table.std(axis=0) > 1e-3]
    correlations = np.corrcoef([Y[WEDGE], X[WEDGE]], varied.T)[:2, 2:]
    assert correlations[0].min() < -0.999
    assert np.abs(correlations[1]).max() < 1e-3  # Left and right are alike.


def test_features_do_not_depend_on_how_the_image_is_stored():
    image = WEDGE * np.random.default_rng(0).uniform(0.2, 1, WEDGE.shape)
    voxels = np.cumsum(WEDGE).reshape(WEDGE.shape) - 1
    plain = voxel_features(image, (1, 1), LEVELS, WEDGE)
    turned = voxel_features(image[::-1].T, (1, 1), LEVELS, WEDGE[::-1].T)
    np.testing.assert_allclose(turned, plain[voxels[::-1].T[WEDGE[::-1].T]], atol=1e-4)
