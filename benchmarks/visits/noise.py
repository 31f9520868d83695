"""Measure what a rescan alone changes, and write the limits of noise that changes.tsv uses.

Three real pairs are few for 250 measures. So left and right are pooled, and each measure's own
variance is averaged with what measures of its kind and size show. Simulated rescans lack motion and
the day's hydration, so they only set a floor, and stand in for the lesions.
"""

import json
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import stats

from benchmarks.common.heads import Head, averaged
from benchmarks.common.tables import Rows, log, per_cent, run_parts
from segmic2t._measures import MEASURES, columns_of
from segmic2t._measures.change import cortex_ratios
from segmic2t._measures.noise import ALPHA, LIMITS, SCALE_POWERS, beyond_noise_adjusted
from segmic2t._measures.parcels import ALL_GROUPS, PARCELS_AND_LOBES, parcel_volumes
from segmic2t._measures.surfaces import AREA_COLUMNS
from segmic2t._names import CSF, STRUCTURES
from segmic2t._numerics.arrays import Array
from segmic2t._types.result import Result

from .cases import (
    SAME_SCANNER,
    Segmented,
    head_of,
    joined,
    segmented_file,
    segmented_head,
    segmented_rescan,
)

# One head each keeps the command within a few minutes.
_HEADS = {"fine": "surfer/head1", "coarse": "ixi/IXI132"}
_FLAIRS = ("ms/patient26_flair", "ms/patient07_flair")
_LESION_RESCANS = 3
_OF_LESIONS = ["lesions_ml", *(c.name for c in MEASURES["lesions"].columns if c.of_brain)]
_VOLUMES = [MEASURES[name] for name in ("volumes", "structures")]
_VOLUME_COLUMNS = [
    column
    for column in columns_of(_VOLUMES).values()
    if column.of_brain and column.name not in _OF_LESIONS
]
# The areas follow the registration too, so their noise is known without fitting surfaces.
_COLUMNS = [
    *_VOLUME_COLUMNS,
    *MEASURES["parcels"].columns,
    *MEASURES["thickness"].columns,
    *AREA_COLUMNS,
]
_POWERS = np.array([SCALE_POWERS[column.unit] for column in _COLUMNS])
_FLUID = {
    "CSF_ml",
    "sulcal_CSF_ml",
    "ventricles_ml",
    *(s.name for s in STRUCTURES if CSF in s.tissues),
}
_KINDS = np.array(
    ["fluid" if column.name in _FLUID else "tissue" for column in _VOLUME_COLUMNS]
    + ["parcel"] * len(PARCELS_AND_LOBES)
    + ["thickness"] * len(ALL_GROUPS)
    + ["area"] * len(ALL_GROUPS)
)
# The left and the right column of one structure share a number.
_BILATERAL_GROUP = np.unique(
    [f"{c.label} {c.unit} {bool(c.side)}" for c in _COLUMNS], return_inverse=True
)[1]
# The usual choice for errors with heavy tails. Three pairs are too few to fit it.
_DEGREES_OF_FREEDOM = 5


@dataclass(frozen=True)
class _Pair:
    """A rescan's changes by column, in per cent."""

    scale: float  # The change of the whole: brain and CSF.
    local: Array  # What the scale does not explain.
    sizes_ml: Array


def _values(result: Result) -> Array:
    rows = {name: value for measure in _VOLUMES for name, value in measure.row(result).items()}
    volume, surface = cortex_ratios(result.visit, ALL_GROUPS)
    whole = np.array([rows[column.name] for column in _VOLUME_COLUMNS], float)
    return np.r_[whole, volume[: len(PARCELS_AND_LOBES)], volume / surface, surface]


def _pair(first: Segmented, second: Segmented) -> _Pair:
    results = joined(first, second)
    before, after = map(_values, results)
    changes, parcels = 100 * np.log(after / before), parcel_volumes(results[0])
    scale = changes[[column.name for column in _COLUMNS].index("total_ml")]
    groups = [parcels[group.members].sum() for group in ALL_GROUPS]
    sizes = np.r_[before[: len(_VOLUME_COLUMNS)], groups[: len(PARCELS_AND_LOBES)], groups, groups]
    return _Pair(scale, changes - _POWERS * scale, sizes)


def _coarser(head: Head) -> Segmented:
    """Average a stripped scan to 2 mm. Voxels that are mostly background stay background."""
    inside = averaged(Head(np.float32(np.asarray(head.dataobj) != 0), head.affine), 2)
    share, values = np.asarray(inside.dataobj), np.asarray(averaged(head, 2).dataobj)
    return segmented_head(Head(values / np.maximum(share, 0.5) * (share >= 0.5), inside.affine))


def _variances(pairs: Sequence[_Pair]) -> Array:
    """Average each column's variance with a power law of its size, fitted within its kind."""
    squares = np.nanmean([pair.local**2 for pair in pairs], axis=0)
    both_sides = np.bincount(_BILATERAL_GROUP, squares) / np.bincount(_BILATERAL_GROUP)
    own = both_sides[_BILATERAL_GROUP] + 1e-4
    sizes, expected = (
        np.log(np.nanmean([pair.sizes_ml for pair in pairs], axis=0)),
        np.empty_like(own),
    )
    for kind in np.unique(_KINDS):
        some = kind == _KINDS
        power_law = np.exp(np.polyval(np.polyfit(sizes[some], np.log(own[some]), 1), sizes[some]))
        expected[some] = power_law * np.mean(own[some] / power_law)
    return (own + expected) / 2


def _limits(real: Sequence[_Pair], simulated: Sequence[_Pair]) -> Array:
    """Return the limits without the scale. Few pairs give uncertain variances, hence Student."""
    factor = stats.t.isf(ALPHA / 2, 4 * len(real))
    return factor * np.sqrt(np.maximum(_variances(real), _variances(simulated)))


def _scale_limits(pairs: Sequence[_Pair]) -> dict[str, float]:
    """Return the limits for a change of the whole brain's scale, with and without a skull.

    No real pair has both a skull and thin slices, so both come from stripped pairs. Those show
    little drift, as if a skull had corrected it. Without a skull a larger drift may go unnoticed,
    so that limit allows for the small sample by Student's t.
    """
    rms = np.sqrt(np.mean([pair.scale**2 for pair in pairs]))
    return {
        "corrected": round(stats.norm.isf(ALPHA / 2) * rms, 2),
        "uncorrected": round(stats.t.isf(ALPHA / 2, len(pairs)) * rms, 2),
    }


def _held_out(real: Sequence[_Pair], simulated: Sequence[_Pair]) -> Rows:
    """Test each real pair against limits that were fitted without it."""
    shares, counts = [], []
    for pair in real:
        others = [one for one in real if one is not pair]
        scale = _scale_limits(others)["uncorrected"]
        limits = np.hypot(_limits(others, simulated), _POWERS * scale)
        ratios = ((pair.local + _POWERS * pair.scale) / limits)[_KINDS != "area"]
        shares.append(np.mean(np.abs(ratios) > 1))
        counts.append(str(sum(beyond_noise_adjusted(ratios, _DEGREES_OF_FREEDOM))))
    yield "Each pair's measures beyond the other two pairs' limits", per_cent(shares, 0)
    yield "Their number after the correction for multiple comparisons", " / ".join(counts)


def _lesion_limits() -> tuple[dict[str, float], float]:
    """Return the limits in each column's unit, and in per cent. The larger one applies."""
    values = []
    for stem in _FLAIRS:
        results = joined(*(segmented_rescan(stem, seed) for seed in range(_LESION_RESCANS)))
        rows = [{"lesions_ml": r.lesions_ml, **MEASURES["lesions"].row(r)} for r in results]
        values.append([[row[name] for name in _OF_LESIONS] for row in rows])
    loads = np.array(values, float)
    factor = stats.t.isf(ALPHA / 2, len(_FLAIRS) * (_LESION_RESCANS - 1))
    sizes = factor * np.sqrt(2 * loads.var(axis=1, ddof=1).mean(axis=0))
    # A count varies by at least one lesion. A lesion may change its location, so no location's
    # load is steadier than the whole load, or than the mean location's.
    floors = np.r_[0, 1, np.full(len(sizes) - 2, max(sizes[0], sizes[2:].mean()))]
    limits = dict(zip(_OF_LESIONS, np.maximum(sizes, floors).round(2).tolist(), strict=True))
    # Simulated rescans are steadier than real ones, so the small load's relative variation counts
    # for large loads too.
    relative = factor * np.sqrt(2 * np.log(loads[..., 0]).var(axis=1, ddof=1).mean())
    return limits, round(100 * relative, 1)


def _fit() -> Rows:
    stored = {"degrees_of_freedom": _DEGREES_OF_FREEDOM, "scale": {}}
    for resolution, head in _HEADS.items():
        prepare = segmented_file if resolution == "fine" else lambda stem: _coarser(head_of(stem))
        real = [_pair(*map(prepare, stems)) for stems in SAME_SCANNER.values()]
        simulated = [_pair(segmented_rescan(head, 0), segmented_rescan(head, 1))]
        limits = _limits(real, simulated).round(2).tolist()
        stored[resolution] = {c.name: limit for c, limit in zip(_COLUMNS, limits, strict=True)}
        stored["scale"][resolution] = _scale_limits(real)
        for label, figure in _held_out(real, simulated):
            if resolution == "fine":
                yield label, figure
            else:
                log(f"{label}, at 2 mm", figure)
    stored["lesions"], stored["lesions_percent"] = _lesion_limits()
    LIMITS.write_text(json.dumps(stored, indent=1) + "\n")

    names = "brain_ml", "ventricles_ml", "Left-Hippocampus", "cerebral_cortex_ml"
    scale = stored["scale"]["fine"]["corrected"]
    limits = (np.hypot(stored["fine"][name], scale) / 100 for name in names)
    yield "Whole heads: brain / ventricles / a hippocampus / cortex", per_cent(limits)
    load = f"{stored['lesions']['lesions_ml']:.1f} mL or {stored['lesions_percent']:.0f} %"
    yield "Lesion load, from simulated rescans", load


PARTS = {"fit": _fit}

if __name__ == "__main__":
    run_parts(__doc__, "noise", PARTS)
