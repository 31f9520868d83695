"""A cache on disk in which each result is computed once, however many workers ask."""

import os
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any

import joblib
from filelock import FileLock

from .._version import __version__


def as_memory(memory: Any) -> Any:
    """Return an object with joblib.Memory's interface, or raise on an invalid `memory`."""
    if memory is None:
        return None
    if isinstance(memory, str) and not memory.strip():
        raise ValueError("memory is an empty string. Name a folder, or pass None for no cache.")
    from sklearn.utils.validation import check_memory

    return check_memory(
        str(Path(memory).expanduser()) if isinstance(memory, str | os.PathLike) else memory
    )


@contextmanager
def _locked(folder: Path, name: str) -> Iterator[None]:
    """Hold a file lock of this name. The system releases it if its process is killed."""
    with ExitStack() as held:
        # A read-only cache, or a file system without locks, only risks repeated work.
        with suppress(OSError, NotImplementedError):
            folder.mkdir(exist_ok=True)  # filelock 3.12 does not.
            held.enter_context(FileLock(folder / name))
        yield


def _result(key: str, compute: Callable[[], Any]) -> Any:
    return compute()


def call_once(memory: Any, function: Callable[..., Any], *arguments: Any, key: Any = None) -> Any:
    """Return ``function(*arguments)``, from `memory` if it has the `key`, or else the arguments."""
    if memory is None:
        return function(*arguments)
    memory = as_memory(memory)
    if getattr(memory, "location", None) is None:
        return memory.cache(function)(*arguments)
    # The version is part of the key, so an upgrade never reads stale results.
    key = joblib.hash((__version__, function.__name__, arguments if key is None else key))
    locks, compute = Path(memory.location, "segmic2t-locks"), partial(function, *arguments)
    cached = memory.cache(_result, ignore=["compute"])
    with _locked(locks, "set-up"):
        # joblib stores the function's code here, and empties its cache if it reads half of that.
        cached.check_call_in_cache(key, compute)
    with _locked(locks, key):
        return cached(key, compute)
