"""`atlas_labels` on real heads, and `labels_on` on simulated PET and ASL series and real scans."""

import time
import warnings

import nibabel as nib
import numpy as np
from nibabel.affines import from_matvec
from scipy import ndimage

from benchmarks.common.cases import data_folder, path_of
from benchmarks.common.heads import random_move
from benchmarks.common.real_scans import voxels
from benchmarks.common.segmentations import segmented
from benchmarks.common.tables import Rows, log, per_cent, per_cent_span, run_parts, triple
from segmic2t import Segmentation, Visit, segment
from segmic2t._numerics.arrays import Array

_HEADS = ("surfer/head1", "surfer/head2")
_STRIATUM = (11, 12, 26, 50, 51, 58)
_CSF, _WM = (4, 5, 14, 15, 24, 43, 44), (2, 7, 16, 28, 41, 46, 60, 77, 251, 252, 253, 254, 255)
#: Signal in GM, WM, striatum and scalp; FWHM and voxel size in mm; noise in each of four frames.
SERIES = {
    "FDG": ((4, 1, 4.5, 0.8), 6, (2, 2, 2), 0.8),
    "amyloid-negative PET": ((1.2, 2.2, 1.3, 0.9), 6, (2, 2, 2), 0.5),
    "raclopride": ((1.1, 1, 5, 0.7), 6, (2, 2, 2), 0.3),
    "ASL": ((3, 1, 2.5, 0), 7, (3.5, 3.5, 5), 1.5),
}


def _load(stem: str) -> nib.Nifti1Image:
    return nib.load(path_of(stem))


def simulate_series(
    activity: nib.Nifti1Image, labels: Array, kind: str, degrees: float, mm: float, seed: int = 0
) -> tuple[nib.Nifti1Image, Array]:
    """Return four noisy frames of a moved head, and the labels on their grid."""
    _, fwhm, sizes, noise = SERIES[kind]
    centre = nib.affines.apply_affine(activity.affine, ndimage.center_of_mass(labels > 0))
    shape = tuple(np.rint(np.divide((220, 240, 200), sizes)).astype(int))
    affine = from_matvec(np.diag(sizes), centre - np.multiply(shape, sizes) / 2)
    move = random_move(np.random.default_rng(seed), degrees, mm, centre)
    matrix = np.linalg.solve(move @ activity.affine, affine)
    sigma = fwhm / 2.355 / nib.affines.voxel_sizes(activity.affine)
    smooth = ndimage.gaussian_filter(voxels(activity), sigma)
    clean = ndimage.affine_transform(smooth, matrix, output_shape=shape, order=1)
    errors = np.random.default_rng(seed).normal(0, noise, (*shape, 4))
    frames = np.float32(clean[..., None] * [0.6, 0.9, 1.2, 1.3] + errors)
    truth = ndimage.affine_transform(labels, matrix, output_shape=shape, order=0)
    return nib.Nifti1Image(frames, affine), truth


def _activity(stem: str, kind: str) -> nib.Nifti1Image:
    """Make a tracer's uptake from FreeSurfer's labels, so that it is independent of ours."""
    image, structures = _load(stem), voxels(_load(f"{stem}_structures"))
    grey, white, striatum, scalp = SERIES[kind][0]
    head = voxels(image) > 0.4 * np.median(voxels(image)[structures > 0])
    outside = head & (ndimage.maximum_filter(structures, 5) == 0)
    places = [np.isin(structures, one) for one in (_CSF, _WM, _STRIATUM)]
    values = np.select([*places, structures > 0, outside], [0, white, striatum, grey, scalp])
    return nib.Nifti1Image(np.float32(values), image.affine)


def _score(
    case: str, result: Segmentation, image: nib.Nifti1Image, truth: Array
) -> tuple[float, bool]:
    """Return the share of labelled voxels that `labels_on` gets right, and whether it warned."""
    start = time.process_time()
    with warnings.catch_warnings(record=True, action="always") as caught:
        found = voxels(result.labels_on(image))
    right, seconds = np.mean(found[truth > 0] == truth[truth > 0]), time.process_time() - start
    log(case, f"{per_cent([right])} right, {seconds:.1f} s{', warned' if caught else ''}")
    return right, bool(caught)


def _series() -> Rows:
    shares, warned = {"PET": [], "noisy ASL": []}, []
    for seed, stem in enumerate(_HEADS):
        result = segmented(stem)
        for kind, degrees, mm in [*((kind, 10, 15) for kind in SERIES), ("FDG", 25, 120)]:
            parcels, shift = voxels(result.parcels), min(mm, 15)
            image, truth = simulate_series(
                _activity(stem, kind), parcels, kind, degrees, shift, seed
            )
            # The rest of a large shift is the header's, as when two scanners' origins differ.
            affine = from_matvec(np.eye(3), [0, 0, mm - shift]) @ image.affine
            case = f"{stem}, {kind}, {degrees} degrees and {mm} mm"
            right, warning = _score(case, result, nib.Nifti1Image(image.dataobj, affine), truth)
            shares["noisy ASL" if kind == "ASL" else "PET"].append(right)
            warned.append(warning)
    for modality, values in shares.items():
        yield f"`labels_on`, {modality}: voxels with the right label", per_cent_span(values)
    yield "False warnings of a poor alignment", f"{sum(warned)} of {len(warned)}"


def _wrong_images() -> Rows:
    (own, other), warned = map(segmented, _HEADS), []
    cases = ("another person", _HEADS[1], other, 1), ("mirrored", _HEADS[0], own, -1)
    for kind in ("FDG", "amyloid-negative PET"):
        for name, stem, source, step in cases:
            labels = voxels(source.parcels)
            image, truth = simulate_series(_activity(stem, kind), labels, kind, 10, 15)
            image = nib.Nifti1Image(voxels(image)[::step], image.affine)
            warned.append(_score(f"{kind}, {name}", own, image, truth[::step])[1])
    case = "Warnings for a mirrored image, or another person's"
    yield case, f"{sum(warned)} of {len(warned)}"


def _real_scans() -> Rows:
    """Compare with the alignment of a visit's further images, which is another method."""
    first, *others = sorted((data_folder() / "clinical").glob("patient01_visit1_*"))
    for path in others:
        with warnings.catch_warnings(action="ignore"):
            result, image = segment(Visit(first, path)), nib.load(path)
        matrix = np.linalg.solve(result.parcels.affine, result.others[0].alignment @ image.affine)
        truth = ndimage.affine_transform(voxels(result.parcels), matrix, 0, image.shape, order=0)
        case = f"{path.name} on {first.name}"
        yield case, per_cent([_score(case, result, image, truth)[0]])


def _parcel_dice(found: Array, truth: Array) -> float:
    both, ours, theirs = (
        np.bincount(one[one > 1000].astype(int), minlength=2036)
        for one in (found[found == truth], found, truth)
    )
    return np.mean((2 * both / np.maximum(ours + theirs, 1))[ours > 0])


def _atlas() -> Rows:
    atlas, results = _load("template/dkt31_cortex"), {stem: segmented(stem) for stem in _HEADS}
    methods = {
        "`atlas_labels`": lambda result: result.atlas_labels(atlas),
        "The warp alone": lambda result: result.warp.to_native(atlas, labels=True),
    }
    for name, method in methods.items():
        filled, scores = [], []
        for stem, result in results.items():
            found, structures = voxels(method(result)), voxels(result.structures)
            cortex = np.isin(structures, (3, 42))
            filled.append(np.mean(found[cortex] // 1000 == np.where(structures[cortex] == 3, 1, 2)))
            scores.append(_parcel_dice(found, voxels(path_of(f"{stem}_parcels"))))
        figures = f"{per_cent([np.mean(filled)], 0)}; {triple([np.mean(scores)])}"
        yield f"{name}: cortex labelled on the correct side; Dice with FreeSurfer", figures


PARTS = {"atlas": _atlas, "series": _series, "wrong": _wrong_images, "real": _real_scans}

if __name__ == "__main__":
    run_parts(__doc__, "other_images", PARTS)
