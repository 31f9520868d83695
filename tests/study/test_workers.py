"""Other processes: joblib's, Dask's, and one that is killed."""

import subprocess
import sys
import threading
import time

import numpy as np
import pytest
from distributed import Client, LocalCluster
from joblib import parallel_config
from sklearn.model_selection import GridSearchCV

from segmic2t import make_segmic2t
from tests.helpers import contents

LOOPBACK = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}


@pytest.fixture(scope="module")
def cluster():
    with LocalCluster(n_workers=2, threads_per_worker=1, **LOOPBACK) as cluster:
        yield cluster


def tasks_run(cluster):
    with Client(cluster) as client:
        return sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values())


def test_the_batch_gives_the_same_files_on_any_workers(cli, cluster, scans, tmp_path):
    before, results = tasks_run(cluster), []
    for n, flags in enumerate(([], ["--jobs", 2], ["--scheduler", cluster.scheduler_address])):
        assert cli("segment", *scans, "-o", tmp_path / str(n), *flags).status == 0
        results.append(contents(tmp_path / str(n)))
    assert results[0] == results[1] == results[2]
    assert tasks_run(cluster) == before + len(scans)


def test_the_batch_waits_for_a_clusters_only_worker(cli, scans, out):
    with LocalCluster(n_workers=0, threads_per_worker=1, **LOOPBACK) as late:
        threading.Timer(1, late.scale, [1]).start()
        assert (
            cli("segment", scans[0], "-o", out, "--scheduler", late.scheduler_address).status == 0
        )
        assert tasks_run(late) == 1


def test_estimators_and_searches_run_on_dask(cluster, slices, save):
    X, y = ([save(f"{k}{n}.nii", image) for n, image in enumerate(slices[k])] for k in (0, 1))
    search = GridSearchCV(make_segmic2t(), {"correct__mu": [1e-3, 1e-1]}, cv=2, n_jobs=-1)
    before = tasks_run(cluster)
    with Client(cluster), parallel_config(backend="dask"):
        labels = make_segmic2t(n_jobs=-1).predict(slices[0])
        score = search.fit(X, y).best_score_
    assert tasks_run(cluster) >= before + 4
    np.testing.assert_array_equal(labels, make_segmic2t().predict(slices[0]))
    assert score == search.set_params(n_jobs=1).fit(X, y).best_score_


def test_a_killed_batch_run_again_gives_the_same_files(cli, scans, out):
    process = subprocess.Popen([sys.executable, "-m", "segmic2t", "segment", *scans, "-o", out])
    while not ((out / "s0_T1w.json").exists() and list(out.glob(".partial*/s1*"))):
        assert process.poll() is None
        time.sleep(0.002)
    process.kill()
    process.wait()
    cli("segment", *scans, "-o", out.parent / "whole")
    whole = contents(out.parent / "whole")
    left = {name: data for name, data in contents(out).items() if not name.startswith(".")}
    assert left.items() < whole.items()
    assert cli("segment", *scans, "-o", out).status == 0
    assert contents(out) == whole
