"""Fit the constants of the tissue fractions, and write them into the package.

Least squares weighs: the Dice against FreeSurfer and against the experts, equally; the share found
of a simulated thinning, which must leave the WM as it is; and the agreement of volumes between
rescans and between contrasts, and under gadolinium, blur, noise and larger voxels. Of the pairs of
rescans, only "a" and OASIS 1003 with 1023 are used.
"""

import argparse
import json
import warnings
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import nibabel as nib
import numpy as np
from scipy import optimize

from benchmarks.common.cases import data_folder, path_of
from benchmarks.common.cortex_cases import noisier, thinned
from benchmarks.common.heads import Head, averaged, values_of
from benchmarks.common.real_scans import STRUCTURES, RealScan
from benchmarks.measures.morphometry import CORTEX, SAME_SCANNER, near_brain, shrunk
from benchmarks.training.evidence import evidence_of
from segmic2t._numerics.anatomy.structures import name_structures
from segmic2t._numerics.arrays import Array
from segmic2t._numerics.space.resample import blurred
from segmic2t._numerics.tissues.constants import FRACTIONS_FILE, FractionConstants
from segmic2t._numerics.tissues.guided import Observation, PriorShares, VoxelReader, mix_tissues

_START = FractionConstants(
    pia=0.08,
    csf_in_cortex=0.02,
    grey_in_white=0.08,
    regional_cortex=0.4,
    margin=0.12,
    white_variance=0.02,
    deep_noise=2,
    wall_variance=0.1,
    plexus_variance=2,
    horn_variance=0.03,
    vessel_power=8,
    vessel_from=0.05,
    vessel_width=0.3,
    mixed_wall=4,
    mixed_dura=0.3,
    non_brain_from=0.5,
)
# The fit does not see the thickness, which larger values of the first two would harm: a wide
# margin closes narrow sulci, and the prior has no thin blades of WM. The others are shares.
_MOST = {"margin": 0.13, "white_variance": 0.025, "regional_cortex": 1, "non_brain_from": 0.9}
# With less, healthy PD scans get false WM at the brain's surface, and a warning about their mask.
_LEAST = {"mixed_dura": 0.15}
# The regions that are scored: each one's tissue, its numbers in FreeSurfer, and its weight.
_REGIONS = {
    "cortex": (1, (*CORTEX, 17, 18, 53, 54), 1.0),
    "WM": (2, None, 0.5),
    "ventricles": (0, (4, 5, 14, 15, 43, 44), 0.15),
    "deep nuclei": (1, (10, 11, 12, 13, 26, 49, 50, 51, 52, 58), 0.15),
}
# The errors that weigh as much as .005 of the cortex's Dice: that of a share found, and differences
# of volume in per cent.
_DEFORMED, _DARKENED = 0.25, 0.5
_FALSE_WM, _RESCAN, _DEGRADED, _GADOLINIUM, _OTHER_CONTRAST = 1.5, 1.0, 3.0, 6.0, 15.0
_RIDGE = 0.1  # For each constant's logarithm.


@dataclass(frozen=True)
class Case:
    """A lattice of a scan's voxels."""

    prior: PriorShares
    images: list[Observation]
    sample_ml: float  # The volume that each voxel of the lattice stands for.
    may_be: dict[str, Array]  # For each region: where its tissue would be given that name.
    truth: dict[str, tuple[Array, Array]]  # For each region: its voxels, and those that are scored.


def _truth(scan: RealScan, structures: Array) -> dict[str, tuple[Array, Array]]:
    """Return the regions as masks, from FreeSurfer's labels or from the experts'."""
    everywhere = np.ones(structures.shape, bool)
    if scan.by_freesurfer:
        white = np.isin(structures, np.unique(scan.structures[scan.truth == 3]))
        return {
            name: (np.isin(structures, numbers) if numbers else white, everywhere)
            for name, (_, numbers, _) in _REGIONS.items()
        }
    named = {name: np.isin(structures, numbers) for name, (_, numbers) in STRUCTURES.items()}
    cortex = (scan.truth == 2) & ~named["deep nuclei"] & ~named["cerebellum"]
    inner = {name: (named[name], everywhere) for name in ("ventricles", "deep nuclei")}
    return {"cortex": (cortex, scan.scored), "WM": (scan.truth == 3, scan.scored)} | inner


def make_case(image: Path | Head, truth: dict[str, tuple[Array, Array]] | None = None) -> Case:
    scan, evidence = evidence_of(image)
    brain, prior = evidence.images[0] != 0, evidence.prior
    (x, y, z), step = np.ogrid[scan.box], 7 if max(scan.spacing) < 1.5 else 2
    kept = np.flatnonzero(brain & ((x + 2 * y + 3 * z) % step == 0))
    reader = VoxelReader(evidence.channels, prior, evidence.lesions, 1.0)
    shares = reader.prior(slice(None), kept)
    images = [
        replace(one, channel=replace(one.channel, image=np.empty(0)))
        for one in reader.observations(slice(None), kept, shares)
    ]
    unused = np.zeros((3, *brain.shape), np.float32)
    names = [name_structures(brain * np.uint8(k), unused, prior).labels.take(kept) for k in (1, 2)]
    may_be = {
        name: np.isin(names[tissue], numbers) if numbers else np.ones(kept.size, bool)
        for name, (tissue, numbers, _) in _REGIONS.items()
    }
    masks = {
        name: tuple(scan.crop(mask).take(kept) for mask in pair)
        for name, pair in (truth or {}).items()
    }
    return Case(shares, images, step * scan.voxel_ml, may_be, masks)


@dataclass(frozen=True)
class Cases:
    scans: dict[str, Case]
    # Pairs of scans: with the true change of the cortex, and with the tolerance of their volumes.
    changes: list[tuple[str, str, float]]
    twins: list[tuple[str, str, float]]


def cases() -> Cases:
    folder, scans, changes, twins = data_folder(), {}, [], []
    for name in ("head1", "head2"):
        scan = RealScan(folder / "surfer" / f"{name}.nii.gz")
        head, labels = near_brain(scan)
        scans[name] = make_case(head, _truth(scan, labels))
        simulated = {"deformed": shrunk(head, labels, CORTEX, 0.05)}
        for where in ("every bank", "outer voxels"):
            darker, lost = thinned(head, labels, where, 0.2)
            simulated[f"darkened at {where}"] = darker, -lost
        for kind, (image, change) in simulated.items():
            scans[f"{name} {kind}"] = make_case(image)
            changes.append((name, f"{name} {kind}", change))
        degraded = {
            "at 2 mm": averaged(head, 2),
            "blurred": Head(blurred(values_of(head), 0.5), head.affine),
            "with noise": noisier(head, float(np.median(values_of(head)[labels == 2]))),
        }
        for kind, image in degraded.items():
            scans[f"{name} {kind}"] = make_case(image)
            twins.append((name, f"{name} {kind}", _DEGRADED))
    even = nib.load(path_of("surfer/normalised"))
    scans |= {"even WM": make_case(even), "even WM at 2 mm": make_case(averaged(even, 2))}
    twins.append(("even WM", "even WM at 2 mm", _DEGRADED))
    for number in (1000, 1006, 1116, 1128):
        scan = RealScan(folder / "oasis" / f"{number}.nii.gz")
        scans[scan.name] = make_case(scan.path, _truth(scan, scan.structures))
    for pair, tolerance in {
        SAME_SCANNER["a"]: _RESCAN,
        SAME_SCANNER["oasis 1003 and 1023"]: _RESCAN,
        ("ms/patient07_t1", "ms/patient07_t1gd"): _GADOLINIUM,
        ("ms/patient07_t1", "ms/patient07_t2"): _OTHER_CONTRAST,
        ("ms/patient07_t1", "ms/patient07_flair"): _OTHER_CONTRAST,
    }.items():
        scans |= {name: make_case(path_of(name)) for name in pair if name not in scans}
        twins.append((*pair, tolerance))
    return Cases(scans, changes, twins)


def _dice(case: Case, fractions: tuple[Array, Array, Array]) -> Array:
    """Return each region's Dice. The labels' edges are soft, so that it has a gradient."""
    csf, grey, white = fractions
    is_csf = np.clip(20 * (csf - np.maximum(grey, white)) + 0.5, 0, 1)
    is_white = np.clip(20 * (white - grey) + 0.5, 0, 1) * (1 - is_csf)
    labels, scores = (is_csf, 1 - is_csf - is_white, is_white), []
    for name, (tissue, _, _) in _REGIONS.items():
        true, scored = case.truth[name]
        found = labels[tissue] * (case.may_be[name] & scored)
        overlap = found[true].sum(dtype=float)
        scores.append(2 * overlap / (found.sum(dtype=float) + np.count_nonzero(true & scored)))
    return np.array(scores)


class Scores(NamedTuple):
    dice: Array  # By protocol and region.
    shares: Array  # Of each simulated change: the share found, and the WM's false change in %.
    false_white: Array
    gaps: Array  # Of each pair of twins: the cortex's and the WM's difference in %.


def scores(training: Cases, constants: FractionConstants) -> Scores:
    """Score a set of constants on all cases."""
    volumes, dice = {}, ([], [])
    for name, case in training.scans.items():
        fractions = mix_tissues(case.prior, case.images, 1.0, constants)
        amounts = fractions[1][case.may_be["cortex"]], fractions[2]
        volumes[name] = case.sample_ml * np.array([one.sum(dtype=float) for one in amounts])
        if case.truth:
            dice[not name.startswith("head")].append(_dice(case, fractions))
    shares = [(volumes[b][0] / volumes[a][0] - 1) / change for a, b, change in training.changes]
    false_white = [100 * (volumes[b][1] / volumes[a][1] - 1) for a, b, _ in training.changes]
    gaps = [100 * (volumes[b] / volumes[a] - 1) for a, b, _ in training.twins]
    by_protocol = [np.mean(one, axis=0) for one in dice]
    return Scores(*map(np.array, (by_protocol, shares, false_white, gaps)))


def fit(training: Cases) -> FractionConstants:
    weights = np.array([weight for *_, weight in _REGIONS.values()])
    tolerances = np.array([[tolerance] for *_, tolerance in training.twins])
    share_tolerances = [_DARKENED if "dark" in b else _DEFORMED for _, b, _ in training.changes]

    def constants_at(logs: Array) -> FractionConstants:
        return FractionConstants(*(np.array(_START) * np.exp(logs)).tolist())

    def loss(logs: Array) -> float:
        dice, shares, false_white, gaps = scores(training, constants_at(logs))
        errors = np.r_[
            (1 - shares) / share_tolerances, false_white / _FALSE_WM, (gaps / tolerances).ravel()
        ]
        return float(errors @ errors / 2 + _RIDGE**2 * logs @ logs - 100 * dice.mean(0) @ weights)

    bounds = [
        np.log([_LEAST.get(name, start / 8) / start, _MOST.get(name, 8 * start) / start])
        for name, start in _START._asdict().items()
    ]
    options = {"eps": 0.004, "maxiter": 20}
    logs = optimize.minimize(loss, np.zeros(len(_START)), bounds=bounds, options=options).x
    return FractionConstants(*(float(f"{value:.3g}") for value in constants_at(logs)))


def main(training: Cases) -> None:
    constants = fit(training)
    dice, shares, false_white, gaps = scores(training, constants)
    print(f"Dice of {list(_REGIONS)}, against FreeSurfer and the experts:\n{dice.round(3)}")
    for (_, name, _), share, white in zip(training.changes, shares, false_white, strict=True):
        print(f"{name}: {share:.2f} of the change is found, and WM {white:+.1f} %")
    for (_, name, _), (cortex, white) in zip(training.twins, gaps, strict=True):
        print(f"{name}: cortex {cortex:+.1f} %, WM {white:+.1f} %")
    FRACTIONS_FILE.write_text(json.dumps(constants._asdict(), indent=2) + "\n", encoding="utf-8")


if __name__ == "__main__":
    argparse.ArgumentParser(description=__doc__).parse_args()
    warnings.simplefilter("ignore")
    main(cases())
