"""The training is reproducible."""

import json
from dataclasses import asdict, replace
from itertools import islice

import numpy as np
import pytest

torch = pytest.importorskip("torch", reason="no torch: install the train extra for this test")

from segmic2t._numerics.anatomy.runtime import WEIGHTS  # noqa: E402
from segmic2t._training import stages  # noqa: E402
from segmic2t._training.simulation.materials import head_loader  # noqa: E402

FIRST = stages.STAGES[0]


def log_of(stage):
    return json.loads((stages.RUNS / stage.name / stages.LOG).read_text("utf-8"))


def test_the_shipped_weights_are_those_of_the_recorded_run():
    last_of_each = {}
    for stage in stages.STAGES:
        assert log_of(stage).items() >= asdict(stage).items()
        last_of_each |= log_of(stage).get("sha256", {})
    assert stages.checksums(WEIGHTS) == last_of_each
    assert sum(path.stat().st_size for path in WEIGHTS.iterdir()) < 10e6


def test_a_rerun_from_random_weights_takes_the_recorded_first_steps(data_folder, tmp_path):
    training = stages.start_stage(FIRST, head_loader(data_folder / "anatomy"), tmp_path)
    list(islice(training.run(), 2))
    np.testing.assert_allclose(training.history, log_of(FIRST)["first_losses"][:2], rtol=1e-3)


@pytest.mark.long
def test_a_resumed_run_ends_with_the_same_weights(labelled_head, tmp_path):
    stage = replace(FIRST, steps=3, rate=0.1)
    whole, stopped, resumed = (
        stages.start_stage(stage, lambda _: labelled_head, tmp_path, side=32) for _ in range(3)
    )
    stages.run_stage(stage, whole, tmp_path / "whole")
    next(stopped.run())
    (tmp_path / "resumed").mkdir()
    stopped.save(tmp_path / "resumed" / "checkpoint.pt")
    stages.run_stage(stage, resumed, tmp_path / "resumed")
    assert resumed.history == whole.history
    for name in ("trunk.onnx", "refiner.onnx", "namer.onnx"):
        assert len({(tmp_path / run / name).read_bytes() for run in ("whole", "resumed")}) == 1

    later = stages.start_stage(replace(stage, start="whole"), None, tmp_path)
    trained, loaded = (one.network.trunk.stem.weight.detach() for one in (whole, later))
    np.testing.assert_allclose(loaded, trained, atol=1e-3)


@pytest.mark.long
def test_a_few_steps_lower_the_loss(labelled_head, tmp_path):
    stage = replace(FIRST, steps=30, rate=2e-2)
    training = stages.start_stage(stage, lambda _: labelled_head, tmp_path, side=32)
    list(training.run())
    assert np.mean(training.history[-10:]) < 0.7 * np.mean(training.history[:10])
