"""How well change is measured: in real rescans, and with a known change applied to them."""

from collections.abc import Iterable
from functools import cache

import numpy as np

from benchmarks.common.heads import Head, values_of
from benchmarks.common.tables import Rows, log, run_parts
from segmic2t._measures import MEASURES
from segmic2t._numerics.arrays import Array

from .cases import (
    FOUR,
    SAME_SCANNER,
    TWO_SCANNERS,
    Anatomy,
    Segmented,
    Simulation,
    atrophied,
    eroded_at_all_edges,
    eroded_at_csf,
    four_changes,
    four_volumes,
    head_of,
    joined,
    rescaled,
    segmented_file,
    segmented_head,
    segmented_rescan,
    with_voxels,
)

_HEAD = "surfer/head1"
# Two real pairs, which are stripped, and a whole head whose first visit is a simulated rescan.
_PAIRS = {"a": SAME_SCANNER["a"], "b": SAME_SCANNER["b"], "whole head": (None, _HEAD)}


def _in_per_cent(changes: Iterable[float], spec: str = "+.2f") -> dict[str, str]:
    return {name: f"{100 * one:{spec}} %" for name, one in zip(FOUR, changes, strict=True)}


def _first(first: str | None, second: str) -> Segmented:
    return segmented_file(first) if first else segmented_rescan(second, 0)


@cache
def _unchanged(first: str | None, second: str) -> Array:
    return four_changes(_first(first, second), segmented_file(second))


def _added(first: str | None, second: str, later: Head) -> Array:
    """Return the change that is found in a pair, beyond what it shows without the simulation."""
    found = four_changes(_first(first, second), segmented_head(later))
    return (1 + found) / (1 + _unchanged(first, second)) - 1


def _rescans() -> Rows:
    a, b, third = (_unchanged(*pair) for pair in SAME_SCANNER.values())
    log("pair a", _in_per_cent(a))
    log("pair b", _in_per_cent(b))
    yield "Pairs a and b, mean absolute change", _in_per_cent(np.abs([a, b]).mean(axis=0), ".2f")
    yield "The third pair", _in_per_cent(third)
    results = joined(*map(segmented_file, TWO_SCANNERS))
    before, after = map(four_volumes, results)
    warned = "with" if results[1].visit.limitation else "without"
    yield f"Two scanners, {warned} a warning", _in_per_cent(after / before - 1)


def _share_found(label: str, simulate: Simulation) -> Rows:
    """Fit a line through the origin, since the ratio to a true change near zero means nothing."""
    found, truths = [], []
    for name, (first, second) in _PAIRS.items():
        later, true = simulate(Anatomy.of(head_of(second), segmented_file(second).open()[1]))
        found.append(_added(first, second, later))
        truths.append(true)
        log(f"{name}, true change", _in_per_cent(true))
        log(f"{name}, change found", _in_per_cent(found[-1]))
    shares = np.multiply(found, truths).sum(axis=0) / np.square(truths).sum(axis=0)
    yield f"Share found of {label}", {n: f"{one:.2f}" for n, one in zip(FOUR, shares, strict=True)}


def _drift() -> Rows:
    found = _added(None, _HEAD, rescaled(head_of(_HEAD), 1.015))
    yield "Scanner drift of 1.5 % in volume, whole head", _in_per_cent(found)


def _protocols() -> Rows:
    first, second = SAME_SCANNER["b"]
    head = head_of(second)
    found = _added(first, second, Head(values_of(head) ** 1.2, head.affine))
    yield "A gamma of 1.2", _in_per_cent(found)
    results = joined(_first(None, _HEAD), segmented_head(with_voxels(head_of(_HEAD), 1.2)))
    before, after = map(four_volumes, results)
    yield "Voxels of 1.2 mm", _in_per_cent(after / before - 1)
    rows = [MEASURES["thickness"].row(one) for one in results]
    before, after = (sum(row[f"{s}_MeanThickness_thickness"] for s in ("lh", "rh")) for row in rows)
    yield "Voxels of 1.2 mm, mean thickness", f"{100 * (after / before - 1):+.2f} %"


def _patients() -> Rows:
    """Each contrast measures the same change, so their agreement shows what can be trusted."""
    for patient, contrast in (("01", "t1"), ("01", "t2"), ("01", "flair"), ("03", "flair")):
        stems = (f"clinical/patient{patient}_visit{n}_{contrast}" for n in (1, 2))
        found = four_changes(*map(segmented_file, stems))
        yield f"Patient {patient}, {contrast.upper()} in thick slices", _in_per_cent(found)


PARTS = {
    "rescans": _rescans,
    "deformation": lambda: _share_found("a smooth deformation", atrophied),
    "erosion": lambda: _share_found("a 0.08 mm erosion of every edge", eroded_at_all_edges),
    "erosion_at_csf": lambda: _share_found("that erosion at the CSF only", eroded_at_csf),
    "drift": _drift,
    "protocols": _protocols,
    "patients": _patients,
}

if __name__ == "__main__":
    run_parts(__doc__, "visits", PARTS)
