"""Run jobs here, in processes of this machine, or on a Dask cluster.

joblib's pool breaks as a whole when a worker is killed, and cannot say at which scan.
"""

import multiprocessing
import os
import threading
import time
from collections.abc import Iterator, Sequence
from concurrent import futures
from contextlib import suppress
from typing import Any
from uuid import uuid4

from .._allocator import reuse_freed_memory
from .job import Outcome, Task, failures

_KILLED = (
    "its worker was killed, perhaps for lack of memory. Run the same command again, if need be "
    "with fewer jobs or more memory."
)


def run_here(task: Task) -> list[Outcome]:
    """Run a task in this process."""
    # Imported late, as a process that only hands out tasks does not need it.
    from .run import run_task

    return run_task(task)


def _end_with_parent() -> None:
    parent = multiprocessing.parent_process()
    assert parent is not None
    parent.join()
    os._exit(1)


def _prepare_worker(threads: int) -> None:
    reuse_freed_memory()
    os.environ.setdefault("OMP_NUM_THREADS", str(threads))
    threading.Thread(target=_end_with_parent, daemon=True).start()


def run_in_processes(tasks: Sequence[Task], count: int, threads: int) -> Iterator[Outcome]:
    """Run the tasks in `count` pools of one process each, so that a kill fails one task."""

    def new_pool() -> futures.Executor:
        context = multiprocessing.get_context("spawn")
        return futures.ProcessPoolExecutor(1, context, _prepare_worker, (threads,))

    # threadpoolctl cannot limit macOS's Accelerate, which reads this variable when it is loaded.
    os.environ.setdefault("VECLIB_MAXIMUM_THREADS", str(threads))
    waiting = list(reversed(tasks))
    idle = [new_pool() for _ in range(min(count, len(tasks)))]
    busy: dict[futures.Future[list[Outcome]], tuple[Task, futures.Executor]] = {}
    try:
        while waiting or busy:
            while waiting and idle:
                try:
                    future = idle[-1].submit(run_here, waiting[-1])
                except futures.BrokenExecutor:
                    idle.pop().shutdown()
                    idle.append(new_pool())
                else:
                    busy[future] = waiting.pop(), idle.pop()
            for future in futures.wait(busy, return_when=futures.FIRST_COMPLETED).done:
                task, pool = busy.pop(future)
                idle.append(pool)
                killed = isinstance(future.exception(), futures.BrokenExecutor)
                yield from failures(task.jobs, _KILLED) if killed else future.result()
    finally:
        for pool in (*idle, *(pool for _, pool in busy.values())):
            pool.shutdown(wait=not busy, cancel_futures=True)


def _run_task_once(task: Task, key: str) -> list[Outcome]:
    """Run a task, but fail it if Dask retries it, as the same scan would kill the next worker."""
    from distributed import Event

    begun = Event(key)
    if begun.is_set():
        begun.clear()
        return failures(task.jobs, _KILLED)
    begun.set()
    outcomes = run_here(task)
    begun.clear()
    return outcomes


_POLL_SECONDS = 0.2
#: How long a cluster that has lost all its workers is given to start another.
WORKER_WAIT_SECONDS = 30


def _connect(scheduler: str) -> Any:
    try:
        from distributed import Client
    except ImportError as error:
        raise ImportError("--scheduler needs Dask: pip install 'dask[distributed]'") from error
    try:
        return Client(scheduler, set_as_default=False)
    except OSError as error:
        raise OSError(f"No Dask scheduler answers at {scheduler}. Check the address.") from error


def _dask_outcomes(task: Task, future: Any) -> list[Outcome]:
    from distributed import KilledWorker

    try:
        return future.result(timeout=WORKER_WAIT_SECONDS)
    except (KilledWorker, TimeoutError):
        return failures(task.jobs, _KILLED)
    except Exception as error:
        return failures(
            task.jobs, f"the cluster could not run it ({type(error).__name__}: {error})."
        )


def run_on_cluster(tasks: Sequence[Task], scheduler: str) -> Iterator[Outcome]:
    """Run the tasks on the Dask cluster at this address, whose first worker may start late."""
    with _connect(scheduler) as client:
        pending = {}
        for task in tasks:
            key = f"segmic2t-{uuid4().hex}"
            pending[client.submit(_run_task_once, task, key, key=key)] = task
        last_seen = float("inf")
        while pending:
            for future in [future for future in pending if future.done()]:
                yield from _dask_outcomes(pending.pop(future), future)
            with suppress(OSError):
                if client.nthreads():
                    last_seen = time.monotonic()
            if time.monotonic() - last_seen > WORKER_WAIT_SECONDS:
                cause = "the cluster has lost its workers. Run the same command again."
                yield from failures((job for task in pending.values() for job in task.jobs), cause)
                return
            time.sleep(_POLL_SECONDS if pending else 0)
