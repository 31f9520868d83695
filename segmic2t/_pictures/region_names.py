"""Find the regions that the names of a table's columns stand for."""

import re
import warnings
from collections.abc import Collection, Mapping
from difflib import get_close_matches
from typing import Any

from .._names import HEMISPHERES, LOBES, PARCEL_NUMBERS, PARCELS, STRUCTURES

_CORTICAL = re.compile(r"(?:ctx[-_])?([lr]h)[-_]([a-z]+)(?:_\w+)?")
_STRUCTURES = {structure.name: structure.number for structure in STRUCTURES}


def _numbers(name: str) -> list[int]:
    """Return FreeSurfer's number of a structure or a parcel, or those of a lobe's parcels."""
    if name in _STRUCTURES:
        return [_STRUCTURES[name]]
    if not (match := _CORTICAL.fullmatch(name)):
        return []
    first = list(HEMISPHERES).index(match[1]) * len(PARCELS)
    pairs = zip(PARCEL_NUMBERS[first:], PARCELS, strict=False)
    return [
        n for n, parcel in pairs if match[2] == (parcel.lobe if match[2] in LOBES else parcel.name)
    ]


def _as_number(name: str, value: Any) -> float:
    if value is None or str(value) in ("n/a", "<NA>"):
        return float("nan")
    try:
        return float(value)
    except (TypeError, ValueError) as error:
        raise ValueError(f"The value of {name} must be a number; got {value!r:.60}.") from error


def _unknown(names: list[str], columns: Collection[str]) -> str:
    close = get_close_matches(names[0], columns, 1)
    hint = f" Did you mean {close[0]!r}?" if close else ""
    return f"{', '.join(map(repr, names[:5]))}{' and more' if names[5:] else ''}.{hint}"


def values_by_region(values: Mapping[str, Any], columns: Collection[str]) -> dict[int, float]:
    """Return the values by FreeSurfer's numbers. Other known `columns` are ignored in silence."""
    if getattr(values, "ndim", 1) > 1 or not hasattr(values, "items"):
        raise ValueError(
            "values must be a dict or a Series from names of regions to numbers, such as one row "
            f"or one column of a table; got a {type(values).__name__}."
        )
    items = [(str(name), value, _numbers(str(name))) for name, value in values.items()]
    has_parcels = any(numbers[0] in PARCEL_NUMBERS for *_, numbers in items if len(numbers) == 1)
    names: dict[int, str] = {}
    found: dict[int, float] = {}
    for name, value, numbers in items:
        if has_parcels and len(numbers) > 1:  # A lobe would hide its parcels.
            continue
        for number in numbers:
            if number in names:
                raise ValueError(
                    f"values has two numbers for one region: {names[number]} and {name}. Keep one "
                    'kind, for example by dropping the names that start with "ctx-".'
                )
            names[number], found[number] = name, _as_number(name, value)
    unknown = [
        name
        for name, value, numbers in items
        if not (numbers or name in columns or isinstance(value, str))
    ]
    if not found:
        raise ValueError(
            "values names no region. Use the names of the tables' columns, such as "
            "'Left-Hippocampus', 'ctx-lh-insula' or 'lh_insula_thickness'"
            + (f"; got {_unknown(unknown, columns)}" if unknown else ".")
        )
    if unknown:
        text = f"These names are not regions, and are not drawn: {_unknown(unknown, columns)}"
        warnings.warn(text, stacklevel=3)
    return found
