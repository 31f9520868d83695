import os
import warnings

import pytest

from segmic2t._io import staging


def killed_after(moves, work):
    """Do the work in a child process that dies, as by SIGKILL, after moving so many files."""
    if not hasattr(os, "fork"):
        pytest.skip("no fork here")
    with warnings.catch_warnings(action="ignore"):  # About threads, which the child never uses.
        child = os.fork()
    if child:
        return os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]) == 9
    left, move = iter(range(moves)), staging.move

    def dying(*paths, **named):
        if next(left, None) is None:
            os._exit(9)
        move(*paths, **named)

    try:
        staging.move = dying
        work()
    finally:
        os._exit(0)
