from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from joblib import Parallel, cpu_count, delayed
from threadpoolctl import threadpool_info, threadpool_limits

from segmic2t import segment
from segmic2t._numerics import blocks
from segmic2t._numerics.threads import thread_count


@pytest.mark.parametrize("preset", ["adaptive", "paper"])
def test_threads_change_nothing(preset, volume, monkeypatch):
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)
    monkeypatch.setattr(blocks, "_TILE_VOXELS", 20_000)
    monkeypatch.setattr(blocks, "_SLAB_VOXELS", 20_000)
    results = []
    for count in (1, 2):
        with threadpool_limits(count):
            assert thread_count() == min(count, cpu_count())
            results.append(segment(volume, preset=preset))
    for name in ("labels", "fractions", "corrected", "bias_field"):
        np.testing.assert_array_equal(*(getattr(result, name) for result in results))


def test_workers_share_the_cores(monkeypatch):
    for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
        monkeypatch.delenv(variable, raising=False)
    counts = Parallel(2)(delayed(thread_count)() for _ in range(2))
    assert max(counts) <= max(1, cpu_count() // 2)
    with ThreadPoolExecutor(1) as pool:
        assert pool.submit(thread_count).result() == 1


def test_the_callers_blas_limit_is_restored(slices):
    with threadpool_limits(2):
        with ThreadPoolExecutor(3) as pool:
            list(pool.map(segment, slices[0]))
        assert {p["num_threads"] for p in threadpool_info() if p["user_api"] == "blas"} == {2}
