import numpy as np
import pytest

from benchmarks.common.deformation import deformed, displacement, exchange, true_change


def test_a_ball_shrinks_by_the_given_share_and_the_far_field_stays():
    spacing = (1.0, 1.0, 1.5)
    places = (np.indices((48, 48, 32)).T - (23.5, 23.5, 15.5)) * spacing
    radius = np.linalg.norm(places, axis=-1).T
    ball = 0.5 - 0.5 * np.tanh(radius - 10)
    shifts = displacement(exchange(ball, (radius > 13) * 1.0, -0.1, spacing), spacing)
    expected = -0.1 * np.average(ball, weights=ball)  # Its soft border shrinks less.
    assert true_change(ball, shifts) == pytest.approx(expected, rel=0.05)
    after = deformed(1 + ball, shifts) - 1
    assert after.sum() / ball.sum() - 1 == pytest.approx(true_change(ball, shifts), abs=1e-3)
    assert np.abs(shifts[:, radius > 28]).max() < 0.01
