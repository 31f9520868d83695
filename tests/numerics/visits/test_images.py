import numpy as np
from scipy import ndimage

from segmic2t._numerics.visits.images import quadratic_spline


def test_the_spline_is_scipys():
    rng = np.random.default_rng(0)
    image = np.float32(rng.normal(size=(5, 6, 7)))
    points = np.float32(rng.uniform(0, [4, 5, 6], (20_000, 3)).T)
    expected = ndimage.map_coordinates(image, points, order=2, mode="nearest", prefilter=False)
    found = quadratic_spline(np.pad(image, 1, "edge"), points)
    np.testing.assert_allclose(found, expected, atol=1e-5)
