"""Use several threads for one image, within the limits that the user has set."""

import os
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from functools import cache
from typing import TypeVar

import scipy.linalg  # noqa: F401  Loads SciPy's own BLAS before the pools are listed.
from joblib import cpu_count
from threadpoolctl import ThreadpoolController

Item = TypeVar("Item")
Output = TypeVar("Output")

_lock = threading.Lock()
_limit = ExitStack()
_holders = 0
_blas_threads_before = 1


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


@cache
def _most_threads() -> int:
    # Threads hold the GIL between array operations, so more than four gain nothing.
    return min(4, cpu_count())


def _blas_threads() -> int:
    return min((pool["num_threads"] for pool in _blas().info()), default=cpu_count())


@contextmanager
def serial_blas() -> Iterator[None]:
    """Hold BLAS to one thread, so that sums do not depend on the thread count."""
    global _holders, _blas_threads_before
    # The limit is process-wide: the first holder sets it and the last lifts it.
    with _lock:
        if _holders == 0:
            _blas_threads_before = _blas_threads()
            _limit.enter_context(_blas().limit(limits=1))
        _holders += 1
    try:
        yield
    finally:
        with _lock:
            _holders -= 1
            if _holders == 0:
                _limit.close()


def thread_count() -> int:
    """Return how many threads one image may use.

    joblib's workers, ``OMP_NUM_THREADS`` and threadpoolctl all limit BLAS, so
    following that limit avoids oversubscription. Any thread but the main one
    is assumed to be in a pool already.
    """
    if threading.current_thread() is not threading.main_thread():
        return 1
    with _lock:
        count = _blas_threads_before if _holders else _blas_threads()
    requested = os.environ.get("OMP_NUM_THREADS", "")
    if requested.isdigit():
        count = min(count, int(requested))
    return max(1, min(count, _most_threads()))


def thread_map(function: Callable[[Item], Output], items: Iterable[Item]) -> list[Output]:
    """Apply `function` to each item, in order, on the threads allowed."""
    items = list(items)
    count = min(thread_count(), len(items)) if len(items) > 1 else 1
    if count == 1:
        return [function(item) for item in items]
    with ThreadPoolExecutor(count) as pool:
        return list(pool.map(function, items))
