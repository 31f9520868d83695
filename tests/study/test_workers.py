"""Other processes: joblib's, Dask's, and one that is killed."""

import os
import signal
import subprocess
import sys
import threading
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
import psutil
import pytest
from distributed import Client, LocalCluster
from joblib import parallel_config
from sklearn.model_selection import GridSearchCV

from segmic2t import make_segmic2t
from segmic2t._study import workers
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


@pytest.mark.long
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
    while not ((out / "s0_T1w.json").exists() and list(out.glob(".partial*/*.part"))):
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


@pytest.fixture
def trap(scans, slices):
    """Make the second scan a pipe, and kill whichever process opens it to read the scan."""
    if not hasattr(os, "mkfifo"):
        pytest.skip("no named pipes here")
    scans[1], victims = scans[1].with_name("s1.npy"), []
    os.mkfifo(scans[1])

    def kill_the_reader():
        with scans[1].open("wb"):
            while not victims:
                for child in psutil.Process().children(recursive=True):
                    with suppress(OSError, psutil.Error):
                        if scans[1] in map(Path.readlink, Path(f"/proc/{child.pid}/fd").iterdir()):
                            victims.append(child)
                            child.send_signal(signal.SIGKILL)
            scans[1].unlink()
            np.save(scans[1], slices[0][1])

    if not Path("/proc/self/fd").is_dir():
        pytest.skip("no /proc to find the reader by")
    threading.Thread(target=kill_the_reader, daemon=True).start()


def check_that_only_that_scan_fails(cli, scans, out, *flags):
    run = cli("segment", *scans, "-o", out, *flags)
    assert run.status == 1
    assert "2 segmented, 0 skipped, 1 failed" in run.out
    assert f"error: {scans[1]}: its worker was killed" in run.err
    assert "1 segmented, 2 skipped, 0 failed" in cli("segment", *scans, "-o", out).out


@pytest.mark.usefixtures("trap")
def test_a_killed_process_fails_its_scan_alone(cli, scans, out):
    check_that_only_that_scan_fails(cli, scans, out, "--jobs", 2)


@pytest.mark.usefixtures("trap")
def test_a_killed_dask_worker_fails_its_scan_alone(cli, cluster, scans, out):
    check_that_only_that_scan_fails(cli, scans, out, "--scheduler", cluster.scheduler_address)


@pytest.mark.usefixtures("trap")
def test_a_cluster_that_loses_its_only_worker_does_not_hang(cli, scans, out, monkeypatch):
    monkeypatch.setattr(workers, "WORKER_WAIT_SECONDS", 1)
    with LocalCluster(n_workers=0, **LOOPBACK) as empty:
        command = [sys.executable, "-m", "distributed.cli.dask_worker", empty.scheduler_address]
        flags = ["--no-nanny", "--no-dashboard", "--nthreads=1", "--host=127.0.0.1"]
        with subprocess.Popen(command + flags) as worker:
            run = cli("segment", scans[1], "-o", out, "--scheduler", empty.scheduler_address)
            worker.kill()
    assert run.status == 1
    assert f"{scans[1]}: the cluster has lost its workers" in run.err
