"""Parcels and thickness: against FreeSurfer, between rescans, on phantoms and under thinning."""

import time
import warnings
from functools import cache

import nibabel as nib
import numpy as np
from scipy import ndimage

from benchmarks.common.cortex_cases import LEVELS, PAINTERS, folds, noisier, resampled, thinned
from benchmarks.common.real_scans import dice, voxels
from benchmarks.common.tables import Rows, per_cent, run_parts, triple
from benchmarks.steps.patients import path_of
from segmic2t import Segmentation, segment, segment_visits
from segmic2t._names import PARCEL_NUMBERS, PARCELS
from segmic2t._numerics.arrays import Array
from segmic2t._numerics.space.frame import Frame
from segmic2t._numerics.tissues.artefacts import deblurred, measure_blur
from segmic2t._numerics.tissues.guided import PURE
from segmic2t._numerics.tissues.thickness import cast_rays

AGES = {1000: 20, 1012: 20, 1017: 22, 1003: 29, 1104: 30, 1006: 34, 1116: 61, 1128: 90}
COUNT = len(PARCEL_NUMBERS)


@cache
def _segmented(stem: str) -> Segmentation:
    return segment(path_of(stem))


def _row(result: Segmentation, measure: str) -> Array:
    return np.array(list(result.measure(measure).values()), float)


def mean_thickness(result: Segmentation) -> float:
    return float(_row(result, "thickness")[-2:].mean())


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
        ours, theirs = voxels(_segmented(stem).parcels), voxels(path_of(f"{stem}_parcels"))
        either = (ours > 1000) | (theirs > 1000)
        ours, theirs = ours[either], theirs[either]
        scores.append(
            np.mean([dice(ours == number, theirs == number) for number in PARCEL_NUMBERS])
        )
    yield "Dice of the parcels: head1 / head2", triple(scores)
    (theirs, mean), result = surfer_thickness(), _segmented("surfer/head1")
    ours = _row(result, "thickness")[:COUNT]
    yield "head1: mean thickness less FreeSurfer's", f"{mean_thickness(result) - mean:+.2f} mm"
    yield "head1: a parcel's mean difference", f"{np.abs(ours - theirs).mean():.2f} mm"
    yield "head1: r over the parcels", f"{np.corrcoef(ours, theirs)[0, 1]:.2f}"


def _rescans() -> Rows:
    stems = "oasis/1003", "oasis/1023"
    pairs = {"apart": map(_segmented, stems), "together": segment_visits(map(path_of, stems))}
    for name, (first, second) in pairs.items():
        volumes, thickness = (
            np.abs(_row(second, one) / _row(first, one) - 1) for one in ("parcels", "thickness")
        )
        mean = abs(mean_thickness(second) / mean_thickness(first) - 1)
        yield (
            f"{name}: volume of a parcel / a lobe",
            per_cent([volumes[:COUNT].mean(), volumes[COUNT:].mean()]),
        )
        yield (
            f"{name}: thickness of the mean / a parcel",
            per_cent([mean, thickness[:COUNT].mean()]),
        )


def _ages() -> Rows:
    results = [_segmented(f"oasis/{number}") for number in AGES]
    means = list(map(mean_thickness, results))
    yield (
        "oasis: mean thickness against age, r",
        f"{np.corrcoef(means, list(AGES.values()))[0, 1]:.2f}",
    )
    gaps = [
        row[f"{side}_precentral_thickness"] - row[f"{side}_postcentral_thickness"]
        for row in (result.measure("thickness") for result in results)
        for side in ("lh", "rh")
    ]
    yield (
        "oasis: motor less sensory strip, least / mean",
        f"{min(gaps):.2f} / {np.mean(gaps):.2f} mm",
    )


def phantom_thickness(thickness: float, gap: float) -> float:
    """Read folds from their image as a head's are read, with known levels and no prior."""
    (image, truth), spacing, (fluid, grey, white) = folds(thickness, gap), (1.0,) * 3, LEVELS
    image, everywhere = np.float32(image), np.indices(image.shape).reshape(3, -1)
    edges, flat = (truth[1] * truth[2]).ravel(), (truth[2] == 1) & (image > 0.97)
    blur = measure_blur(image, spacing, everywhere, edges, flat.ravel())
    solid = (deblurred(image, spacing, blur) - fluid) / (grey - fluid)
    solid = np.clip((solid - PURE) / (1 - 2 * PURE), 0, 1)
    inner = np.clip((image - grey) / (white - grey), 0, 1)
    frame = Frame.over(image.shape, spacing, ((0, 1), (1, 1), (2, 1)))
    rays = cast_rays(
        image, inner, solid, np.pad(solid[(slice(8, -8),) * 3] > 0.5, 8), spacing, frame
    )
    return float(np.average(rays.thickness, weights=rays.areas))


def _phantoms() -> Rows:
    for name, gap in (("open", 2), ("narrow", 0.5), ("touching", 0)):
        errors = (phantom_thickness(mm, gap) - mm for mm in (1.5, 2, 3, 4))
        yield f"{name} folds of 1.5 / 2 / 3 / 4 mm: error", " / ".join(f"{e:+.2f}" for e in errors)


def _thinning() -> Rows:
    for stem in ("surfer/head1", "surfer/head2"):
        scan, labels = nib.load(path_of(stem)), voxels(path_of(f"{stem}_structures"))
        before = mean_thickness(_segmented(stem))
        for painter in PAINTERS:
            shares = []
            for mm in (0.1, 0.3):
                thinner, lost = thinned(scan, labels, painter, mm)
                shares.append((1 - mean_thickness(segment(thinner)) / before) / lost)
            yield f"{stem}, {painter}: found of 0.1 / 0.3 mm", per_cent(shares, 0)


def _robustness() -> Rows:
    for stem in ("surfer/head1", "oasis/1006"):
        scan, result = nib.load(path_of(stem)), _segmented(stem)
        white = np.median(voxels(scan)[voxels(result.labels) == 3])
        changed = noisier(scan, white), resampled(scan, degrees=10), resampled(scan, mm=1.2)
        changes = [mean_thickness(segment(one)) / mean_thickness(result) - 1 for one in changed]
        yield f"{stem}: mean thickness with 3 % noise / a tilt / at 1.2 mm", per_cent(changes)


def _kelly_kapowski() -> Rows:
    """Give ANTs our own tissues of head1's left hemisphere, with its usual 45 iterations."""
    import ants

    result, start = _segmented("surfer/head1"), time.process_time()
    ours, seconds = _row(result, "thickness")[: COUNT // 2], time.process_time() - start
    structures = voxels(result.structures)
    (box,) = ndimage.find_objects(np.uint8(ndimage.binary_dilation(structures == 3, iterations=3)))
    inner = np.isin(structures, (4, 10, 11, 12, 13, 26))[box]
    labels, grey, white = (
        voxels(one)[box] for one in (result.labels, *nib.four_to_three(result.fractions)[1:])
    )
    maps = np.where(inner, 3, labels), grey * ~inner, np.maximum(white, inner)
    start = time.perf_counter()
    found = ants.kelly_kapowski(*(ants.from_numpy(np.float32(one)) for one in maps), its=45).numpy()
    yield (
        "ANTs on one hemisphere; we on both",
        f"{time.perf_counter() - start:.0f}; {seconds:.1f} s",
    )
    parcels = voxels(result.parcels)[box] * (found > 0)
    theirs = ndimage.mean(found, parcels, PARCEL_NUMBERS[: COUNT // 2])
    for name, other in (("ours", ours), ("FreeSurfer's", surfer_thickness()[0][: COUNT // 2])):
        figures = f"{np.mean(theirs - other):+.2f} mm; {np.corrcoef(theirs, other)[0, 1]:.2f}"
        yield f"its parcels against {name}: mean difference; r", figures


PARTS = {
    "freesurfer": _freesurfer,
    "rescans": _rescans,
    "ages": _ages,
    "phantoms": _phantoms,
    "thinning": _thinning,
    "robustness": _robustness,
}

if __name__ == "__main__":
    warnings.filterwarnings("ignore", "In .* was found")
    run_parts(__doc__, "cortex", PARTS | {"ants": _kelly_kapowski}, default=list(PARTS))
