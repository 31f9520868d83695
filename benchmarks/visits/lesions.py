"""New lesions: against raters' changes, between rescans, and simulated."""

import warnings
from collections import Counter

import nibabel as nib
import numpy as np
from scipy import ndimage

from benchmarks.common.cases import path_of
from benchmarks.common.heads import rescan, values_of, with_lesions
from benchmarks.common.real_scans import dice, voxels
from benchmarks.common.tables import Rows, log, per_cent, run_parts, triple
from segmic2t import Segmentation, Visit, segment, segment_visits
from segmic2t._numerics.anatomy.lesion_list import pieces_of

_GROWTH_MM = 0.3


def _count_balance(before: Segmentation, after: Segmentation) -> str:
    first, second = (one.measure("lesions")["lesion_count"] for one in (before, after))
    changes_by_kind = Counter(lesion["change"] for lesion in after.lesion_table)
    return f"{first} + {changes_by_kind['new']} new - {changes_by_kind['gone']} gone = {second}"


def _raters() -> Rows:
    scores, touched, confirmed = [], [], []
    for stem in ("clinical/patient01", "clinical/patient03"):
        paths = [path_of(f"{stem}_visit{n}_flair") for n in (1, 2)]
        _, after = results = segment_visits(paths)
        again = segment_visits(
            [Visit(p, lesions=r.lesions) for p, r in zip(paths, results, strict=True)]
        )
        log(
            f"{stem}: lesions; with our masks given",
            f"{_count_balance(*results)}; {_count_balance(*again)}",
        )
        ours, changes = voxels(after.new_lesions) > 0, voxels(path_of(f"{stem}_visit2_changes"))
        scores.append(dice(ours, changes == 1))
        for shares, mask, other in ((touched, changes == 1, ours), (confirmed, ours, changes == 1)):
            pieces, count = pieces_of(mask)
            shares += list(np.bincount(pieces[other], minlength=count + 1)[1:] > 0)
    yield "Dice with the raters in two patients / mean", triple([*scores, np.mean(scores)])
    log(
        "their lesions that are touched / ours that are false",
        per_cent([np.mean(touched), 1 - np.mean(confirmed)], 0),
    )


def _simulated() -> Rows:
    head = nib.load(path_of("ms/patient26_flair"))
    known = voxels(path_of("ms/patient26_lesions")) > 0
    first = rescan(head, 0)
    _, after = segment_visits([first, rescan(head, 1)])
    yield (
        "new between two simulated rescans of ms 26",
        f"{after.measure('lesions')['new_lesions_ml']:.2f} mL",
    )

    white = np.isin(voxels(segment(path_of("ms/patient26_t1")).structures), (2, 41))
    eligible = ndimage.binary_erosion(
        white & ~ndimage.binary_dilation(known, iterations=4), iterations=3
    )
    seeds, places = np.zeros_like(eligible), np.argwhere(eligible)
    for place in np.random.default_rng(0).permutation(places)[:60]:
        seeds[*place] = np.linalg.norm(np.argwhere(seeds) - place, axis=1).min(initial=99) > 15
    balls = ndimage.distance_transform_edt(~seeds) < 2.9
    gain = np.median(values_of(head)[known]) / np.median(values_of(head)[white])
    _, after = segment_visits([first, with_lesions(head, balls, gain)])
    pieces, count = pieces_of(balls)
    found = np.count_nonzero(np.bincount(pieces[voxels(after.new_lesions) > 0])[1:])
    yield "simulated lesions of 0.1 mL, as faint as its own, that are found", f"{found} of {count}"

    # Grey-scale dilation moves each lesion's edge outwards, by too little to show as new tissue.
    values = values_of(head)
    slope = np.linalg.norm(np.gradient(values), axis=0) * ndimage.binary_dilation(known)
    grown = nib.Nifti1Image(values + _GROWTH_MM * slope, head.affine)
    before, after = segment_visits([first, rescan(grown, 1)])
    true = _GROWTH_MM * np.linalg.norm(
        np.gradient(ndimage.gaussian_filter(1.0 * known, 0.5)), axis=0
    )
    found = after.lesions_ml / before.lesions_ml - 1
    yield (
        f"change of the load if all lesions grow by {_GROWTH_MM} mm: found / true",
        per_cent([found, true.sum() / known.sum()], 0),
    )


PARTS = {"raters": _raters, "simulated": _simulated}

if __name__ == "__main__":
    warnings.filterwarnings("ignore", "In .* was found|.* differs from")
    run_parts(__doc__, "new_lesions", PARTS)
