import sys
import time

import numpy as np
import pytest
from joblib import Memory, Parallel, delayed

from segmic2t._steps import cache


@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no flock")
@pytest.mark.parametrize("backend", ["loky", "threading"])
def test_workers_that_ask_together_compute_once(tmp_path, backend):
    def slow_double(values, log):
        with log.open("a") as file:
            file.write("called\n")
        time.sleep(0.5)
        return 2 * values

    def ask(worker):
        (tmp_path / f"ready-{worker}").touch()
        while len(list(tmp_path.glob("ready-*"))) < 2:
            time.sleep(0.01)
        return cache.call_once(tmp_path / "cache", slow_double, np.arange(3), tmp_path / "log")

    results = Parallel(2, backend=backend, timeout=120)(delayed(ask)(worker) for worker in (0, 1))
    np.testing.assert_array_equal(results, [[0, 2, 4]] * 2)
    assert (tmp_path / "log").read_text() == "called\n"


def test_another_release_computes_again(tmp_path, monkeypatch):
    calls, memory = [], Memory(tmp_path, verbose=0)
    for version in ("1", "1", "2"):
        monkeypatch.setattr(cache, "__version__", version)
        cache.call_once(memory, calls.append, 7)
    assert calls == [7, 7]


def test_the_cache_works_where_locks_cannot_be_made(tmp_path):
    (tmp_path / "segmic2t-locks").write_text("not a folder")
    calls = []
    for _ in range(2):
        cache.call_once(tmp_path, calls.append, 7)
    assert calls == [7]


def test_a_tilde_is_the_home_folder(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    monkeypatch.chdir(tmp_path)
    cache.call_once("~/cache", abs, -7)
    assert [path.name for path in tmp_path.iterdir()] == ["home"]
