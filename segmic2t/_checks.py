"""Checks of parameter values, with errors that show the value, and the error for an image."""

import math
from collections.abc import Collection
from numbers import Integral, Real


def check_choice(name: str, value: object, choices: Collection[str]) -> None:
    """Require one of the given strings."""
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}; got {value!r}.")


def check_integer(name: str, value: object, low: int, high: float = math.inf) -> None:
    """Require an integer from `low` to `high`."""
    if isinstance(value, bool) or not isinstance(value, Integral) or not low <= int(value) <= high:
        bounds = f"of at least {low}" if high == math.inf else f"from {low} to {high}"
        raise ValueError(f"{name} must be an integer {bounds}; got {value!r}.")


def check_real(
    name: str, value: object, low: float = 0, high: float = math.inf, *, allow_low: bool = False
) -> None:
    """Require a number strictly between `low` and `high`, or at `low` if allowed."""
    number = float(value) if isinstance(value, Real) and not isinstance(value, bool) else math.nan
    if not (low < number < high or (allow_low and number == low)):
        bounds = f"{'of at least' if allow_low else 'above'} {low}"
        bounds += "" if high == math.inf else f" and below {high}"
        raise ValueError(f"{name} must be a finite number {bounds}; got {value!r}.")


def check_flag(name: str, value: object) -> None:
    """Require True or False, which may be NumPy's."""
    if type(value).__name__ not in ("bool", "bool_"):
        raise ValueError(f"{name} must be True or False; got {value!r}.")


def check_n_jobs(value: object) -> None:
    """Require what joblib takes as a number of workers."""
    if value is not None and (not isinstance(value, Integral) or value == 0):
        raise ValueError(f"n_jobs must be None or a non-zero integer; got {value!r}.")


class ImageError(ValueError):
    """An image cannot be used. The message names it, the cause and the remedy."""
