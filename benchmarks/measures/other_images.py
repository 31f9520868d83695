"""`atlas_labels` on real heads, and `labels_on` on simulated PET and ASL series and real scans."""

import time
import warnings
from functools import cache

import nibabel as nib
import numpy as np
from nibabel.affines import from_matvec
from scipy import ndimage
from scipy.spatial.transform import Rotation

from benchmarks.common.cases import data_folder
from benchmarks.common.tables import Rows, per_cent, run_parts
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


def _voxels(image: nib.Nifti1Image) -> Array:
    return np.asarray(image.dataobj)


def _load(stem: str) -> nib.Nifti1Image:
    return nib.load(data_folder() / f"{stem}.nii.gz")


@cache
def _segmented(stem: str) -> Segmentation:
    return segment(_load(stem))


def random_move(degrees: float, mm: float, centre: Array, seed: int) -> Array:
    """Return a rotation about a random axis through the centre, and a shift in any direction."""
    axis, way = (
        one / np.linalg.norm(one) for one in np.random.default_rng(seed).normal(size=(2, 3))
    )
    turn = Rotation.from_rotvec(degrees * axis, degrees=True).as_matrix()
    return from_matvec(turn, centre + mm * way - turn @ centre)


def simulate_series(
    activity: nib.Nifti1Image, labels: Array, kind: str, degrees: float, mm: float, seed: int = 0
) -> tuple[nib.Nifti1Image, Array]:
    """Return four noisy frames of a moved head, and the labels on their grid."""
    _, fwhm, sizes, noise = SERIES[kind]
    centre = nib.affines.apply_affine(activity.affine, ndimage.center_of_mass(labels > 0))
    shape = tuple(np.rint(np.divide((220, 240, 200), sizes)).astype(int))
    affine = from_matvec(np.diag(sizes), centre - np.multiply(shape, sizes) / 2)
    matrix = np.linalg.solve(random_move(degrees, mm, centre, seed) @ activity.affine, affine)
    sigma = fwhm / 2.355 / nib.affines.voxel_sizes(activity.affine)
    smooth = ndimage.gaussian_filter(_voxels(activity), sigma)
    clean = ndimage.affine_transform(smooth, matrix, output_shape=shape, order=1)
    errors = np.random.default_rng(seed).normal(0, noise, (*shape, 4))
    frames = np.float32(clean[..., None] * [0.6, 0.9, 1.2, 1.3] + errors)
    truth = ndimage.affine_transform(labels, matrix, output_shape=shape, order=0)
    return nib.Nifti1Image(frames, affine), truth


def _activity(stem: str, kind: str) -> nib.Nifti1Image:
    """Make a tracer's uptake from FreeSurfer's labels, so that it owes nothing to our own."""
    image, structures = _load(stem), _voxels(_load(f"{stem}_structures"))
    grey, white, striatum, scalp = SERIES[kind][0]
    head = _voxels(image) > 0.4 * np.median(_voxels(image)[structures > 0])
    outside = head & (ndimage.maximum_filter(structures, 5) == 0)
    places = [np.isin(structures, one) for one in (_CSF, _WM, _STRIATUM)]
    values = np.select([*places, structures > 0, outside], [0, white, striatum, grey, scalp])
    return nib.Nifti1Image(np.float32(values), image.affine)


def _carried(result: Segmentation, image: nib.Nifti1Image, truth: Array) -> str:
    start = time.process_time()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        found = _voxels(result.labels_on(image))
    right = per_cent([np.mean(found[truth > 0] == truth[truth > 0])])
    return f"{right} right, {time.process_time() - start:.1f} s{', warned' if caught else ''}"


def _series() -> Rows:
    for seed, stem in enumerate(_HEADS):
        result = _segmented(stem)
        cases = [(kind, 10, 15) for kind in SERIES] + [("FDG", 25, 120)]
        for kind, degrees, mm in cases:
            parcels, shift = _voxels(result.parcels), min(mm, 15)
            image, truth = simulate_series(
                _activity(stem, kind), parcels, kind, degrees, shift, seed
            )
            # The rest of a large shift is the header's, as when two scanners' origins differ.
            affine = from_matvec(np.eye(3), [0, 0, mm - shift]) @ image.affine
            found = _carried(result, nib.Nifti1Image(image.dataobj, affine), truth)
            yield f"{stem}, {kind}, {degrees} degrees and {mm} mm", found


def _wrong_images() -> Rows:
    own, other = _HEADS
    for kind in ("FDG", "amyloid-negative PET"):
        for name, stem, step in (("another person", other, 1), ("mirrored", own, -1)):
            labels = _voxels(_segmented(stem).parcels)
            image, truth = simulate_series(_activity(stem, kind), labels, kind, 10, 15)
            image = nib.Nifti1Image(_voxels(image)[::step], image.affine)
            yield f"{kind}, {name}", _carried(_segmented(own), image, truth[::step])


def _real_scans() -> Rows:
    """Compare with the alignment of a visit's further images, which is another method."""
    first, *others = sorted((data_folder() / "clinical").glob("patient01_visit1_*"))
    for path in others:
        with warnings.catch_warnings(action="ignore"):
            result, image = segment(Visit(first, path)), nib.load(path)
        matrix = np.linalg.solve(result.parcels.affine, result.others[0].alignment @ image.affine)
        truth = ndimage.affine_transform(_voxels(result.parcels), matrix, 0, image.shape, order=0)
        yield f"{path.name} on {first.name}", _carried(result, image, truth)


def _atlas() -> Rows:
    atlas = _load("template/dkt31_cortex")
    for stem in _HEADS:
        result, truth = _segmented(stem), _voxels(_load(f"{stem}_parcels"))
        structures = _voxels(result.structures)
        cortex = np.isin(structures, (3, 42))
        ways = {
            "atlas_labels": result.atlas_labels(atlas),
            "to_native": result.warp.to_native(atlas, True),
        }
        for name, image in ways.items():
            found = _voxels(image).astype(int)
            sides = np.mean(found[cortex] // 1000 == np.where(structures[cortex] == 3, 1, 2))
            both, ours, theirs = (
                np.bincount(one[one > 1000], minlength=2036)
                for one in (found[found == truth], found, truth.astype(int))
            )
            dice = np.mean((2 * both / np.maximum(ours + theirs, 1))[ours > 0])
            shares = per_cent([np.mean(found[cortex] > 0), sides])
            yield f"{stem}, {name}: labelled / on the right side; Dice", f"{shares}; {dice:.3f}"


if __name__ == "__main__":
    parts = {"atlas": _atlas, "series": _series, "wrong": _wrong_images, "real": _real_scans}
    run_parts(__doc__, "other_images", parts)
