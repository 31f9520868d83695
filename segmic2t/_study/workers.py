"""The batch's workers: joblib's own, or a Dask cluster's through joblib."""

from collections.abc import Iterator
from concurrent.futures import BrokenExecutor
from contextlib import contextmanager

from joblib import Parallel, parallel_config

_OPTIONS = {"return_as": "generator_unordered", "batch_size": 1}
_KILLED = (
    "A worker was killed, perhaps for lack of memory. Run again with fewer jobs or more memory; "
    "finished scans are kept."
)


@contextmanager
def local_workers(jobs: int | None) -> Iterator[Parallel]:
    """Run on this machine."""
    try:
        yield Parallel(jobs, **_OPTIONS)
    except BrokenExecutor as error:
        raise OSError(_KILLED) from error


@contextmanager
def dask_workers(scheduler: str) -> Iterator[Parallel]:
    """Run on the cluster at this address."""
    try:
        from distributed import Client, KilledWorker
    except ImportError as error:
        raise ImportError("--scheduler needs Dask: pip install 'dask[distributed]'") from error
    try:
        client = Client(scheduler)
    except OSError as error:
        raise OSError(f"No Dask scheduler answers at {scheduler}. Check the address.") from error
    with client, parallel_config(backend="dask") as config:
        # A queue starts its workers one by one. Told of none, joblib would give up, and
        # told of one it would run the batch here. All scans are queued at once anyway.
        config["backend"].effective_n_jobs = lambda n_jobs: 2
        try:
            yield Parallel(-1, pre_dispatch="all", **_OPTIONS)
        except KilledWorker as error:
            raise OSError(_KILLED) from error
