import numpy as np
import pytest

from segmic2t._numerics.anatomy.exposure import find_exposed_white


@pytest.mark.parametrize("size", [0.5, 1, 2])
def test_a_cut_through_the_cortex_exposes_its_area_of_white_matter(size):
    x, y, z = np.indices((round(64 / size),) * 3) * size - 32
    radius = np.sqrt(x**2 + y**2 + z**2)
    labels = np.select([radius < 26, radius < 30], [2, 3]).astype(np.uint8)
    assert not any(find_exposed_white(np.float32(labels == 2), labels, (size,) * 3).by_side)
    labels[z > 18] = 0
    found = find_exposed_white(np.float32(labels == 2), labels, (size,) * 3)
    assert found.largest_patch == pytest.approx(np.pi * (26**2 - 18**2), rel=0.15)
    assert found.points.mean(axis=1) * size - 32 == pytest.approx([0, 0, 18], abs=3)
