"""Make a finished file appear whole, or not at all."""

import os
from pathlib import Path


def publish(finished: Path, destination: Path) -> None:
    """Give a finished file its final name in one step, once it is on the disk."""
    with finished.open("r+b") as file:
        os.fsync(file.fileno())
    finished.replace(destination)
