import numpy as np
import pytest
from scipy import ndimage, signal

from segmic2t._numerics.tissues.artefacts import measure_blur


def test_a_zero_filled_image_has_the_same_blur():
    radius = np.linalg.norm(np.indices((24,) * 3) - 11.3, axis=0)
    coarse = fine = 1 + ndimage.gaussian_filter(np.float64(radius < 7), 0.8)
    for axis in range(3):
        fine = signal.resample(fine, 48, axis=axis)
    places = np.indices((20,) * 3).reshape(3, -1) + 2
    edges = np.abs(radius[*places] - 7) < 2.5
    blur = measure_blur(coarse, (1,) * 3, places, edges, ~edges)
    assert min(blur) > 0.6
    assert measure_blur(fine, (0.5,) * 3, 2 * places, edges, ~edges) == pytest.approx(blur)
