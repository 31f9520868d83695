"""The accuracy of `segment` with no options, and how little it depends on a head's pose."""

from collections.abc import Iterable
from functools import cache
from itertools import chain

import nibabel as nib
import numpy as np

from benchmarks.common import cases
from benchmarks.common.heads import CHANGES, averaged, made_even
from benchmarks.common.real_scans import (
    EIGHT,
    STRUCTURES,
    UNSEEN,
    RealScan,
    dice,
    eight_volumes,
    real_scans,
    structure_dice,
    voxels,
)
from benchmarks.common.tables import Rows, per_cent, run_parts, triple
from segmic2t import Segmentation, _names, segment

CONTRASTS = ("t1", "t2", "flair")
_FOUR = "GM / WM / ventricles / deep nuclei"


def four_volumes(result: Segmentation) -> np.ndarray:
    regions = (result.regions_ml[name] for name in ("ventricles", "deep nuclei"))
    return np.array([result.volumes_ml["GM"], result.volumes_ml["WM"], *regions])


@cache
def scores_of(scan: RealScan) -> dict[str, float]:
    scan, result = RealScan(scan.path), segment(scan.path)  # The cache must not keep its labels.
    labels = voxels(result.labels)
    scores = scan.tissue_scores(labels) | {f"{k} mL": v for k, v in result.volumes_ml.items()}
    if scan.path.parent.name == "ixi":
        return scores | scan.mask_scores(labels > 0, labels > 1)
    if "ibsr" in scan.name.lower():
        return scores
    scores |= structure_dice(voxels(result.structures), scan.structures, scan.by_freesurfer)
    scores |= {f"{name} mL": ml for name, ml in eight_volumes(result.structures_ml).items()}
    scores["labelled hippocampi"] = np.isin(scan.structures, (47, 48)).sum()
    scores["deep nuclei called GM"] = scan.deep_nuclei_called_gm(labels)
    return scores if scan.by_freesurfer else scores | scan.region_scores(voxels(result.regions))


def _column(kind: str, key: str) -> list[float]:
    return [scores_of(scan)[key] for scan in real_scans(kind)]


def _mean(kind: str, *keys: str) -> str:
    return triple(np.mean(_column(kind, key)) for key in keys)


def _tissues(kind: str) -> Rows:
    yield (
        f"{kind}: GM / WM; plain",
        f"{_mean(kind, 'GM', 'WM')}; {_mean(kind, 'plain GM', 'plain WM')}",
    )


def _structures(kind: str) -> Rows:
    overall = triple([np.mean([_column(kind, name) for name in EIGHT])])
    yield f"{kind}: {' / '.join(EIGHT)}; their mean", f"{_mean(kind, *EIGHT)}; {overall}"
    if "oasis" in kind:
        r = np.corrcoef(_column(kind, "hippocampus mL"), _column(kind, "labelled hippocampi"))[0, 1]
        yield f"{kind}: hippocampal volume against the labels', r", triple([r])


def _oasis() -> Rows:
    yield from (*_tissues("oasis"), *_structures("oasis"))
    yield (
        "oasis: deep nuclei called GM / CSF found",
        _mean("oasis", "deep nuclei called GM", "CSF found"),
    )
    yield f"oasis: {' / '.join(STRUCTURES)}", _mean("oasis", *STRUCTURES)
    first, second = (scores_of(s) for s in real_scans("oasis") if s.name in ("1003", "1023"))
    gaps = {
        k[:-3]: 2 * abs(first[k] - second[k]) / (first[k] + second[k])
        for k in first
        if k.endswith("mL")
    }
    shares = gaps["GM"], gaps["WM"], gaps["hippocampus"], np.mean([gaps[name] for name in EIGHT])
    yield "oasis: one person twice, GM / WM / hippocampi / mean of the eight", per_cent(shares)


def _ixi() -> Rows:
    yield from _tissues("ixi")
    kept, spill = min(_column("ixi", "kept")), max(_column("ixi", "spill"))
    yield "ixi, the worst head: kept; spill", f"{kept:.4f}; {spill:.1f} mL"


def _surfer() -> Rows:
    yield from _structures("surfer")
    for scan in real_scans("surfer"):
        scores = (scores_of(scan)[key] for key in ("GM", "WM", "deep nuclei called GM"))
        yield f"surfer/{scan.name}: GM / WM / deep nuclei called GM", triple(scores)


def _unseen() -> Rows:
    yield from (*_tissues(UNSEEN[0]), *_structures(UNSEEN[0]), *_tissues(UNSEEN[1]))


def _same_brain() -> Rows:
    for name, scans, change in (
        ("three oasis scans with their WM made even", real_scans("oasis")[::3], made_even),
        ("surfer heads averaged to 2 mm", real_scans("surfer"), lambda head, _: averaged(head, 2)),
    ):
        ratios = [
            four_volumes(segment(change(nib.load(scan.path), scan.truth == 3)))
            / four_volumes(segment(scan.path))
            for scan in scans
        ]
        yield (
            f"{name}: largest change of {_FOUR}",
            per_cent(np.abs(np.array(ratios) - 1).max(axis=0)),
        )


def by_contrast(stem: str) -> list[Segmentation]:
    results = [segment(cases.data_folder() / f"{stem}_{c}.nii.gz") for c in CONTRASTS]
    if (found := tuple(result.contrast for result in results)) != CONTRASTS:
        raise AssertionError(f"The scans of {stem} were taken for {found}.")
    return results


def _other_contrasts() -> Rows:
    changes = []
    for stem in ("ms/patient07", "clinical/patient01_visit1", "clinical/patient01_visit2"):
        t1, *others = results = by_contrast(stem)
        changes += [four_volumes(other) / four_volumes(t1) - 1 for other in others]
        if t1.intracranial_ml:
            sizes = [result.intracranial_ml for result in results]
            yield (
                f"{stem}: range of the intracranial volume",
                per_cent([np.ptp(sizes) / np.mean(sizes)]),
            )
            continue
        for other in others:
            tissues = (dice(voxels(t1.labels) == k, voxels(other.labels) == k) for k in (2, 3))
            eight = structure_dice(voxels(other.structures), voxels(t1.structures), True)
            scores = triple([*tissues, np.mean(list(eight.values()))])
            yield f"{stem}: {other.contrast} against the T1, GM / WM / the eight", scores
    yield (
        f"T2 or FLAIR against the T1: mean change of {_FOUR}",
        per_cent(np.abs(changes).mean(axis=0)),
    )


def _brainweb() -> Rows:
    mask = voxels(segment(cases.brainweb_head(3, 20)).mask) > 0
    yield "BrainWeb's head: Dice of the mask", triple([dice(mask, cases.brainweb_brain())])
    volumes = (cases.brainweb_volume(*levels) for levels in ((3, 20), (7, 20), (9, 40)))
    scores = (case.dice(segment(case.as_nifti()).labels.dataobj).mean() for case in volumes)
    yield "BrainWeb 3 % / 20, 7 % / 20, 9 % / 40 (rebuilt): mean Dice", triple(scores)


def _poses() -> Rows:
    paths = [scan.path for scan in real_scans("ixi")[:3]]
    heads = [*map(nib.load, paths), nib.load(cases.data_folder() / "scans" / "chris_t1.nii.gz")]

    def volumes(head: nib.Nifti1Image) -> list[float]:
        return list(segment(head).volumes_ml.values())[1:]

    before = np.array([volumes(head) for head in heads])
    for name, change in CHANGES.items():
        worst = np.abs(np.array([volumes(change(head)) for head in heads]) / before - 1).max()
        yield f"four heads, {name}: largest change of GM or WM volume", f"{100 * worst:.2f} %"


def _intracranial() -> Rows:
    folder = cases.data_folder()
    back, front = (
        segment(folder / "poses" / f"{n}.nii.gz").intracranial_ml for n in ("supine", "prone")
    )
    yield "intracranial volume, on the back against the front", per_cent([abs(back / front - 1)])


def _labelled_ml(scan: RealScan, numbers: Iterable[int]) -> float:
    voxel_ml = np.prod(nib.load(scan.path).header.get_zooms()[:3]) / 1000
    return np.isin(scan.structures, list(numbers)).sum() * voxel_ml


def _bias() -> Rows:
    """Three heads give FreeSurfer's bias but no correlation, so that is the experts'."""
    surfer, oasis = real_scans("surfer"), real_scans("oasis")
    found = [segment(scan.path).structures_ml for scan in surfer]
    for shape in _names.SHAPES:
        sides = [one for one in _names.STRUCTURES if one.shape is shape]
        ours = sum(row[side.name] for row in found for side in sides)
        theirs = sum(_labelled_ml(scan, (side.number for side in sides)) for scan in surfer)
        yield f"{shape.name}: over FreeSurfer's", f"{ours / theirs - 1:+.0%}; {ours / 3:.1f} mL"
    for name, (_, sides) in EIGHT.items():
        ours = np.array(_column("oasis", f"{name} mL"))
        theirs = np.array([_labelled_ml(scan, chain(*sides)) for scan in oasis])
        bias, r = ours.sum() / theirs.sum() - 1, np.corrcoef(ours, theirs)[0, 1]
        yield f"{name}: over the experts'; r", f"{bias:+.0%}; {r:.2f}"


PARTS = {
    "oasis": _oasis,
    "ibsr": lambda: _tissues("ibsr"),
    "ixi": _ixi,
    "surfer": _surfer,
    "same-brain": _same_brain,
    "contrasts": _other_contrasts,
    "brainweb": _brainweb,
    "poses": _poses,
    "intracranial": _intracranial,
    "bias": _bias,
}

if __name__ == "__main__":
    run_parts(__doc__, "anatomy", PARTS | {"unseen": _unseen}, default=list(PARTS))
