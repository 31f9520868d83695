"""The accuracy of `segment` with no options, and how little it depends on a head's pose."""

from collections.abc import Iterator
from pathlib import Path

import nibabel as nib
import numpy as np
from tqdm import tqdm

from segmic2t import Segmentation, segment

from . import cases
from .heads import CHANGES
from .real_scans import STRUCTURES, RealScan, dice, real_scans, voxels
from .report import make_parser, markdown, save_text, triple

Rows = Iterator[tuple[str, str]]
CONTRASTS = ("t1", "t2", "flair")


def scores_of(scan: RealScan) -> dict[str, float]:
    result = segment(scan.path)
    labels = voxels(result.labels)
    scores = scan.tissue_scores(labels) | {f"{k} mL": v for k, v in result.volumes_ml.items()}
    if scan.path.parent.name == "oasis":
        scores |= scan.region_scores(labels, voxels(result.regions))
    if scan.path.parent.name == "ixi":
        scores |= scan.mask_scores(labels > 0, labels > 1)
    return scores


def _labelled_scans() -> Rows:
    sets = {
        kind: {s.name: scores_of(s) for s in real_scans(kind)} for kind in ("ibsr", "oasis", "ixi")
    }

    def mean(kind: str, *keys: str) -> str:
        return triple(np.mean([scores[key] for scores in sets[kind].values()]) for key in keys)

    for kind in sets:
        yield f"{kind}: GM / WM", mean(kind, "GM", "WM")
        yield f"{kind}: the same over all labelled voxels", mean(kind, "plain GM", "plain WM")
    stripped = [*sets["ibsr"].values(), *sets["oasis"].values()]
    yield (
        "the worst scan of ibsr and oasis, either tissue",
        triple([min(min(s["GM"], s["WM"]) for s in stripped)]),
    )
    yield (
        "oasis: deep nuclei called GM / CSF found",
        mean("oasis", "deep nuclei called GM", "CSF found"),
    )
    yield f"oasis: {' / '.join(STRUCTURES)}", mean("oasis", *STRUCTURES)
    first, second = sets["oasis"]["1003"], sets["oasis"]["1023"]
    changes = (200 * abs(first[k] - second[k]) / (first[k] + second[k]) for k in ("GM mL", "WM mL"))
    yield "oasis: one person twice, GM / WM volume", " / ".join(f"{c:.1f} %" for c in changes)
    heads = sets["ixi"].values()
    kept, spill = min(s["kept"] for s in heads), max(s["spill"] for s in heads)
    yield "ixi, the worst head: kept; spill", f"{kept:.4f}; {spill:.1f} mL"


def _segment_as(path: Path, contrast: str) -> Segmentation:
    result = segment(path)
    if result.contrast != contrast:
        raise AssertionError(f"{path} was taken for {result.contrast}.")
    return result


def agreement_with_t1() -> dict[str, list[float]]:
    folder = cases.data_folder() / "ms"
    labels = {c: voxels(_segment_as(folder / f"patient07_{c}.nii.gz", c).labels) for c in CONTRASTS}
    return {c: [dice(labels["t1"] == k, labels[c] == k) for k in (2, 3)] for c in CONTRASTS[1:]}


def range_over_contrasts(visit: int) -> float:
    folder = cases.data_folder() / "clinical"
    results = (_segment_as(folder / f"patient01_visit{visit}_{c}.nii.gz", c) for c in CONTRASTS)
    volumes = [result.volumes_ml["GM"] + result.volumes_ml["WM"] for result in results]
    return float(np.ptp(volumes) / np.mean(volumes))


def _other_contrasts() -> Rows:
    for contrast, scores in agreement_with_t1().items():
        yield f"ms: {contrast.upper()} against the T1's labels, GM / WM", triple(scores)
    ranges = " / ".join(f"{100 * range_over_contrasts(visit):.1f} %" for visit in (1, 2))
    yield "clinical: range of GM + WM volume over three contrasts, per visit", ranges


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


PARTS = {
    "labelled": _labelled_scans,
    "contrasts": _other_contrasts,
    "brainweb": _brainweb,
    "poses": _poses,
}


def main() -> None:
    parser = make_parser(__doc__)
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=list(PARTS))
    arguments = parser.parse_args()
    rows = [row for part in tqdm(arguments.parts) for row in PARTS[part]()]
    save_text(arguments.output / "anatomy.md", markdown(["case", "measured"], rows))


if __name__ == "__main__":
    main()
