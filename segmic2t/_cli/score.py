"""The `score` command."""

from argparse import Namespace
from typing import Any

import numpy as np

from .._io.read import read_labels
from .._io.staging import writing
from .._names import TISSUES
from ..metrics import dice_score, jaccard_score, sensitivity_score, specificity_score
from .console import print_warnings

_METRICS = {
    "dice": dice_score,
    "jaccard": jaccard_score,
    "sensitivity": sensitivity_score,
    "specificity": specificity_score,
}


def run(arguments: Namespace) -> int:
    """Print the four metrics per tissue, and write them if asked."""
    paths, output = (arguments.truth, arguments.prediction), arguments.output
    truth, prediction = (read_labels(path, str(path)) for path in paths)
    for image in (truth, prediction):
        if not np.isin(image.values, (1, 2, 3)).any():
            found = np.unique(image.values)[:20].tolist()
            raise ValueError(
                f"{image.name} has no label 1, 2 or 3, but {found}. Use 1 CSF, 2 GM and 3 WM."
            )
        if image.values.max() > len(TISSUES):
            print_warnings(f"{image.name} has labels above 3; they are ignored")

    options: dict[str, Any] = {"average": None, "ignore_background": arguments.ignore_background}
    scores = np.transpose(
        [metric([paths[0]], [paths[1]], **options) for metric in _METRICS.values()]
    )
    rows = [["tissue", *_METRICS]] + [
        [name, *(f"{value:.4f}" for value in values)]
        for name, values in zip((*TISSUES, "mean"), (*scores, scores.mean(axis=0)), strict=True)
    ]
    for name, *cells in rows:
        print(name.ljust(6), *(cell.rjust(12) for cell in cells))

    if output is not None:
        if output.exists() and any(output.samefile(path) for path in paths):
            raise FileExistsError(f"{output} is an input. Choose another name for the table.")
        separator = "," if output.suffix.lower() == ".csv" else "\t"
        with writing(output, arguments.overwrite) as path:
            path.write_bytes("".join(separator.join(row) + "\n" for row in rows).encode())
    return 0
