"""TVMICO's lam and gamma, on other slices than the paper's four."""

from tqdm import tqdm

from benchmarks.common.tables import make_parser, markdown, save_text
from segmic2t.baselines import TVMICOSegmenter
from segmic2t.datasets import load_brainweb

_LAMBDAS = (0.001, 0.004, 0.006, 0.008, 0.012)
_GAMMAS = (0.005, 0.01, 0.02, 0.05, 5)


def main() -> None:
    output = make_parser(__doc__).parse_args().output
    X, y = load_brainweb(noise=(5, 7, 9), bias=20, slices=(50, 78, 112))
    rows = [
        [lam, *(f"{TVMICOSegmenter(lam=lam, gamma=gamma).score(X, y):.4f}" for gamma in _GAMMAS)]
        for lam in tqdm(_LAMBDAS)
    ]
    save_text(output / "tvmico.md", markdown(["lam", *(f"gamma {g}" for g in _GAMMAS)], rows))


if __name__ == "__main__":
    main()
