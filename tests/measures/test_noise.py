"""The limits of noise, and the judgement that allows for the number of regions."""

import numpy as np
import pytest
from scipy import stats

from segmic2t._measures import MEASURES, columns_of
from segmic2t._measures.noise import beyond_noise_adjusted, noise_limit

COLUMNS = columns_of(MEASURES[name] for name in ("structures", "parcels", "thickness", "surfaces"))


def test_every_measure_of_a_fine_t1_has_a_limit_and_thick_slices_have_none():
    for column in (one for one in COLUMNS.values() if one.of_brain):
        for voxel_mm in (1.0, 2.0):
            assert 0 < noise_limit(column, 100, "t1", voxel_mm, True) < 50
        assert noise_limit(column, 100, "t1", 3.0, True) is None
    assert noise_limit(COLUMNS["Brain-Stem"], 100, "flair", 1.0, True) is None


def test_one_rescan_in_twenty_shows_any_change_among_many_regions():
    ratios = stats.t.rvs(5, size=(2000, 200), random_state=0) / stats.t.ppf(0.975, 5)
    alarms = [any(beyond_noise_adjusted(one, degrees_of_freedom=5)) for one in ratios]
    assert np.mean(alarms) == pytest.approx(0.05, abs=0.012)
    assert beyond_noise_adjusted([0.1, -9, 1.05, 8], degrees_of_freedom=5) == [
        False,
        True,
        False,
        True,
    ]
    assert beyond_noise_adjusted([]) == []
