"""Parcels and thickness: against FreeSurfer, between rescans, on phantoms and under thinning."""

import time
import warnings
from functools import cache

import nibabel as nib
import numpy as np
from scipy import ndimage

from benchmarks.common.cases import path_of
from benchmarks.common.cortex_cases import EROSIONS, LEVELS, folds, noisier, resampled, thinned
from benchmarks.common.real_scans import dice, voxels
from benchmarks.common.segmentations import segmented
from benchmarks.common.tables import Rows, log, per_cent, per_cent_span, run_parts, span, triple
from segmic2t import Segmentation, segment
from segmic2t._names import PARCEL_NUMBERS, PARCELS
from segmic2t._numerics.arrays import Array
from segmic2t._numerics.space.frame import Frame
from segmic2t._numerics.tissues.constants import fraction_constants
from segmic2t._numerics.tissues.thickness import cast_rays

AGES = {1000: 20, 1012: 20, 1017: 22, 1003: 29, 1104: 30, 1006: 34, 1116: 61, 1128: 90}
COUNT = len(PARCEL_NUMBERS)


@cache
def _thickness(stem: str) -> Array:
    return _row(segmented(stem), "thickness")


def _row(result: Segmentation, measure: str) -> Array:
    return np.array(list(result.measure(measure).values()), float)


def _mean_of(thickness_row: Array) -> float:
    return float(thickness_row[-2:].mean())  # The row ends with each hemisphere's mean.


def mean_thickness(result: Segmentation) -> float:
    return _mean_of(_row(result, "thickness"))


def surfer_thickness() -> tuple[Array, float]:
    parcels, means = [], []
    for side in ("lh", "rh"):
        lines = path_of("surfer/head1").with_name(f"head1_{side}.stats").read_text().splitlines()
        rows = {cells[0]: cells for cells in map(str.split, lines) if cells[0] != "#"}
        parcels += [float(rows[parcel.name][4]) for parcel in PARCELS]
        means += [float(line.split(",")[-2]) for line in lines if "MeanThickness" in line]
    return np.array(parcels), float(np.mean(means))


def _freesurfer() -> Rows:
    scores = []
    for stem in ("surfer/head1", "surfer/head2"):
        ours, theirs = voxels(segmented(stem).parcels), voxels(path_of(f"{stem}_parcels"))
        either = (ours > 1000) | (theirs > 1000)
        ours, theirs = ours[either], theirs[either]
        scores.append(
            np.mean([dice(ours == number, theirs == number) for number in PARCEL_NUMBERS])
        )
    yield "Mean Dice of the parcels with FreeSurfer's, two heads", triple(scores)
    (theirs, their_mean), row = surfer_thickness(), _thickness("surfer/head1")
    ours = row[:COUNT]
    yield "Mean thickness minus FreeSurfer's, one head", f"{_mean_of(row) - their_mean:+.2f} mm"
    figures = f"{np.abs(ours - theirs).mean():.2f} mm; {np.corrcoef(ours, theirs)[0, 1]:.2f}"
    yield "Its parcels: mean absolute difference; r", figures


def _rescans() -> Rows:
    first, second = map(_thickness, ("oasis/1003", "oasis/1023"))
    changes = np.abs(second / first - 1)[:COUNT].mean(), abs(_mean_of(second) / _mean_of(first) - 1)
    yield "One rescan: difference in a parcel's / the mean thickness", per_cent(changes)


def _ages() -> Rows:
    rows = [_thickness(f"oasis/{number}") for number in AGES]
    names = [parcel.name for parcel in PARCELS]
    by_side = np.array(rows)[:, :COUNT].reshape(-1, len(PARCELS))
    gaps = by_side[:, names.index("precentral")] - by_side[:, names.index("postcentral")]
    log("Precentral minus postcentral thickness", f"{span(gaps)} mm")
    correlation = np.corrcoef(list(map(_mean_of, rows)), list(AGES.values()))[0, 1]
    yield "Mean thickness against age in eight people, r", f"{correlation:.2f}"


def phantom_thickness(thickness: float, gap: float) -> float:
    """Read folds from their image as a head's are read, with known levels and no prior."""
    (image, _), spacing, (fluid, grey, white) = folds(thickness, gap), (1.0,) * 3, LEVELS
    image = np.float32(image)
    solid = (image - fluid) / (grey - fluid)
    margin = fraction_constants().margin
    solid = np.clip((solid - margin) / (1 - 2 * margin), 0, 1)
    inner = np.clip((image - grey) / (white - grey), 0, 1)
    frame = Frame.over(image.shape, spacing, ((0, 1), (1, 1), (2, 1)))
    rays = cast_rays(
        image, inner, solid, np.pad(solid[(slice(8, -8),) * 3] > 0.5, 8), spacing, frame
    )
    return float(np.average(rays.thickness, weights=rays.areas))


def _phantoms() -> Rows:
    errors = []
    for gap in (2, 0.5, 0):
        errors += [phantom_thickness(mm, gap) - mm for mm in (1.5, 2, 3, 4)]
        log(f"Sulci of {gap} mm, cortex of 1.5 / 2 / 3 / 4 mm: error", triple(errors[-4:]))
    yield "Error on folded phantoms, 1.5 to 4 mm thick", f"{span(errors, '+.2f')} mm"


def _thinning() -> Rows:
    shares = []
    for stem in ("surfer/head1", "surfer/head2"):
        scan, labels = nib.load(path_of(stem)), voxels(path_of(f"{stem}_structures"))
        for erosion in EROSIONS:
            for mm in (0.1, 0.3):
                thinner, lost = thinned(scan, labels, erosion, mm)
                ratio = mean_thickness(segment(thinner)) / _mean_of(_thickness(stem))
                shares.append((1 - ratio) / lost)
            log(f"{stem}, {erosion}: share found of 0.1 / 0.3 mm", per_cent(shares[-2:], 0))
    yield "Share found of a simulated thinning by 0.1 or 0.3 mm", per_cent_span(shares)


def _robustness() -> Rows:
    ratios = []
    for stem in ("surfer/head1", "oasis/1006"):
        scan = nib.load(path_of(stem))
        white = np.median(voxels(scan)[voxels(segmented(stem).labels) == 3])
        changed = noisier(scan, white), resampled(scan, degrees=10), resampled(scan, mm=1.2)
        ratios.append(
            [mean_thickness(segment(one)) / _mean_of(_thickness(stem)) for one in changed]
        )
    largest = np.abs(np.subtract(ratios, 1)).max(axis=0)
    case = "Largest change of mean thickness with noise or tilt / 1.2 mm voxels"
    yield case, per_cent([largest[:2].max(), largest[2]])


def _kelly_kapowski() -> Rows:
    """Give ANTs our own tissues of head1's left hemisphere, with its usual 45 iterations."""
    import ants

    result = segmented("surfer/head1")
    structures = voxels(result.structures)
    (box,) = ndimage.find_objects(np.uint8(ndimage.binary_dilation(structures == 3, iterations=3)))
    inner = np.isin(structures, (4, 10, 11, 12, 13, 26))[box]
    labels, grey, white = (
        voxels(one)[box] for one in (result.labels, *nib.four_to_three(result.fractions)[1:])
    )
    maps = np.where(inner, 3, labels), grey * ~inner, np.maximum(white, inner)
    start = time.perf_counter()
    found = ants.kelly_kapowski(*(ants.from_numpy(np.float32(one)) for one in maps), its=45).numpy()
    minutes = (time.perf_counter() - start) / 60
    parcels = voxels(result.parcels)[box] * (found > 0)
    theirs = ndimage.mean(found, parcels, PARCEL_NUMBERS[: COUNT // 2])
    correlation = np.corrcoef(theirs, surfer_thickness()[0][: COUNT // 2])[0, 1]
    case = "KellyKapowski, one hemisphere: r with FreeSurfer's thickness; time"
    yield case, f"{correlation:.2f}; {minutes:.0f} minutes"


PARTS = {
    "freesurfer": _freesurfer,
    "rescans": _rescans,
    "ages": _ages,
    "phantoms": _phantoms,
    "thinning": _thinning,
    "robustness": _robustness,
    "ants": _kelly_kapowski,
}

if __name__ == "__main__":
    warnings.filterwarnings("ignore", "In .* was found")
    run_parts(__doc__, "cortex", PARTS, default=[name for name in PARTS if name != "ants"])
