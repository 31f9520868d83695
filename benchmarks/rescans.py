"""Measure what a rescan alone changes, and write the limits that changes.tsv uses.

Made rescans lack motion, distortion and the day's hydration, and there is one real pair. So that
pair counts as much as all the made ones together, and never lowers a limit.
"""

import json
import warnings
from collections import defaultdict
from collections.abc import Sequence

import nibabel as nib
import numpy as np

from segmic2t import segment_visits
from segmic2t._measures import MEASURES, columns_of
from segmic2t._numerics.arrays import Array
from segmic2t._study.changes import NOISE

from .heads import Head, rescan
from .patients import path_of
from .report import Rows, per_cent, run_parts

_HEALTHY = ("oasis/1000", "oasis/1012", "oasis/1116", "surfer/head1", "surfer/head2")
_COARSE = ("ixi/IXI132", "ixi/IXI260", "ixi/IXI353", "ixi/IXI527")
_FLAIRS = ("ms/patient26_flair", "ms/patient07_flair") * 2
_NINETEEN_IN_TWENTY = 1.96
_COLUMNS = {name: one for name, one in columns_of(MEASURES.values()).items() if one.of_brain}
_OF_LESIONS = ["lesions_ml", *(c.name for c in MEASURES["lesions"].columns if c.of_brain)]
_OF_TISSUE = [name for name in _COLUMNS if name not in _OF_LESIONS]


def _values(pair: Sequence[Head], names: Sequence[str]) -> Array:
    """Return (visits, columns), within what both visits cover."""
    table = []
    for result in segment_visits(pair):
        rows = [result.measure(name) for name in MEASURES if name != "template"]
        known = {
            name: None if name in row.incomparable else row.common.get(name, value)
            for row in rows
            for name, value in row.items()
        }
        table.append([known[name] for name in names])
    return np.array(table, float)


def _made(stems: Sequence[str], names: Sequence[str]) -> Array:
    """Return (visits, pairs, columns)."""
    heads = (nib.load(path_of(stem)) for stem in stems)
    pairs = ([rescan(head, 2 * n), rescan(head, 2 * n + 1)] for n, head in enumerate(heads))
    return np.stack([_values(pair, names) for pair in pairs], axis=1)


def _mean_squares(changes: Array) -> Array:
    """Average over the pairs, and over left and right."""
    twins = defaultdict(list)
    for place, name in enumerate(_OF_TISSUE):
        twins[_COLUMNS[name].label, _COLUMNS[name].unit, bool(_COLUMNS[name].side)].append(place)
    squares = np.empty(len(_OF_TISSUE))
    for places in twins.values():
        squares[places] = np.nanmean(changes[:, places] ** 2)
    return squares


def _limits(made: Array, real: Array) -> Array:
    made, real = _mean_squares(made), _mean_squares(real)
    return _NINETEEN_IN_TWENTY * np.sqrt(np.fmax(made, (made + real) / 2))


def _fit() -> Rows:
    before, after = _made(_HEALTHY + _COARSE, _OF_TISSUE)
    first, second = _values([nib.load(path_of(f"oasis/{n}")) for n in (1003, 1023)], _OF_TISSUE)
    made, real = after / before - 1, (second / first - 1)[None]
    percent = dict(zip(_OF_TISSUE, 100 * _limits(made, real), strict=True))
    before, after = _made(_FLAIRS, _OF_LESIONS)
    sizes = _NINETEEN_IN_TWENTY * np.sqrt(np.nanmean((after - before) ** 2, axis=0))
    # A large load varies by more mL, so the patient with more lesions also gives a share.
    share = 100 * _NINETEEN_IN_TWENTY * np.sqrt(np.mean((after / before - 1)[::2, 0] ** 2))
    percent |= dict.fromkeys(_OF_LESIONS, share)
    stored = {"percent": percent, "absolute": dict(zip(_OF_LESIONS, sizes, strict=True))}
    rounded = {kind: {k: round(v, 2) for k, v in some.items()} for kind, some in stored.items()}
    NOISE.write_text(json.dumps(rounded, indent=1) + "\n")

    for name in ("brain_ml", "GM_ml", "WM_ml", "ventricles_ml", "Left-Hippocampus"):
        yield f"the limit of {name}", f"{percent[name]:.1f} %"
    yield "the limit of the mean thickness", f"{percent['lh_MeanThickness_thickness']:.1f} %"
    for measure in ("parcels", "thickness"):
        median = np.median([percent[column.name] for column in MEASURES[measure].columns[:62]])
        yield f"the median limit in {measure}", f"{median:.1f} %"
    yield "the limit of lesions_ml", f"{sizes[0]:.2f} mL, or {share:.1f} %"
    margins = np.array(
        [np.abs(one) - _limits(np.delete(made, n, 0), real) for n, one in enumerate(made)]
    )
    beyond = np.mean(margins[np.isfinite(margins)] > 0)
    yield "changes of made rescans that pass the other heads' limits", per_cent([beyond])


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    run_parts(__doc__, "rescans", {"fit": _fit})
