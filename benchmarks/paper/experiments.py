"""The paper's experiments: 36 problems for every method, with its table and figures."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from numpy.typing import NDArray
from sklearn.base import BaseEstimator
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer
from tqdm import tqdm

from benchmarks.common.cases import PAPER_LEVELS, PAPER_SLICES
from benchmarks.common.tables import make_parser, markdown, save_csv, save_text, triple
from benchmarks.paper.published import METRICS, PUBLISHED
from segmic2t import CartoonTextureDecomposer, SegMIC2TSegmenter, make_segmic2t, metrics, segment
from segmic2t._pictures.figures import LABEL_STYLE, show_plane
from segmic2t.baselines import MICOSegmenter, TVMICOSegmenter
from segmic2t.datasets import BrainWeb, load_brainweb
from segmic2t.plotting import plot_convergence

TISSUES = ("CSF", "GM", "WM")
METHODS: dict[str, BaseEstimator] = {
    "K-means": SegMIC2TSegmenter(),
    "cartoon + K-means": make_pipeline(
        CartoonTextureDecomposer(),
        FunctionTransformer(lambda pairs: pairs[..., 0]),
        SegMIC2TSegmenter(),
    ),
    "MICO": MICOSegmenter(),
    "TVMICO": TVMICOSegmenter(),
    "SegMIC2T": make_segmic2t("paper"),
    "adaptive": make_segmic2t(),
}

# Per method: (problem, metric, tissue).
Scores = dict[str, NDArray]


def _problem(data: BrainWeb, number: int, noise: int, bias: int) -> int:
    return int(
        np.flatnonzero((data.slices == number) & (data.noise == noise) & (data.bias == bias))[0]
    )


def _score(truth: NDArray, labels: NDArray) -> list[NDArray]:
    return [getattr(metrics, f"{name}_score")([truth], [labels], average=None) for name in METRICS]


def _tables(data: BrainWeb, scores: Scores) -> str:
    rows = []
    for (noise, bias), published in PUBLISHED.items():
        index = _problem(data, 91, noise, bias)
        case = f"{noise} % / {bias} ({'genuine' if data.genuine[index] else 'rebuilt'})"
        for method, values in scores.items():
            rows.append([case, method, *map(triple, values[index])])
            case = ""
            if method in published:
                rows.append(
                    ["", "*published*", *(f"*{triple(published[method][m])}*" for m in METRICS)]
                )
    means = [[method, *map(triple, values.mean(axis=0))] for method, values in scores.items()]
    slice_table = markdown(["slice 91", "method", *METRICS], rows)
    return slice_table + "\n" + markdown(["mean of the 36 problems", *METRICS], means)


def _rows(data: BrainWeb, scores: Scores) -> list[dict]:
    return [
        {
            "method": method,
            "slice": data.slices[index],
            "noise": data.noise[index],
            "bias": data.bias[index],
            "genuine": data.genuine[index],
            "tissue": tissue,
            **dict(zip(METRICS, values[index, :, column], strict=True)),
        }
        for method, values in scores.items()
        for index in range(len(values))
        for column, tissue in enumerate(TISSUES)
    ]


def _box_plots(scores: Scores) -> Figure:
    figure = Figure(figsize=(11, 7), layout="constrained")
    for row, (axes, metric) in enumerate(zip(figure.subplots(2, 2).flat, METRICS, strict=True)):
        for offset, (method, values) in enumerate(scores.items()):
            axes.boxplot(
                values[:, row],
                positions=np.arange(3) * (len(scores) + 1) + offset,
                widths=0.8,
                patch_artist=True,
                boxprops={"facecolor": f"C{offset}"},
                medianprops={"color": "black"},
                label=method if row == 0 else None,
            )
        axes.set_xticks(np.arange(3) * (len(scores) + 1) + (len(scores) - 1) / 2, TISSUES)
        axes.set_title(metric)
    figure.legend(loc="outside lower center", ncols=len(scores))
    return figure


def _convergence(data: BrainWeb) -> Figure:
    return plot_convergence(
        {
            f"slice {number}, {noise} % / {bias}": segment(
                data.X[_problem(data, number, noise, bias)], preset="paper"
            ).history
            for number in PAPER_SLICES
            for noise, bias in ((5, 0), (9, 40))
        }
    )


def _segmentations(data: BrainWeb, labels: dict[str, list[NDArray]]) -> Figure:
    shown = [(64, 5, 0), (64, 9, 40), (91, 7, 20), (91, 9, 40)]
    columns = {"input": data.X, "truth": data.y, **labels}
    figure = Figure(figsize=(1.7 * len(columns), 2.05 * len(shown)), layout="constrained")
    for problem, row in zip(shown, figure.subplots(len(shown), len(columns)), strict=True):
        for axes, (name, images) in zip(row, columns.items(), strict=True):
            style = {"cmap": "gray"} if name == "input" else LABEL_STYLE
            show_plane(axes, images[_problem(data, *problem)], **style)
            axes.set_title(name if problem == shown[0] else "", fontsize="medium")
        row[0].set_ylabel("slice {}, {} % / {}".format(*problem))
    return figure


def main() -> None:
    parser = make_parser(__doc__)
    parser.add_argument("--data", type=Path, metavar="DIR", help="the BrainWeb folder")
    arguments = parser.parse_args()
    data = load_brainweb(arguments.data, slices=PAPER_SLICES, **PAPER_LEVELS)
    labels: dict[str, list[NDArray]] = {method: [] for method in METHODS}
    for image in tqdm(data.X, unit="problem"):
        for method, model in METHODS.items():
            labels[method].append(model.predict(image[None])[0])
    scores = {
        method: np.array(list(map(_score, data.y, found))) for method, found in labels.items()
    }

    output = arguments.output
    save_csv(output / "paper.csv", _rows(data, scores))
    save_text(output / "paper.md", _tables(data, scores))
    _box_plots(scores).savefig(output / "box-plots.png", dpi=90)
    _convergence(data).savefig(output / "convergence.png", dpi=90)
    _segmentations(data, labels).savefig(output / "segmentations.png", dpi=100)


if __name__ == "__main__":
    main()
