"""Tune the C allocator of the command's own processes. The library never calls this."""

import ctypes
import sys

# The parameters of glibc's mallopt.
_TRIM_THRESHOLD, _MMAP_MAX, _ARENA_MAX = -1, -4, -8


def reuse_freed_memory() -> None:
    """Keep freed arrays in one heap, as fresh pages from the system cost 7 % of a run."""
    if sys.platform == "linux" and (mallopt := getattr(ctypes.CDLL(None), "mallopt", None)):
        for parameter, value in ((_MMAP_MAX, 0), (_TRIM_THRESHOLD, 2**30), (_ARENA_MAX, 1)):
            mallopt(parameter, value)
