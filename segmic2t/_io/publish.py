"""Make a finished file appear whole, or not at all."""

import os
from contextlib import suppress
from pathlib import Path


def publish(finished: Path, destination: Path) -> None:
    """Give a finished file its final name in one step, once it is on the disk."""
    with finished.open("r+b") as file:
        os.fsync(file.fileno())
    try:
        finished.replace(destination)
    except PermissionError as error:
        raise PermissionError(
            f"{destination} cannot be replaced, and is unchanged. If it is open in a spreadsheet "
            "or a viewer, close it and run the same command again."
        ) from error


def sync_folder(folder: Path) -> None:
    """Make the new names in a folder outlast a power cut. Windows cannot open a folder."""
    with suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
