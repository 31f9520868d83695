"""The warp to the template: against experts' labels, ANTs and fMRIPrep, and under lesions."""

import time
import warnings
from itertools import combinations
from pathlib import Path

import nibabel as nib
import numpy as np
from scipy import ndimage

from benchmarks.common.cases import data_folder, path_of
from benchmarks.common.heads import Head, values_of
from benchmarks.common.methods import to_ants
from benchmarks.common.real_scans import SUBCORTICAL, RealScan, dice, real_scans, voxels
from benchmarks.common.segmentations import segmented
from benchmarks.common.tables import Rows, log, per_cent, run_parts, span, triple
from segmic2t import Segmentation, TemplateMaps, Visit, segment
from segmic2t._numerics.arrays import Array
from segmic2t._numerics.space.resample import indices_in

_PEOPLE = (1000, 1006, 1128, 1003, 1012, 1017, 1104, 1116)
_LEFT_PRECENTRAL, _LOST = 183, 0.25
_DEEP = [
    side[0] for name, (_, sides) in SUBCORTICAL.items() if "vent" not in name for side in sides
]


def _overlap(warped: list[Array]) -> str:
    """Return the mean Dice between all pairs: of the cortical parcels, and the deep structures."""
    scores = []
    for first, second in combinations(warped, 2):
        same, *sizes = (
            np.bincount(one, minlength=256)
            for one in (first[first == second], first.ravel(), second.ravel())
        )
        scores.append(np.where(np.minimum(*sizes) > 0, 2 * same / (sum(sizes) + 1e-9), np.nan))
    return triple([np.nanmean(np.array(scores)[:, 100:]), np.mean(np.array(scores)[:, _DEEP])])


def _ours(number: int) -> tuple[Array, float]:
    result, start = segmented(f"oasis/{number}"), time.process_time()
    warp, seconds = result.warp, time.process_time() - start
    labels = warp.to_template(path_of(f"oasis/{number}_structures"), labels=True, resolution=1)
    return np.uint8(voxels(labels)), seconds


def _experts() -> Rows:
    warped, seconds = zip(*map(_ours, _PEOPLE), strict=True)
    log("The three that ANTs is run on", _overlap(warped[:3]))
    figures = f"{_overlap(warped)}; {np.mean(seconds):.1f} s"
    yield "Dice of cortical parcels / deep structures; time for a scan", figures


def _by_ants(number: int) -> tuple[Array, float]:
    """Register with cross-correlation down to 2 mm, the set-up with the best overlap."""
    import ants

    fixed = to_ants(nib.load(path_of("template/icbm152_2009c_asym_brain")))
    moving, start = to_ants(nib.load(path_of(f"oasis/{number}"))), time.perf_counter()
    options = {"syn_metric": "CC", "syn_sampling": 2, "reg_iterations": (60, 40, 0)}
    found = ants.registration(fixed, moving, "SyN", random_seed=1, **options)
    seconds = time.perf_counter() - start
    labels = to_ants(nib.load(path_of(f"oasis/{number}_structures")))
    warped = ants.apply_transforms(fixed, labels, found["fwdtransforms"], "nearestNeighbor")
    return np.uint8(warped.numpy()), seconds


def _ants() -> Rows:
    warped, seconds = zip(*map(_by_ants, _PEOPLE[:3]), strict=True)
    figures = f"{_overlap(warped)}; {np.mean(seconds):.0f} s"
    yield "SyN with cross-correlation, scored like our warp on three of its scans", figures


def places_in_template(result: Segmentation, where: Array) -> Array:
    """Return where these voxels lie in the template, as (3, n) mm from the model's corner."""
    points = nib.affines.apply_affine(result.labels.affine, indices_in(where).T).T
    return 2 * result.warp._smooth.inverse(points)


def _round_trip(result: Segmentation) -> Array:
    """Carry each voxel's own place to the template and back, and return the errors in the brain."""
    mask, errors = voxels(result.mask) > 0, []
    everywhere = result.warp.to_template(result.mask).slicer[1:-1, 1:-1, 1:-1]
    grid = Head(np.ones(everywhere.shape, np.uint8), everywhere.affine)
    mask &= voxels(result.warp.to_native(grid, labels=True)) > 0  # The cord goes on below it.
    for along, size in zip(np.indices(mask.shape), result.mask.header.get_zooms(), strict=True):
        there = result.warp.to_template(
            Head(np.float32(along + 1), result.mask.affine), resolution=1
        )
        errors.append(size * (voxels(result.warp.to_native(there)) - along - 1)[mask])
    return np.linalg.norm(errors, axis=0)


def _exactness() -> Rows:
    shares, errors = [], []
    for stem in ("oasis/1000", "oasis/1128", "surfer/head1"):
        result = segmented(stem)
        grey = result.warp.to_template(result.fractions.slicer[..., 1], modulate=True)
        shares.append(abs(voxels(grey).sum() * 0.008 / result.volumes_ml["GM"] - 1))
        errors.append(_round_trip(result))
    yield "Modulated GM against the native volume, largest error", per_cent([max(shares)])
    errors = np.concatenate(errors)
    yield (
        "To the template and back: mean; largest error",
        f"{errors.mean():.2f}; {errors.max():.1f} mm",
    )


def _gap_mm(first: Segmentation, second: Segmentation, where: Array) -> float:
    gaps = places_in_template(first, where) - places_in_template(second, where)
    return float(np.linalg.norm(gaps, axis=0).mean())


def _contrasts() -> Rows:
    gaps = []
    for stem, contrast in (("07", "t2"), ("07", "flair"), ("26", "flair")):
        t1, other = (segmented(f"ms/patient{stem}_{one}") for one in ("t1", contrast))
        gaps.append(_gap_mm(t1, other, voxels(t1.labels) > 1))
    yield "Warp from a T2 or FLAIR against the T1's", f"{span(gaps, '.1f')} mm"


def _mass() -> Rows:
    head, before = nib.load(path_of("oasis/1000")), segmented("oasis/1000")
    structures = voxels(before.structures)
    depth = ndimage.distance_transform_edt(structures == 41)
    mass = ndimage.distance_transform_edt(depth < depth.max()) < 19.3
    with_mass = Head(
        np.where(mass, 0.55 * values_of(head)[depth > 2].mean(), values_of(head)), head.affine
    )
    results = segment(with_mass), segment(Visit(with_mass, lesions=mass))
    gap = max(_gap_mm(before, after, np.isin(structures, (2, 3))) for after in results)
    yield "Shift of the other hemisphere by a simulated 30 mL mass", f"{gap:.1f} mm"


def _fmriprep() -> Rows:
    from nilearn.image import resample_to_img

    result, theirs = segmented("surfer/head1"), nib.load(path_of("surfer/head1_in_template"))
    ours = result.warp.to_template(result.labels, labels=True, resolution=1)
    ours = voxels(resample_to_img(ours, theirs, "nearest"))
    scores = (dice(ours == tissue, voxels(theirs) == tissue - 1) for tissue in (2, 3))
    yield "Dice with fMRIPrep's GM / WM in the template, one head", triple(scores)


def _hard_scans() -> list[Path]:
    names = "hard/large_ventricles", "hard/cavity", "hard/subdural", "hard/vertex_cut"
    names += "patients/stroke_t1", "patients/wmh_head", "patients/ms_b_flair", "poses/prone"
    return [*map(path_of, names), *sorted(data_folder().glob("patients/tumour_?_flair*"))]


def _fits() -> Rows:
    healthy = [scan.path for kind in ("ixi", "ibsr") for scan in real_scans(kind)[::2]]
    for name, paths in (("healthy scans", healthy), ("hard scans", _hard_scans())):
        rows = [segmented(path).measure("template") for path in paths]
        fits, least = ([row[key] for row in rows] for key in ("template_overlap", "least_jacobian"))
        figures = f"{min(fits):.2f} to {max(fits):.2f}; {min(least):.2f}"
        yield f"{len(rows)} {name}: overlap; least Jacobian", figures


def _without_gyrus(scan: RealScan, share: float) -> Head:
    """Turn a share of the left precentral gyrus into fluid."""
    head, values = nib.load(scan.path), values_of(nib.load(scan.path))
    fluid = np.percentile(values[scan.truth == 1], 10)
    loss = share * (scan.structures == _LEFT_PRECENTRAL)
    return Head(np.float32(values + loss * (fluid - values)), head.affine)


def _vbm() -> Rows:
    """Follow the manual's recipe, as a paired test of five heads with and without a loss."""
    import pandas as pd
    from nilearn.glm import threshold_stats_img
    from nilearn.glm.second_level import SecondLevelModel
    from nilearn.image import math_img, mean_img

    scans = real_scans("ixi")[:5]
    maps = TemplateMaps("GM").transform(
        [_without_gyrus(scan, share) for share in (0, _LOST) for scan in scans]
    )
    design = pd.DataFrame(np.tile(np.eye(5), (2, 1))).add_prefix("head")
    design["patient"] = np.repeat([0, 1], 5)
    mask = math_img("grey > 0.2", grey=mean_img(maps))
    model = SecondLevelModel(mask_img=mask, smoothing_fwhm=8).fit(maps, design_matrix=design)
    loss = -voxels(model.compute_contrast("patient", output_type="effect_size"))
    z = model.compute_contrast("patient")
    found, _ = threshold_stats_img(z, mask, alpha=0.05, height_control="fdr")
    labels = scans[0].path.with_name(scans[0].path.name.replace(".nii", "_structures.nii"))
    gyrus = (
        voxels(segmented(scans[0].path).warp.to_template(labels, labels=True)) == _LEFT_PRECENTRAL
    )
    mm, cluster = 2 * ndimage.distance_transform_edt(~gyrus), voxels(found) < 0
    shares = cluster[gyrus].mean(), (mm[cluster] <= 10).mean()
    log("Share of the gyrus that is significant / of those voxels near it", per_cent(shares, 0))
    found_share = loss[mm <= 10].sum() / (_LOST * voxels(mean_img(maps[:5]))[gyrus].sum())
    case = "VBM of a simulated loss in one gyrus: distance to the peak; share found"
    yield case, f"{mm.flat[loss.argmax()]:.0f} mm; {per_cent([found_share], 0)}"


PARTS = {
    "experts": _experts,
    "exactness": _exactness,
    "contrasts": _contrasts,
    "mass": _mass,
    "fmriprep": _fmriprep,
    "fits": _fits,
    "vbm": _vbm,
    "ants": _ants,
}

if __name__ == "__main__":
    warnings.simplefilter("ignore")
    run_parts(__doc__, "template", PARTS, default=[name for name in PARTS if name != "ants"])
