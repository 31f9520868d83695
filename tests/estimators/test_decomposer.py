import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn.model_selection import GridSearchCV

from segmic2t import CartoonTextureDecomposer, make_segmic2t
from segmic2t._steps import decomposition as decomposer


@given(
    shape=st.lists(st.integers(7, 14), min_size=2, max_size=3),
    seed=st.integers(0, 1000),
    exponent=st.integers(-12, 12),
    method=st.sampled_from(["buades", "nlm"]),
)
def test_cartoon_plus_texture_is_the_input(shape, seed, exponent, method):
    rng = np.random.default_rng(seed)
    image = rng.random(shape) * (rng.random(shape) < 0.9) * 10.0**exponent
    (pair,) = CartoonTextureDecomposer(method=method).transform([image])
    np.testing.assert_allclose(pair.sum(axis=-1), image, rtol=1e-9)
    np.testing.assert_array_equal(pair[..., 0] > 0, image > 0)


@pytest.mark.parametrize("method", ["buades", "nlm"])
def test_a_flat_image_has_no_texture(method):
    pair = CartoonTextureDecomposer(method=method).transform(np.full((1, 20, 20), 7.0))
    np.testing.assert_allclose(pair[..., 1], 0, atol=1e-5)


def test_memory_decomposes_each_image_once_in_a_search(slices, tmp_path, monkeypatch):
    calls, compute = [], decomposer.compute_cartoon
    monkeypatch.setattr(decomposer, "compute_cartoon", lambda *a: calls.append(1) or compute(*a))
    grid = {"correct__mu": [1e-3, 1e-1]}
    cached = GridSearchCV(make_segmic2t(memory=tmp_path), grid, cv=2).fit(*slices)
    assert len(calls) == len(slices[0])
    assert cached.best_score_ == GridSearchCV(make_segmic2t(), grid, cv=2).fit(*slices).best_score_
    calls.clear()
    make_segmic2t(memory=tmp_path).set_params(decompose__strength=2).predict(slices[0])
    assert len(calls) == len(slices[0])
