"""Fit the lesion model's coefficients, and write them into the package.

The fit maximises the mean Dice over the patients, and penalises any lesion in young healthy
brains. A ridge penalty keeps each coefficient near its starting value, as the patients are few.
"""

import argparse
import json
import warnings
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from scipy import optimize, special

from benchmarks.common.cases import data_folder
from benchmarks.common.real_scans import voxels
from benchmarks.training.evidence import evidence_of
from segmic2t._numerics.arrays import Array
from segmic2t._numerics.tissues.constants import LESIONS_FILE, IntensityOdds, LesionConstants
from segmic2t._numerics.tissues.guided import Channel
from segmic2t._numerics.tissues.lesions import intensity_odds, is_fluid, location_features

_TUMOURS = [f"patients/tumour_{letter}" for letter in "abc"]
_MS = ["ms/patient26", "ms/patient07", "patients/ms_a", "patients/ms_b"]
#: Each patient's stem, and the ending of one of the images.
PATIENTS = [
    *((stem, "_flair") for stem in _TUMOURS + _MS),
    *((stem, "_t1") for stem in _TUMOURS),
    (_TUMOURS[0], "_t2"),
    ("patients/stroke_t2", ""),
]
HEALTHY = ["oasis/1000", "ibsr/IBSR_04", "surfer/head2", "scans/chris_pd"]
# The network's weight, the three of what is near, and that of bright WM; then the `IntensityOdds`
# of FLAIR, T1 and T2.
_START = np.array(
    [0.5, 3, -9, -2, 3, -0.4, 2.7, 1.25, 1.5, -0.4, 1.5, 3.5, 3, -0.4, 2.7, 1.25, 1.5]
)
_RIDGE, _COST_PER_HEALTHY_ML = 0.01, 0.003
_MOST_VOXELS = 60_000


@dataclass(frozen=True)
class Case:
    """A sample of the voxels that might be called a lesion."""

    name: str
    channel: Channel
    features: Array
    values: Array
    white: Array
    truth: Array
    voxel_ml: float  # The volume that each stands for.
    true_ml: float


def make_case(image: Path, lesions: Path | None) -> Case:
    scan, evidence = evidence_of(image)
    (channel,), prior = evidence.channels, evidence.prior
    own, near = location_features(prior)
    own, white = prior.frame.enlarge(np.stack([own, prior.white]))
    truth = voxels(lesions) > 0 if lesions else np.zeros(scan.grid.shape, bool)
    possible = (own + 6 * white > -8) & (channel.image != 0) & ~is_fluid(channel.image, channel)
    step = 1 + np.count_nonzero(possible) // _MOST_VOXELS
    kept = np.flatnonzero(possible)[::step]
    near = prior.frame.halved().at(near, slice(None), kept)
    return Case(
        image.name,
        replace(channel, image=np.empty(0)),
        np.vstack([own.take(kept), near]),
        *(one.take(kept) for one in (channel.image, white, scan.crop(truth))),
        step * scan.voxel_ml,
        np.count_nonzero(truth) * scan.voxel_ml,
    )


def cases() -> list[Case]:
    folder = data_folder()
    pairs = [(f"{stem}{end}", folder / f"{stem}_lesions.nii.gz") for stem, end in PATIENTS]
    pairs += [(name, None) for name in HEALTHY]
    return [make_case(folder / f"{name}.nii.gz", lesions) for name, lesions in pairs]


def as_constants(values: Array) -> LesionConstants:
    network, *near, bright = values[:5].tolist()
    by_contrast = (IntensityOdds(*row) for row in values[5:].reshape(3, -1).tolist())
    return LesionConstants(network, tuple(near), bright, *by_contrast)


def overlap(case: Case, constants: LesionConstants, sharpness: float) -> tuple[float, float]:
    """Return the Dice and the mL found. A finite `sharpness` makes both smooth."""
    odds = np.float32([constants.network, *constants.near]) @ case.features
    odds += intensity_odds(case.values, case.white, case.channel, constants)
    found = special.expit(sharpness * odds)
    volume, right = (one.sum(dtype=float) * case.voxel_ml for one in (found, found[case.truth]))
    return 2 * right / (volume + case.true_ml + 1e-9), volume


def fit(training: list[Case]) -> LesionConstants:
    scales = np.maximum(np.abs(_START), 1.5)
    scales[0] = _START[0]

    def loss(steps: Array) -> float:
        constants, total = as_constants(_START + scales * steps), _RIDGE * steps @ steps
        for case in training:
            dice, volume = overlap(case, constants, sharpness=4)
            total += -dice / len(PATIENTS) if case.true_ml else _COST_PER_HEALTHY_ML * volume
        return total

    options = {"eps": 0.01, "maxiter": 15}
    bounds = [(-0.9, 0.9)] * len(_START)
    steps = optimize.minimize(loss, 0 * _START, bounds=bounds, options=options).x
    return as_constants(np.round(_START + scales * steps, 2))


def main(training: list[Case]) -> None:
    constants = fit(training)
    for case in training:
        dice, volume = overlap(case, constants, sharpness=1e6)
        print(f"{case.name}: Dice {dice:.3f}, {volume:.1f} of {case.true_ml:.1f} mL")
    stored = {
        name: value._asdict() if isinstance(value, IntensityOdds) else value
        for name, value in constants._asdict().items()
    }
    LESIONS_FILE.write_text(json.dumps(stored, indent=2) + "\n", encoding="utf-8")


if __name__ == "__main__":
    argparse.ArgumentParser(description=__doc__).parse_args()
    warnings.simplefilter("ignore")
    main(cases())
