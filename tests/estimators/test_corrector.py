import numpy as np
import pytest
from sklearn.exceptions import ConvergenceWarning

from segmic2t import CartoonTextureDecomposer, MIC2TCorrector, make_segmic2t
from segmic2t.datasets import add_noise_and_bias, make_bias_field, make_phantom
from tests.helpers import assert_same_labels, field_error


@pytest.fixture(scope="module")
def pairs(slices):
    return CartoonTextureDecomposer().transform(slices[0][:2])


@pytest.mark.parametrize("classes", [2, 3, 5])
@pytest.mark.parametrize("basis", ["legendre", "bspline"])
@pytest.mark.parametrize("field_fit", ["admm", "pure"])
def test_the_solution_is_consistent(classes, basis, field_fit, pairs):
    found = MIC2TCorrector(n_classes=classes, basis=basis, field_fit=field_fit).solve(pairs)[0]
    image = pairs[0].sum(axis=-1)
    brain = image != 0
    assert found.bias_field[brain].mean() == pytest.approx(1, abs=1e-5)
    assert found.bias_field[brain].min() > 0
    assert (np.diff(found.intensities) >= 0).all()
    assert found.memberships.min() >= 0
    np.testing.assert_allclose(found.memberships.sum(axis=-1), brain, atol=1e-5)
    np.testing.assert_allclose(found.memberships @ found.intensities, found.corrected, atol=1e-2)
    assert found.corrected[brain].mean() == pytest.approx(image[brain].mean(), rel=0.05)
    assert len(found.history.objective) == 30


@pytest.mark.parametrize("jobs", [1, 2])
def test_tol_stops_early_or_warns(jobs, pairs):
    change = MIC2TCorrector(tol=5e-3, max_iter=200).solve(pairs)[0].history.change
    assert change[-1] < 5e-3 <= change[:-1].min()
    with pytest.warns(ConvergenceWarning, match=r"X\[\d\].*tol=1e-09") as caught:
        MIC2TCorrector(tol=1e-9, max_iter=3, n_jobs=jobs).transform(pairs)
    assert len(caught) == 2


@pytest.mark.parametrize("shape", [(150, 180), (56, 64, 52)])
@pytest.mark.parametrize(
    ("kind", "bias", "basis"),
    [("smooth", 0, "bspline"), ("smooth", 40, "legendre"), ("centre", 60, "bspline")],
)
def test_pure_tissue_recovers_a_known_field(shape, kind, bias, basis):
    clean = make_phantom(shape, random_state=1).image
    field = make_bias_field(clean, bias, kind=kind, random_state=2)
    pipeline = make_segmic2t().set_params(correct__basis=basis)
    pair = pipeline["decompose"].transform([add_noise_and_bias(clean, noise=5, field=field)])
    assert field_error(pipeline["correct"].solve(pair)[0].bias_field, field, clean > 0) < 0.015


def test_a_fit_on_a_sample_stands_for_the_fit_on_every_voxel(volume):
    pipeline = make_segmic2t("paper")
    (every,) = pipeline.set_params(correct__max_samples=None).predict([volume])
    (sampled,) = pipeline.set_params(correct__max_samples=15_000).predict([volume])
    assert_same_labels(sampled, every, 0.015)
