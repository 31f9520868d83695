"""Accuracy, time and peak memory on real scans, beside ANTs, DIPY and deepbet."""

from collections import defaultdict

import nibabel as nib
import numpy as np
from tqdm import tqdm

from benchmarks.common.methods import EXTRACTORS, METHODS
from benchmarks.common.processes import run_method
from benchmarks.common.real_scans import SETS, UNSEEN, RealScan, real_scans, voxels
from benchmarks.common.tables import make_parser, markdown, save_csv, save_text, triple
from segmic2t import BrainExtractor

_DEFAULT_METHODS = ["anatomical", "adaptive", "ants-priors", "ants-smooth", "dipy", *EXTRACTORS]
_WHOLE_HEADS = "ixi"


def _measure(kind: str, scan: RealScan, method: str) -> dict:
    image = nib.load(scan.path)
    if kind == _WHOLE_HEADS and method != "anatomical" and method not in EXTRACTORS:
        (image,) = BrainExtractor().transform([image])
    run = run_method(method, image)
    if method in EXTRACTORS:
        scores = {"kept": float(np.mean(run.labels[scan.truth > 1]))}
    else:
        scores = scan.tissue_scores(run.labels * (voxels(image) != 0))
    cells = (
        dict.fromkeys(("GM", "WM", "plain GM", "plain WM", "CSF found", "kept"), np.nan) | scores
    )
    return {"set": kind, "scan": scan.name, "method": method, **cells} | {
        "seconds": run.seconds,
        "megabytes": run.megabytes,
    }


def _table(rows: list[dict]) -> str:
    groups = defaultdict(list)
    for row in rows:
        groups[row["set"], row["method"]].append(row)
    lines = []
    for (kind, method), members in groups.items():
        mean = {key: np.mean([row[key] for row in members]) for key in list(members[0])[3:]}
        if method in EXTRACTORS:
            scores = [f"kept {mean['kept']:.4f}", "", ""]
        else:
            pairs = ([mean[f"{prefix}GM"], mean[f"{prefix}WM"]] for prefix in ("", "plain "))
            scores = [*map(triple, pairs), triple([mean["CSF found"]])]
        costs = f"{mean['seconds']:.1f}", f"{mean['megabytes']:.0f}"
        lines.append([f"{kind} ({len(members)})", f"`{method}`", *scores, *costs])
    header = ["scans", "method", "GM / WM", "plain", "CSF found", "seconds", "peak MB"]
    return markdown(header, lines)


def main() -> None:
    parser = make_parser(__doc__)
    parser.add_argument(
        "--methods", nargs="+", choices=METHODS | EXTRACTORS, default=_DEFAULT_METHODS
    )
    parser.add_argument("--sets", nargs="+", choices=(*SETS, *UNSEEN), default=UNSEEN)
    parser.add_argument("--scans", type=int, help="only the first so many of each set")
    arguments = parser.parse_args()
    tasks = [
        (kind, scan, method)
        for kind in arguments.sets
        for scan in real_scans(kind)[: arguments.scans]
        for method in arguments.methods
        if kind == _WHOLE_HEADS or method not in EXTRACTORS
    ]
    rows = []
    for task in tqdm(tasks, unit="run"):
        rows.append(_measure(*task))
        save_csv(arguments.output / "real.csv", rows)
    save_text(arguments.output / "real.md", _table(rows))


if __name__ == "__main__":
    main()
