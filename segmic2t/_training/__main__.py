"""Train the networks from random weights: ``python -m segmic2t._training MAPS OUT``."""

import argparse
from collections.abc import Sequence
from pathlib import Path

from .simulation.materials import head_loader
from .stages import LOG, STAGES, run_stage, start_stage


def main(arguments: Sequence[str] | None = None) -> None:
    """Run each stage of the training that is not finished yet. A stopped run resumes."""
    parser = argparse.ArgumentParser(prog="python -m segmic2t._training", description=main.__doc__)
    parser.add_argument("maps", type=Path, help="a folder of whole-head label maps at 1 mm")
    parser.add_argument("out", type=Path, help="each stage writes its weights to a folder in this")
    names = [stage.name for stage in STAGES]
    parser.add_argument("--stages", nargs="+", choices=names, default=names, help="run only these")
    options = parser.parse_args(arguments)
    head = head_loader(options.maps)
    for stage in STAGES:
        folder = options.out / stage.name
        if stage.name in options.stages and not (folder / LOG).exists():
            run_stage(stage, start_stage(stage, head, options.out), folder)


if __name__ == "__main__":
    main()
