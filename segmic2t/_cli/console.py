"""Print errors, warnings and the paths of results."""

import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from tqdm import tqdm

from .._io.staging import describe_write_error


def print_errors(*messages: str) -> None:
    """Print each error once, clear of the progress bar."""
    for message in dict.fromkeys(messages):
        tqdm.write(f"error: {message}", file=sys.stderr)


def print_warnings(*messages: str) -> None:
    """Print each warning once, clear of the progress bar."""
    for message in dict.fromkeys(messages):
        tqdm.write(f"warning: {message}", file=sys.stderr)


def print_paths(paths: Iterable[Path]) -> None:
    """Print the path of each file, after what it holds."""
    for path in paths:
        print(f"{path.name.partition('.')[0].replace('_', ' ', 1).capitalize()}: {path}")


@contextmanager
def writing_in(folder: Path) -> Iterator[None]:
    """Add the cause and the remedy to an error in writing a folder's own files."""
    try:
        yield
    except OSError as error:
        raise OSError(describe_write_error(error, folder)) from error
