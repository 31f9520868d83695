"""Several contrasts in one model: alignment beside SimpleITK, and what a further image changes."""

import time
import warnings
from itertools import permutations
from pathlib import Path

import nibabel as nib
import numpy as np

from benchmarks.common import cases
from benchmarks.common.cases import path_of
from benchmarks.common.heads import (
    Head,
    averaged,
    random_move,
    simulated_lesions,
    values_of,
    with_lesions,
)
from benchmarks.common.real_scans import real_scans, voxels
from benchmarks.common.segmentations import segmented
from benchmarks.common.tables import Rows, per_cent, run_parts
from segmic2t import BrainExtractor, Visit, segment
from segmic2t._numerics.arrays import Array

_LPS = np.diag([-1, -1, 1, 1])


def brain_points(brain: Head) -> Array:
    return nib.affines.apply_affine(brain.affine, np.argwhere(values_of(brain) != 0)[::97])


def gap_mm(first: Array, second: Array, points: Array) -> float:
    """Return the mean distance between where two matrices take the points."""
    gaps = nib.affines.apply_affine(first - second, points)
    return float(np.linalg.norm(gaps, axis=1).mean())


def aligned(first: Head | Path, second: Head) -> tuple[Array, Array]:
    """Return the matrix from the first image's world to the second's, and points of the brain."""
    brain, other = BrainExtractor().transform([Visit(first, second)])[0].images
    return second.affine @ np.linalg.inv(other.affine), brain_points(brain)


def _known_moves() -> Rows:
    """Align contrasts that are simulated from one anatomy, so that the truth is exact."""
    heads = {
        c: Head(np.float32(cases.second_subject(c).image), np.eye(4)) for c in ("t1", "t2", "flair")
    }
    upright = nib.orientations.io_orientation(
        nib.load(cases.data_folder() / "brainweb/subject20_crisp_v.mnc.gz").affine
    )
    heads = {
        c: Head(nib.apply_orientation(values_of(head), upright), np.eye(4))
        for c, head in heads.items()
    }
    rng, errors = np.random.default_rng(0), []
    for (first, second), thickness in zip(permutations(heads, 2), (1, 4, 3, 4, 2, 4), strict=True):
        other = averaged(heads[second], (1, 1, thickness))
        move = random_move(rng, 20, 50, np.full(3, 90))
        found, points = aligned(heads[first], Head(other.dataobj, move @ other.affine))
        errors.append(gap_mm(found, move, points))
    yield (
        "moves of 20 degrees and 50 mm: mean; largest error",
        f"{np.mean(errors):.2f}; {max(errors):.2f} mm",
    )


def by_simpleitk(first: Path, second: Path) -> Array:
    import SimpleITK

    fixed, moving = (SimpleITK.ReadImage(path, SimpleITK.sitkFloat32) for path in (first, second))
    start = SimpleITK.CenteredTransformInitializer(fixed, moving, SimpleITK.Euler3DTransform())
    method = SimpleITK.ImageRegistrationMethod()
    method.SetMetricAsMattesMutualInformation(50)
    method.SetMetricSamplingStrategy(method.RANDOM)
    method.SetMetricSamplingPercentage(0.1, seed=1)
    method.SetInterpolator(SimpleITK.sitkLinear)
    method.SetOptimizerAsRegularStepGradientDescent(2, 1e-3, 200, gradientMagnitudeTolerance=1e-8)
    method.SetOptimizerScalesFromPhysicalShift()
    method.SetShrinkFactorsPerLevel([4, 2, 1])
    method.SetSmoothingSigmasPerLevel([2, 1, 0])
    method.SetInitialTransform(start)
    method.SetNumberOfThreads(1)
    found = method.Execute(fixed, moving)
    origin, *ends = (np.array(found.TransformPoint(p)) for p in np.eye(4, 3, -1).tolist())
    return _LPS @ nib.affines.from_matvec((np.array(ends) - origin).T, origin) @ _LPS


def _clinical_pairs() -> list[tuple[Path, Path]]:
    stems = (f"clinical/patient01_visit{visit}" for visit in (1, 2))
    return [
        (path_of(f"{stem}_t1"), path_of(f"{stem}_{c}")) for stem in stems for c in ("t2", "flair")
    ]


def _beside_simpleitk() -> Rows:
    gaps, seconds = [], np.zeros(2)
    for first, second in _clinical_pairs():
        start = time.process_time()
        ours, points = aligned(first, nib.load(second))
        middle = time.process_time()
        gaps.append(gap_mm(ours, by_simpleitk(first, second), points))
        seconds += middle - start, time.process_time() - middle
    yield (
        "clinical: distance from SimpleITK's alignment",
        " / ".join(f"{gap:.2f}" for gap in gaps) + " mm",
    )
    yield "its time, over ours with both brains extracted", f"{seconds[1] / seconds[0]:.1f} x"


def _clinical() -> Rows:
    rng, kept, changes = np.random.default_rng(0), [], []
    for first, second in _clinical_pairs():
        other = nib.load(second)
        moved = Head(other.dataobj, random_move(rng, 20, 50, np.zeros(3)) @ other.affine)
        alone, together, after = map(segment, (first, Visit(first, other), Visit(first, moved)))
        labels = voxels(together.labels)
        kept.append(np.mean(voxels(after.labels)[labels > 0] == labels[labels > 0]))
        changes.append([together.volumes_ml[k] / alone.volumes_ml[k] - 1 for k in ("GM", "WM")])
    yield (
        "clinical: the fewest labels kept after a move of the second header",
        per_cent([min(kept)], 2),
    )
    yield (
        "clinical: largest change of GM / WM against the T1 alone",
        per_cent(np.abs(changes).max(axis=0)),
    )


def _given_lesions() -> Rows:
    changes = []
    for scan in (*real_scans("oasis")[::4], real_scans("surfer")[0]):
        head, before = nib.load(scan.path), segmented(scan.path)
        mask = simulated_lesions(np.isin(voxels(before.structures), (2, 41)), np.ones(3), 30)
        after = segment(Visit(with_lesions(head, mask, 0.65), lesions=mask))
        changes.append([after.volumes_ml[k] / before.volumes_ml[k] - 1 for k in ("GM", "WM")])
    yield (
        "30 mL of simulated lesions, with their mask given: largest change of GM / WM",
        per_cent(np.abs(changes).max(axis=0), 2),
    )
    stem = "ms/patient26"
    given = segment(Visit(path_of(f"{stem}_t1"), lesions=path_of(f"{stem}_lesions")))
    yield (
        "ms 26: given lesions called WM",
        per_cent([np.mean(voxels(given.labels)[voxels(given.lesions) > 0] == 3)]),
    )


def _second_channel() -> Rows:
    t1 = cases.second_subject("t1", noise=9)
    visits = (Visit(t1.image, cases.second_subject("t2", 1, noise).image) for noise in (3, 5, 9))
    alone, *both = (np.count_nonzero(segment(x).labels != t1.truth) for x in (t1.image, *visits))
    case = "errors on a T1 with 9 % noise that a T2 with 3 / 5 / 9 % removes"
    yield case, per_cent(1 - np.array(both) / alone)


PARTS = {
    "moves": _known_moves,
    "simpleitk": _beside_simpleitk,
    "clinical": _clinical,
    "given": _given_lesions,
    "channel": _second_channel,
}

if __name__ == "__main__":
    warnings.filterwarnings("ignore", "In .* was found")
    run_parts(__doc__, "contrasts", PARTS)
