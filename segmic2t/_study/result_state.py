"""A record's field `state`: what a result holds beside its images, so that it can be loaded."""

from base64 import b64decode, b64encode
from dataclasses import astuple
from math import inf, isfinite, prod
from typing import Any

import numpy as np

from .._measures.row import Row
from .._numerics.arrays import Array
from .._numerics.bias.admm import History
from .._types.packed import zlib
from .._types.result import Result
from .._types.scan import Scan
from .._types.stored import StoredLevels
from .record import Record


def _finite(number: float | None) -> float | None:
    return float(number) if number is not None and isfinite(number) else None


def state_of(result: Result) -> dict[str, Any]:
    """Return the values that `load_result` needs beside the images and the record's fields."""
    tissues, state = result.tissues, dict[str, Any](drawn=result.given_lesions is not None)
    state["history"] = [list(map(_finite, curve)) for curve in astuple(result.fit.history)]
    if tissues.levels is not None:
        state["blur_mm"] = list(map(float, tissues.levels.blur))
        state["separation"] = _finite(tissues.levels.separation)
    if tissues.cavities is not None and tissues.cavities.any():
        bits = np.packbits(result.scan.uncropped(tissues.cavities))
        state["cavities"] = b64encode(zlib.compress(bits.tobytes())).decode()
    return state


def stored_history(record: Record) -> History:
    """Return the solver's convergence curves, which are empty for an earlier release."""
    return History(*np.array(record.state.get("history", np.empty((4, 0))), float))


def stored_levels(record: Record) -> StoredLevels | None:
    """Return the blur and the separation of the tissues, if they were measured."""
    if "blur_mm" in record.state:
        return StoredLevels(tuple(record.state["blur_mm"]), record.state["separation"] or 0)
    # Release 0.4.0 stored the largest blur, and whether it could measure the thickness.
    if (blur := record.measures.get("volumes", Row()).get("blur_mm")) is None:
        return None
    measured = "thickness" not in record.measures or any(record.measures["thickness"].values())
    return StoredLevels((blur,), inf if measured else 0)


def stored_cavities(record: Record, scan: Scan) -> Array | None:
    """Return the mask of the cavities, cropped like the scan, if there are any."""
    if "cavities" not in record.state:
        return None
    bits = np.frombuffer(zlib.decompress(b64decode(record.state["cavities"])), np.uint8)
    return np.ascontiguousarray(scan.crop(np.unpackbits(bits, count=prod(scan.grid.shape)) > 0))
