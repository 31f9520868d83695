import numpy as np
import pytest
from sklearn.cluster import KMeans

from segmic2t._numerics.tissues.kmeans import kmeans_centres


@pytest.mark.parametrize("classes", [2, 3, 5])
@pytest.mark.parametrize("weighted", [False, True])
def test_inertia_is_as_low_as_scikit_learns(classes, weighted):
    rng = np.random.default_rng(classes)
    values = rng.normal(rng.choice([1, 3, 4], 3000, p=[0.1, 0.5, 0.4]), 0.3)
    weights = rng.random(3000) if weighted else None
    centres = kmeans_centres(values, classes, weights)
    distances = ((values[:, None] - centres) ** 2).min(axis=1)
    reference = KMeans(classes, n_init=10, random_state=0).fit(values[:, None], None, weights)
    assert distances @ (weights if weighted else np.ones(3000)) <= reference.inertia_ * 1.0002
    assert (np.diff(centres) > 0).all()


def test_three_values_are_their_own_centres():
    assert kmeans_centres(np.repeat([1.0, 1.2, 9.0], [500, 3, 40]), 3) == pytest.approx([1, 1.2, 9])
