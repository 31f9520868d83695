"""Compare the presets with ANTs, DIPY and deepbet. The peers need the extra "peers"."""

from functools import partial

import nibabel as nib
import numpy as np

from benchmarks.common import cases
from benchmarks.common.methods import EXTRACTORS, METHODS
from benchmarks.common.processes import run_method
from benchmarks.common.real_scans import HELD_OUT, RealScan, real_scans, voxels
from benchmarks.common.segmentations import segmented
from benchmarks.common.tables import Rows, log, run_parts, triple

_TITLES = {
    "anatomical": "segmic2t",
    "adaptive": 'segmic2t, "adaptive"',
    "ants-priors": "ANTs with registered priors",
    "ants-smooth": "ANTs from K-means",
    "dipy": "DIPY",
}


def _tissue_scores(method: str, scan: RealScan) -> list[float]:
    if method == "anatomical":
        labels = voxels(segmented(scan.path).labels)
    else:
        labels = run_method(method, nib.load(scan.path)).labels
    scores = scan.tissue_scores(labels * (voxels(scan.path) != 0))
    found = [scores[key] for key in ("GM", "WM", "plain GM")]
    log(f"{method}, {scan.name}: GM / WM / plain GM", triple(found))
    return found


def _held_out(method: str) -> Rows:
    figures = {}
    for title, kind in HELD_OUT.items():
        scans = real_scans(kind)
        grey, white, plain = np.mean([_tissue_scores(method, scan) for scan in scans], axis=0)
        figures[f"{title}, {len(scans)}"] = (
            f"{triple([grey])} ({triple([plain])}) / {triple([white])}"
        )
    yield _TITLES[method], figures


def _brainweb() -> Rows:
    for levels in ((3, 20), (7, 20), (9, 40)):
        case = cases.brainweb_volume(*levels)
        for method in METHODS:
            run = run_method(method, case.as_nifti())
            figures = {
                "Dice": triple(case.dice(run.labels)),
                "field error": f"{case.field_error(run.field):.1f} %",
                "time": f"{run.seconds:.1f} s",
                "peak memory": f"{run.megabytes:.0f} MB",
            }
            yield f"{case.name}, {method}", figures


def _brain_extraction() -> Rows:
    for method in EXTRACTORS:
        kept = [
            np.mean(run_method(method, nib.load(scan.path)).labels[scan.truth > 1])
            for scan in real_scans("ixi")
        ]
        yield f"IXI, {method}: share of labelled GM and WM in the mask", f"{np.mean(kept):.4f}"


PARTS = {method: partial(_held_out, method) for method in _TITLES} | {
    "brainweb": _brainweb,
    "extraction": _brain_extraction,
}

if __name__ == "__main__":
    run_parts(__doc__, "peers", PARTS, default=["brainweb", "extraction"])
