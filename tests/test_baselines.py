import numpy as np
import pytest
from scipy import optimize

from segmic2t import SegMIC2TSegmenter
from segmic2t._numerics.baselines.tvmico import TotalVariationSolver
from segmic2t.baselines import MICOSegmenter, TVMICOSegmenter
from segmic2t.datasets import add_noise_and_bias, make_bias_field, make_phantom
from tests.helpers import dice, field_error


@pytest.mark.parametrize("q", [1, 1.5, 2])
def test_micos_energy_never_rises(q, slices, volume):
    for result in MICOSegmenter(q=q, max_iter=15).solve([slices[0][0], volume]):
        assert np.diff(result.energy).max() <= 1e-9 * result.energy[0]
        assert result.energy[-1] < result.energy[0]
        assert np.isin(result.memberships, (0, 1)).all() == (q == 1)


@pytest.mark.parametrize("model", [MICOSegmenter(), MICOSegmenter(q=2), TVMICOSegmenter()])
@pytest.mark.parametrize("shape", [(150, 180), (48, 56, 44)])
def test_baselines_find_the_field_and_beat_kmeans(model, shape):
    phantom = make_phantom(shape)
    field, brain = make_bias_field(phantom.image, 40), phantom.labels > 0
    image = add_noise_and_bias(phantom.image, noise=4, field=field)
    (result,) = model.solve([image])
    assert field_error(result.bias_field, field, brain) < 0.8 * field_error(brain, field, brain)
    assert dice(phantom.labels, result.labels) > SegMIC2TSegmenter().score(
        [image], [phantom.labels]
    )
    np.testing.assert_allclose(result.memberships.sum(axis=-1), brain, atol=1e-5)


def test_total_variation_helps_in_noise(slices):
    assert TVMICOSegmenter().score(*slices) > TVMICOSegmenter(lam=0).score(*slices) + 0.005


def test_the_tv_solver_reaches_a_linear_programs_minimum():
    # On a ring, total variation is a sum of absolute differences.
    size, lam, cost = 12, 0.15, np.random.default_rng(0).random((3, 12))
    solver = TotalVariationSolver(np.full((3, size), 1 / 3), (1.0,), lam, 0.5)
    for _ in range(1500):
        u = solver.step(cost)
    step, slack = np.kron(np.eye(3), np.roll(np.eye(size), 1, 1) - np.eye(size)), np.eye(3 * size)
    best = optimize.linprog(
        np.r_[cost.ravel(), np.full(3 * size, lam)],
        A_ub=np.block([[step, -slack], [-step, -slack]]),
        b_ub=np.zeros(6 * size),
        A_eq=np.c_[np.tile(np.eye(size), 3), np.zeros((size, 3 * size))],
        b_eq=np.ones(size),
    )
    assert np.vdot(cost, u) + lam * solver.total_variation(u) == pytest.approx(best.fun, abs=1e-4)
