"""The hidden file of what `segmic2t norms` last scored: for the report, and to notice changes."""

import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from scipy.special import ndtri

from ..._io.staging import read_json_object, short_hash
from ..._numerics.arrays import Array
from ..._numerics.norms.model import Model
from ..bookkeeping import SCORES
from ..record import Record

_CENTILES = (5, 25, 50, 75, 95)


def _key(record: Record) -> str:
    return short_hash(json.dumps(record.stored_measures))


def rounded(values: Array, digits: int) -> list[float | None]:
    """Return numbers for JSON or a table, with None for NaN."""
    return [None if np.isnan(value) else round(value, digits) for value in values.tolist()]


def describe_scores(
    model: Model, records: Mapping[str, Record], ages: Array, scores: Array, used: Sequence[str]
) -> dict[str, Any]:
    """Return the centile curves, and each scan's value at the average sex, head size and site."""
    grid, curves, adjusted = np.linspace(*model.basis.ages, 15), {}, np.full(scores.shape, np.nan)
    for place, (measure, norm) in enumerate(model.norms.items()):
        if norm is not None and np.isfinite(norm.offset).any():
            lines = {n: model.values_at(measure, grid, ndtri(n / 100)) for n in _CENTILES}
            if np.isfinite(list(lines.values())).all():
                curves[measure] = {n: rounded(line, 3) for n, line in lines.items()}
            if (known := np.isfinite(scores[:, place])).any():
                adjusted[known, place] = model.values_at(measure, ages[known], scores[known, place])
    fitted, rows = set(used), zip(records, rounded(ages, 6), scores, adjusted, strict=True)
    scans = {
        name: {"key": _key(records[name]), "age": age, "patient": name not in fitted}
        | {"z": rounded(z, 1), "adjusted": rounded(values, 2)}
        for name, age, z, values in rows
    }
    return {
        "measures": list(model.norms),
        "ages": rounded(grid, 2),
        "curves": curves,
        "scans": scans,
    }


def stored_scores(folder: Path, kept: Mapping[str, Record]) -> tuple[dict[str, Any], list[str]]:
    """Return the scores that still hold, and the scans that have changed, gone or been added."""
    if "scans" not in (stored := read_json_object(folder / SCORES)):
        return {}, []
    scans = stored["scans"]
    valid = {n: one for n, one in scans.items() if n in kept and one["key"] == _key(kept[n])}
    added = kept.keys() - scans.keys() - set(stored.get("unmatched", ()))
    return stored | {"scans": valid}, sorted(added | (scans.keys() - valid.keys()))
