"""Dice, field error, time and peak memory of both presets, the baselines, ANTs and DIPY."""

import subprocess
import sys
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from tqdm import tqdm

from . import cases
from .memory import environment_with_threads
from .methods import METHODS
from .report import make_parser, markdown, save_csv, save_text, triple

CASES = {
    "7-20": partial(cases.brainweb_volume, 7, 20),
    "3-20": partial(cases.brainweb_volume, 3, 20),
    "9-40": partial(cases.brainweb_volume, 9, 40),
    **{f"ibsr{number}": partial(cases.ibsr_scan, number) for number in cases.IBSR_SCANS},
}


def measure(method: str, case: cases.Case, threads: int) -> dict:
    """Run one method on one case in a fresh process."""
    with TemporaryDirectory() as scratch:
        case_file, result_file = Path(scratch, "case.npz"), Path(scratch, "result.npz")
        np.savez(case_file, image=case.image, spacing=case.spacing)
        subprocess.run(
            [sys.executable, "-m", "benchmarks.methods", method, case_file, result_file],
            env=environment_with_threads(threads) | {"TMPDIR": scratch},
            check=True,
        )
        with np.load(result_file) as result:
            return {
                "case": case.name,
                "method": method,
                **dict(zip(("csf", "gm", "wm"), case.dice(result["labels"]), strict=True)),
                "field_error": case.field_error(result.get("field")),
                "seconds": float(result["seconds"]),
                "megabytes": float(result["megabytes"]),
            }


def _table(rows: list[dict]) -> str:
    ours = {row["case"]: row["seconds"] for row in rows if row["method"] == "adaptive"}
    header = ["case", "method", "Dice", "field error", "seconds", "over adaptive", "peak MB"]
    lines = [
        [
            row["case"],
            row["method"],
            triple([row["csf"], row["gm"], row["wm"]]),
            "" if np.isnan(row["field_error"]) else f"{row['field_error']:.1f} %",
            f"{row['seconds']:.1f}",
            f"{row['seconds'] / ours[row['case']]:.1f} x" if row["case"] in ours else "",
            f"{row['megabytes']:.0f}",
        ]
        for row in rows
    ]
    return markdown(header, lines)


def main() -> None:
    parser = make_parser(__doc__)
    parser.add_argument("--threads", type=int, default=1)
    parser.add_argument("--methods", nargs="+", choices=METHODS, default=list(METHODS))
    parser.add_argument("--cases", nargs="+", choices=CASES, default=list(CASES))
    arguments = parser.parse_args()
    stem, rows = arguments.output / f"peers-{arguments.threads}-threads", []
    for name in arguments.cases:
        case = CASES[name]()
        for method in tqdm(arguments.methods, desc=name):
            rows.append(measure(method, case, arguments.threads))
            save_csv(stem.with_suffix(".csv"), rows)
    save_text(stem.with_suffix(".md"), _table(rows))


if __name__ == "__main__":
    main()
