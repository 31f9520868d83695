"""A grid search over the paper preset's mu, rho and eps, grouped by slice position."""

from tempfile import TemporaryDirectory

from matplotlib.figure import Figure
from sklearn.model_selection import GridSearchCV, GroupKFold

from benchmarks.common.cases import PAPER_SLICES
from benchmarks.common.tables import make_parser, save_csv
from segmic2t import make_segmic2t
from segmic2t.datasets import load_brainweb
from segmic2t.metrics import dice_scorer

_EPS, _MU, _RHO = (1e-13, 1e-3, 1e-1), (1e-3, 1e-2, 1e-1), (1, 10, 100)


def main() -> None:
    output = make_parser(__doc__).parse_args().output
    data = load_brainweb(noise=(5, 9), bias=20, slices=PAPER_SLICES)
    grid = {"correct__eps": _EPS, "correct__mu": _MU, "correct__rho": _RHO}
    with TemporaryDirectory() as cache:
        pipeline = make_segmic2t("paper", memory=cache)
        search = GridSearchCV(pipeline, grid, scoring=dice_scorer, cv=GroupKFold(4), n_jobs=2)
        search.fit(data.X, data.y, groups=data.slices)
    scores = search.cv_results_["mean_test_score"]
    rows = [p | {"dice": s} for p, s in zip(search.cv_results_["params"], scores, strict=True)]
    save_csv(output / "grid-search.csv", rows)
    print(f"best: {search.best_params_}, Dice {search.best_score_:.4f}")

    figure = Figure(figsize=(10, 3.2), layout="constrained")
    panels = figure.subplots(1, len(_EPS), sharey=True)
    for axes, eps, table in zip(panels, _EPS, scores.reshape(len(_EPS), len(_MU), -1), strict=True):
        axes.semilogx(_MU, table, "o-", label=[f"rho = {rho}" for rho in _RHO])
        axes.set(title=f"eps = {eps:g}", xlabel="mu")
    panels[0].set_ylabel("mean Dice on held-out slices")
    panels[0].legend()
    figure.savefig(output / "grid-search.png", dpi=90)


if __name__ == "__main__":
    main()
