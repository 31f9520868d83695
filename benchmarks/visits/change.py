"""How well change is measured: in real rescans, and with a known change applied to them."""

from functools import cache, partial

import numpy as np

from benchmarks.common.heads import Head, rescan, values_of
from benchmarks.common.tables import Rows, per_cent, run_parts, triple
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
    segmented,
    segmented_file,
    with_voxels,
)

_HEADS = ("surfer/head1", "surfer/head2")
# Two real pairs, which are stripped, and whole heads with a simulated rescan as the first visit.
_PAIRS = {name: SAME_SCANNER[name] for name in ("a", "b")} | {s: (None, s) for s in _HEADS}


@cache
def _first(first: str | None, second: str) -> Segmented:
    return segmented_file(first) if first else segmented(rescan(head_of(second), 0))


@cache
def _unchanged(first: str | None, second: str) -> Array:
    return four_changes(_first(first, second), segmented_file(second))


def _added(first: str | None, second: str, later: Head) -> Array:
    """Return the change that is found in a pair beyond what it shows anyway."""
    found = four_changes(_first(first, second), segmented(later))
    return (1 + found) / (1 + _unchanged(first, second)) - 1


def _rescans() -> Rows:
    for name, pair in (SAME_SCANNER | {"two scanners": TWO_SCANNERS}).items():
        before, after = (four_volumes(segmented_file(stem).open()[1]) for stem in pair)
        apart = per_cent(after / before - 1, 2)
        yield f"rescan {name}: {FOUR}", f"{per_cent(_unchanged(*pair), 2)}; apart {apart}"


def _share_found(simulate: Simulation) -> Rows:
    for name, (first, second) in _PAIRS.items():
        later, true = simulate(Anatomy.of(head_of(second), segmented_file(second).open()[1]))
        shares = triple(_added(first, second, later) / true)
        yield f"{name}, {simulate.__name__} by {per_cent(true)}: share found", shares


def _drift() -> Rows:
    for stem in _HEADS:
        found = four_changes(_first(None, stem), segmented(rescaled(head_of(stem), 1.015)))
        yield f"{stem}, rescanned with 1.5 % more volume: {FOUR}", per_cent(found, 2)


def _protocols() -> Rows:
    first, second = SAME_SCANNER["b"]
    head = head_of(second)
    yield (
        f"b with a gamma of 1.2: false change of {FOUR}",
        per_cent(_added(first, second, Head(values_of(head) ** 1.2, head.affine)), 2),
    )
    for stem in _HEADS:
        results = joined(_first(None, stem), segmented(with_voxels(head_of(stem), 1.2)))
        volumes = [four_volumes(one) for one in results]
        rows = [MEASURES["thickness"].row(one) for one in results]
        means = [sum(row[f"{s}_MeanThickness_thickness"] for s in ("lh", "rh")) for row in rows]
        yield (
            f"{stem} with voxels of 1.2 mm: {FOUR} / thickness",
            per_cent(np.r_[volumes[1], means[1]] / np.r_[volumes[0], means[0]] - 1, 2),
        )


def _patients() -> Rows:
    """Each contrast measures the same change, so their agreement shows what can be trusted."""
    for patient, contrast in (("01", "t1"), ("01", "t2"), ("01", "flair"), ("03", "flair")):
        stems = (f"clinical/patient{patient}_visit{n}_{contrast}" for n in (1, 2))
        found = four_changes(*map(segmented_file, stems))
        yield f"patient {patient}, {contrast} in thick slices: {FOUR}", per_cent(found)


PARTS = {
    "rescans": _rescans,
    "deformation": partial(_share_found, atrophied),
    "erosion": partial(_share_found, eroded_at_all_edges),
    "erosion_at_csf": partial(_share_found, eroded_at_csf),
    "drift": _drift,
    "protocols": _protocols,
    "patients": _patients,
}

if __name__ == "__main__":
    run_parts(__doc__, "visits", PARTS)
