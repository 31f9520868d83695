"""Train the anatomy network: ``python -m segmic2t._training MAPS OUT``."""

import argparse
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import torch
from tqdm import tqdm

from .export import load_network, save_network
from .fit import Training
from .materials import load_heads
from .model import Network

_STEPS_BETWEEN_SAVES = 200


def main(arguments: Sequence[str] | None = None) -> None:
    """Train on the label maps in a folder, and write the ONNX files. A stopped run resumes."""
    parser = argparse.ArgumentParser(prog="python -m segmic2t._training", description=main.__doc__)
    parser.add_argument("maps", type=Path, help="a folder of whole-head label maps at 1 mm")
    parser.add_argument("out", type=Path, help="the folder for the ONNX files")
    parser.add_argument("--start", type=Path, help="go on from the weights in this folder")
    parser.add_argument("--steps", type=int, default=10_000)
    parser.add_argument("--rate", type=float, default=6e-3, help="the highest learning rate")
    # Below 48, the bfloat16 convolutions at the coarsest level give wrong gradients.
    parser.add_argument(
        "--side", type=int, default=64, choices=range(48, 129, 16), help="of a patch"
    )
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--threads", type=int, default=1)
    options = parser.parse_args(arguments)
    state = options.out / "unfinished.pt"
    if any(options.out.glob("*.onnx")) and not state.exists():
        parser.error(f"{options.out} holds weights already. Choose another folder.")

    torch.set_num_threads(options.threads)
    torch.manual_seed(options.seed)
    network = load_network(options.start) if options.start else Network()
    training = Training(network, options.steps, options.rate, options.seed, options.side)
    if state.exists():
        training.resume(state)
    options.out.mkdir(parents=True, exist_ok=True)
    recent, losses = [], training.run(load_heads(options.maps))
    for loss in tqdm(losses, total=options.steps, initial=training.step, disable=None):
        recent.append(loss)
        if training.step % _STEPS_BETWEEN_SAVES == 0 or training.step == options.steps:
            training.save(state)
            trunk, refiner, namer = np.mean(recent, axis=0)
            print(f"step {training.step}: {trunk=:.4f} {refiner=:.4f} {namer=:.4f}", flush=True)
            recent.clear()
    save_network(network, options.out)
    state.unlink(missing_ok=True)


if __name__ == "__main__":
    main()
