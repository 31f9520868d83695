"""Find what must not enter a fit: codes for missing values, and groups too small to publish."""

import warnings
from collections.abc import Callable
from contextlib import suppress
from typing import TypeVar

import numpy as np

from ..arrays import Array
from .people import People
from .regression import MIN_CONTROLS

Fitted = TypeVar("Fitted")
#: The average of fewer controls would reveal their values in a saved file.
MIN_GROUP = 3
# What tables commonly hold in place of a missing value.
_CODES = np.array([99, 999, 9999, 99999, 999999, 99.9, 99.99, 999.9, 999.99, 888, 8888, 777, 7777])
_CODES = np.r_[_CODES, -_CODES, -1, -9, -88, -77]
# Any other value counts as an error if it lies this many ranges outside the rest.
_OUTLIER_DISTANCE = 10


def is_code(values: Array) -> Array:
    """Say which values have the form of a code for a missing value."""
    return np.isin(values, _CODES)


def impossible(values: Array) -> Array:
    """Say which of a column's values cannot be measurements, judged by all the others.

    A code or a zero is impossible if it lies over one range outside the other values, and so is a
    negative code among positive values. Any other value must lie much further out.
    """
    suspect = is_code(values) | (values == 0)
    others = np.unique(values[np.isfinite(values) & ~suspect])
    if len(others) < MIN_CONTROLS - 1:
        return np.zeros(len(values), bool)
    trimmed = 1 + len(others) // 100
    low, high = others[trimmed], others[-1 - trimmed]
    distance = np.maximum(low - values, values - high) / (high - low)
    beyond = np.maximum(others[0] - values, values - others[-1]) > np.ptp(others)
    negative = (values < 0) & (others[0] > 0)
    far_out = distance > _OUTLIER_DISTANCE * max(1, 30 / len(others))
    return (suspect & (beyond | negative)) | far_out


def mostly_constant(values: Array) -> bool:
    """Say whether most controls share one value, as when most have no lesion.

    A z-score cannot describe that. A column of only two values is an indicator, and is scaled.
    """
    distinct, counts = np.unique(values[np.isfinite(values)], return_counts=True)
    return len(distinct) > 2 and counts.max() > counts.sum() / 2


def publishable_model(
    whole: Fitted | None,
    refit: Callable[[People, Array], Fitted],
    people: People,
    values: Array,
    groups: tuple[str, ...],
) -> Fitted | None:
    """Return a model without the `groups` that are too small, or None if too few are left.

    `whole` was fitted on everyone, and is returned if nobody has to be left out.
    """
    complete = ~np.any(list(people.missing().values()), axis=0)
    people, values = people[complete], values[complete]
    usable, count = np.ones(len(values), bool), None
    while count != usable.sum():
        count = usable.sum()
        for labels in (getattr(people, group) for group in groups):
            names, sizes = np.unique(labels[usable], return_counts=True)
            usable &= ~np.isin(labels, names[sizes < MIN_GROUP])
    hidden = np.zeros(values.shape, bool)
    for rows in (usable & (people.site == site) for site in np.unique(people.site[usable])):
        hidden[np.ix_(rows, np.isfinite(values[rows]).sum(axis=0) < MIN_GROUP)] = True
    if "sex" in groups:  # In a first fit, a measure that so few have gets no norm anyway.
        hidden &= np.isfinite(values).sum(axis=0) >= MIN_CONTROLS
    if whole and usable.all() and not np.isfinite(values[hidden]).any():
        return whole
    with warnings.catch_warnings(action="ignore"), suppress(ValueError):
        return refit(people[usable], np.where(hidden, np.nan, values)[usable])
    return None
