"""Dice, field error, time and peak memory of every method on BrainWeb's volumes."""

from functools import partial

import numpy as np
from tqdm import tqdm

from benchmarks.common import cases
from benchmarks.common.methods import METHODS
from benchmarks.common.processes import run_method
from benchmarks.common.tables import make_parser, markdown, save_csv, save_text, triple

CASES = {
    "7-20": partial(cases.brainweb_volume, 7, 20),
    "3-20": partial(cases.brainweb_volume, 3, 20),
    "9-40": partial(cases.brainweb_volume, 9, 40),
}


def measure(method: str, case: cases.Case, threads: int) -> dict:
    """Run one method on one case in a fresh process."""
    run = run_method(method, case.as_nifti(), threads)
    return {
        "case": case.name,
        "method": method,
        **dict(zip(("csf", "gm", "wm"), case.dice(run.labels), strict=True)),
        "field_error": case.field_error(run.field),
        "seconds": run.seconds,
        "megabytes": run.megabytes,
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
