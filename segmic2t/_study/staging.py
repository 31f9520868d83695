"""Moved to `_io.staging`."""

from .._io.staging import own_path, writing

__all__ = ["own_path", "writing"]
