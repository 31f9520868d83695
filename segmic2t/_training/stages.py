"""The stages of the training, and how one of them is run."""

import hashlib
import json
from collections.abc import Callable
from dataclasses import asdict, dataclass
from pathlib import Path

import numpy as np
import torch
from torch import Tensor, nn

from .curriculum import BASE_RATES, Curriculum
from .examples import Examples, Pairs
from .loop import Losses, Training
from .losses import anatomy_losses, hippocampus_losses
from .network.export import load_network, save_network
from .network.model import AnatomyNetwork, HippocampusNetwork
from .simulation.materials import Head
from .simulation.medial_temporal import region_loader
from .simulation.sampler import Sampler

#: The file in which a finished stage records its settings, its hours and its first losses.
LOG = "training.json"
#: The folders of the project's own run.
RUNS = Path(__file__).with_name("runs")
_PATCH_SIDE, _CUBE_SIDE = 64, 40  # In voxels of 2 mm, and of 1 mm.
_STEPS_BETWEEN_SAVES = 100
_LOGGED_STEPS = 5


@dataclass(frozen=True)
class Stage:
    """A run of up to two hours. It starts from random weights, or from an earlier stage."""

    name: str
    seed: int
    steps: int
    rate: float
    decay_steps: int
    start: str | None = None
    curriculum: Curriculum = BASE_RATES


STAGES = (
    Stage("anatomy-1", seed=1, steps=2800, rate=6e-3, decay_steps=0),
    Stage(
        "anatomy-2",
        seed=2,
        steps=4000,
        rate=6e-3,
        decay_steps=1600,
        start="anatomy-1",
        curriculum=Curriculum(artefacts=3, collections=3),
    ),
    Stage(
        "anatomy-3",
        seed=3,
        steps=4200,
        rate=4e-3,
        decay_steps=3400,
        start="anatomy-2",
        curriculum=Curriculum(artefacts=1.7, collections=3, pd=2, dice_without_collection=False),
    ),
    Stage("hippocampus-1", seed=11, steps=2200, rate=1e-2, decay_steps=1600),
)


def _anatomy(stage: Stage, head: Callable[[int], Head], side: int) -> tuple[nn.Module, Losses]:
    raw, prepared = (
        Examples(head, side, is_raw, stage.seed, stage.curriculum) for is_raw in (True, False)
    )

    def losses(network: AnatomyNetwork, step: int) -> dict[str, Tensor]:
        draw = Sampler(side, np.random.default_rng([stage.seed, 2, 2, step]))
        return anatomy_losses(
            network, raw.of_step(step), prepared.of_step(step), draw, stage.curriculum
        )

    return AnatomyNetwork(), losses


def _hippocampus(stage: Stage, head: Callable[[int], Head]) -> tuple[nn.Module, Losses]:
    pairs = Pairs(region_loader(head), _CUBE_SIDE, stage.seed)
    return HippocampusNetwork(), lambda network, step: hippocampus_losses(
        network, pairs.of_step(step)
    )


def start_stage(
    stage: Stage, head: Callable[[int], Head], out: Path, side: int = _PATCH_SIDE
) -> Training:
    """Set up a stage before its first step. Earlier stages have their folders in `out`."""
    torch.set_num_threads(1)  # Sums depend on the number of threads.
    torch.manual_seed(stage.seed)
    is_anatomy = stage.name.startswith("anatomy")
    network, losses = _anatomy(stage, head, side) if is_anatomy else _hippocampus(stage, head)
    if stage.start:
        load_network(network, out / stage.start)
    return Training(network, losses, stage.steps, stage.rate, stage.decay_steps)


def checksums(folder: Path) -> dict[str, str]:
    """Return the SHA-256 of each file of weights in a folder."""
    files = sorted(folder.glob("*.onnx"))
    return {file.name: hashlib.sha256(file.read_bytes()).hexdigest() for file in files}


def run_stage(stage: Stage, training: Training, folder: Path) -> None:
    """Run or resume a stage, and write its weights and its log into `folder`."""
    folder.mkdir(parents=True, exist_ok=True)
    checkpoint, recent = folder / "checkpoint.pt", []
    if checkpoint.exists():
        training.resume(checkpoint)
    for terms in training.run():
        recent.append(terms)
        if (step := len(training.history)) % _STEPS_BETWEEN_SAVES == 0:
            training.save(checkpoint)
            means = (f"{name} {np.mean([one[name] for one in recent]):.4f}" for name in terms)
            print(f"{stage.name}, step {step} of {stage.steps}:", *means, flush=True)
            recent.clear()
    save_network(training.network, folder)
    log = asdict(stage) | {"hours": round(training.seconds / 3600, 2), "torch": torch.__version__}
    log["first_losses"] = [round(loss, 5) for loss in training.history[:_LOGGED_STEPS]]
    log["sha256"] = checksums(folder)
    (folder / LOG).write_text(json.dumps(log, indent=2) + "\n", encoding="utf-8")
    checkpoint.unlink(missing_ok=True)
