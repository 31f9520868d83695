"""The accuracy of `segment` on labelled scans, and its robustness to how a head was scanned."""

from functools import cache
from itertools import chain

import nibabel as nib
import numpy as np

from benchmarks.common import cases
from benchmarks.common.heads import CHANGES, averaged, wm_normalised
from benchmarks.common.real_scans import (
    HELD_OUT,
    STRUCTURES,
    SUBCORTICAL,
    RealScan,
    dice,
    real_scans,
    structure_dice,
    subcortical_volumes,
    voxels,
)
from benchmarks.common.segmentations import segmented
from benchmarks.common.tables import Rows, log, per_cent, run_parts, triple
from segmic2t import Segmentation, _names, segment

CONTRASTS = ("t1", "t2", "flair")
_OTHER_STRUCTURES = (
    "Cerebral-Cortex",
    "Cerebral-White-Matter",
    "Cerebellum-Cortex",
    "Cerebellum-White-Matter",
    "Brain-Stem",
    "VentralDC",
    "Inf-Lat-Vent",
)


def four_volumes(result: Segmentation) -> np.ndarray:
    """Return the volumes of GM, WM, the ventricles and the deep nuclei."""
    regions = (result.regions_ml[name] for name in ("ventricles", "deep nuclei"))
    return np.array([result.volumes_ml["GM"], result.volumes_ml["WM"], *regions])


@cache
def scores_of(scan: RealScan) -> dict[str, float]:
    scan = RealScan(scan.path)  # A copy, or the cache's key would keep the labels in memory.
    result = segmented(scan.path)
    labels = voxels(result.labels)
    scores = scan.tissue_scores(labels) | {f"{k} mL": v for k, v in result.volumes_ml.items()}
    if scan.path.parent.name == "ixi":
        return scores | scan.mask_scores(labels > 0, labels > 1)
    if "ibsr" in scan.name.lower():
        return scores
    scores |= structure_dice(voxels(result.structures), scan.structures, scan.by_freesurfer)
    scores |= {f"{name} mL": ml for name, ml in subcortical_volumes(result.structures_ml).items()}
    for name, (_, sides) in SUBCORTICAL.items():
        scores[f"labelled {name}"] = (
            np.isin(scan.structures, [*chain(*sides)]).sum() * scan.voxel_ml
        )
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
    overall = triple([np.mean([_column(kind, name) for name in SUBCORTICAL])])
    yield (
        f"{kind}: {' / '.join(SUBCORTICAL)}; their mean",
        f"{_mean(kind, *SUBCORTICAL)}; {overall}",
    )


def _oasis() -> Rows:
    yield from (*_tissues("oasis"), *_structures("oasis"))
    yield (
        "oasis: deep nuclei called GM / CSF found",
        _mean("oasis", "deep nuclei called GM", "CSF found"),
    )
    yield f"oasis: {' / '.join(STRUCTURES)}", _mean("oasis", *STRUCTURES)


def _ixi() -> Rows:
    yield from _tissues("ixi")
    kept, spill = min(_column("ixi", "kept")), max(_column("ixi", "spill"))
    yield "ixi, the worst head: kept; spill", f"{kept:.4f}; {spill:.1f} mL"


def _surfer() -> Rows:
    yield from _structures("surfer")
    for scan in real_scans("surfer"):
        scores = (scores_of(scan)[key] for key in ("GM", "WM", "deep nuclei called GM"))
        yield f"surfer/{scan.name}: GM / WM / deep nuclei called GM", triple(scores)


def _correlation(kind: str, name: str) -> float:
    return np.corrcoef(_column(kind, f"{name} mL"), _column(kind, f"labelled {name}"))[0, 1]


def _held_out() -> Rows:
    kind = HELD_OUT["OASIS"]
    yield "Dice", {name: _mean(kind, name) for name in SUBCORTICAL}
    yield "r of volumes", {name: f"{_correlation(kind, name):.2f}" for name in SUBCORTICAL}


def _changes(scan: RealScan, changed: nib.Nifti1Image) -> np.ndarray:
    return np.abs(four_volumes(segment(changed)) / four_volumes(segmented(scan.path)) - 1)


def _normalised() -> Rows:
    changes = [
        _changes(scan, wm_normalised(nib.load(scan.path), scan.truth == 3))
        for scan in real_scans("oasis")[::3]
    ]
    case = "WM intensity normalised: largest change of GM / WM / ventricles / deep nuclei"
    yield case, per_cent(np.max(changes, axis=0))


def _voxel_size() -> Rows:
    changes = [_changes(scan, averaged(nib.load(scan.path), 2)) for scan in real_scans("surfer")]
    yield "Averaging to 2 mm", per_cent([np.max(changes, axis=0)[:2].max()])


def by_contrast(stem: str) -> list[Segmentation]:
    results = [segmented(f"{stem}_{contrast}") for contrast in CONTRASTS]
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
            log(
                f"{stem}: range of the intracranial volume",
                per_cent([np.ptp(sizes) / np.mean(sizes)]),
            )
            continue
        for other in others:
            tissues = (dice(voxels(t1.labels) == k, voxels(other.labels) == k) for k in (2, 3))
            eight = structure_dice(voxels(other.structures), voxels(t1.structures), True)
            scores = triple([*tissues, np.mean(list(eight.values()))])
            log(f"{stem}: Dice of {other.contrast} with T1, GM / WM / eight structures", scores)
    means = np.abs(changes).mean(axis=0)[:3]
    yield "T2 or FLAIR in place of T1: mean for GM / WM / ventricles", per_cent(means, 0)


def _brainweb() -> Rows:
    mask = voxels(segment(cases.brainweb_head(3, 20)).mask) > 0
    yield "BrainWeb's head: Dice of the mask", triple([dice(mask, cases.brainweb_brain())])
    volumes = (cases.brainweb_volume(*levels) for levels in ((3, 20), (7, 20), (9, 40)))
    scores = (case.dice(segment(case.as_nifti()).labels.dataobj).mean() for case in volumes)
    yield "BrainWeb 3 % / 20, 7 % / 20, 9 % / 40 (rebuilt): mean Dice", triple(scores)


_POSES = {
    "Axis order, padding or intensity scale": ("another axis order", "padded", "scaled"),
    "Defacing, or a bias field of 35 %": ("defaced", "shaded by 35 %"),
    "A tilt of 25 degrees": ("tilted by 25 degrees",),
}


def _poses() -> Rows:
    paths = [*(scan.path for scan in real_scans("ixi")[:3]), cases.path_of("scans/chris_t1")]
    before = np.array([four_volumes(segmented(path))[:2] for path in paths])
    for case, names in _POSES.items():
        after = [
            [four_volumes(segment(CHANGES[name](nib.load(path))))[:2] for path in paths]
            for name in names
        ]
        yield case, per_cent([np.abs(after / before - 1).max()])


def _intracranial() -> Rows:
    back, front = (segmented(f"poses/{pose}").intracranial_ml for pose in ("supine", "prone"))
    yield "intracranial volume, on the back against the front", per_cent([abs(back / front - 1)])


def _freesurfer_bias() -> dict[str, float]:
    """Return each structure's relative difference from FreeSurfer's volume, over all heads."""
    scans, bias = real_scans("surfer"), {}
    found = [segmented(scan.path).structures_ml for scan in scans]
    groups = {name: (*chain(*sides),) for name, (sides, _) in SUBCORTICAL.items()}
    for kind in _names.STRUCTURE_KINDS:
        groups[kind.name] = tuple(one.number for one in _names.STRUCTURES if one.kind is kind)
    for name, numbers in groups.items():
        columns = [one.name for one in _names.STRUCTURES if one.number in numbers]
        ours = sum(row[column] for row in found for column in columns)
        theirs = sum(np.isin(scan.structures, numbers).sum() * scan.voxel_ml for scan in scans)
        bias[name] = ours / theirs - 1
        log(f"{name} against FreeSurfer", f"{bias[name]:+.0%} of {theirs / len(scans):.1f} mL")
    return bias


def _bias() -> Rows:
    bias = _freesurfer_bias()
    for name in SUBCORTICAL:
        ours, theirs = (sum(_column("oasis", key)) for key in (f"{name} mL", f"labelled {name}"))
        figures = {
            "against FreeSurfer": f"{100 * bias[name]:+.0f} %",
            "against experts": f"{100 * (ours / theirs - 1):+.0f} %",
            "r": f"{_correlation('oasis', name):.2f}",
        }
        yield name.capitalize(), figures
    for name in _OTHER_STRUCTURES:
        yield f"`{name}`", {"against FreeSurfer": f"{100 * bias[name]:+.0f} %"}


PARTS = {
    "oasis": _oasis,
    "ibsr": lambda: _tissues("ibsr"),
    "ixi": _ixi,
    "surfer": _surfer,
    "normalised": _normalised,
    "voxel-size": _voxel_size,
    "contrasts": _other_contrasts,
    "brainweb": _brainweb,
    "poses": _poses,
    "intracranial": _intracranial,
    "bias": _bias,
    "held-out": _held_out,
}

if __name__ == "__main__":
    run_parts(__doc__, "anatomy", PARTS, default=[name for name in PARTS if name != "held-out"])
