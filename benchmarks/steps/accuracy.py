"""The adaptive preset's accuracy on every kind of reference image, beside K-means."""

from collections.abc import Sequence

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.ensemble import HistGradientBoostingClassifier
from tqdm import tqdm

from benchmarks.common import cases
from benchmarks.common.tables import make_parser, markdown, save_text, triple
from segmic2t import SegMIC2TSegmenter, make_segmic2t, segment
from segmic2t._numerics.arrays import Array
from segmic2t.baselines import TVMICOSegmenter


def mean_dice(model: BaseEstimator, group: Sequence[cases.Case]) -> Array:
    predictions = (model.predict([case.as_nifti()])[0].dataobj for case in group)
    return np.mean([case.dice(p) for case, p in zip(group, predictions, strict=True)], axis=0)


def leave_one_out(group: Sequence[cases.Case]) -> Array:
    pipeline = make_segmic2t().set_params(segment__estimator=HistGradientBoostingClassifier())
    scores = []
    for held_out in group:
        rest = [case for case in group if case is not held_out]
        pipeline.fit([case.as_nifti() for case in rest], [case.truth for case in rest])
        scores.append(mean_dice(pipeline, [held_out]))
    return np.mean(scores, axis=0)


def _row(name: str, group: Sequence[cases.Case], scored: slice = slice(None)) -> list[str]:
    scores, errors = [], []
    for case in group:
        result = segment(case.image, spacing=case.spacing, contrast=case.contrast)
        scores.append(case.dice(result.labels))
        errors.append(case.field_error(result.bias_field))
    dice = np.mean(scores, axis=0)
    kmeans = mean_dice(SegMIC2TSegmenter(contrast=group[0].contrast), group)
    error = "" if np.isnan(errors).any() else f"{max(errors):.2f} %"
    return [name, triple(dice), f"{dice[scored].mean():.4f}", f"{kmeans[scored].mean():.4f}", error]


def main() -> None:
    output = make_parser(__doc__).parse_args().output
    volumes = [cases.brainweb_volume(*levels) for levels in ((0, 0), (3, 20), (7, 20), (9, 40))]
    problems, solid = cases.paper_problems(), slice(1, None)
    ibsr = [cases.ibsr_scan(n) for n in cases.IBSR_SCANS]
    groups = [
        *((case.name, [case]) for case in volumes),
        ("centre-bright, 5 % noise (rebuilt)", [cases.centre_bright_volume(n) for n in range(4)]),
        *(
            (f"subject 20 as {name.upper()}", [cases.second_subject(name, n) for n in range(4)])
            for name in ("t1", "t2", "pd")
        ),
        ("the paper's 36 problems", problems),
        ("BrainWeb 7 % / 20, enlarged twice in plane", [cases.enlarged(volumes[2])]),
        ("MRBrainS slices", cases.mrbrains_slices()),
        ("IBSR", ibsr, solid),
        *(
            (f"IBSR, {kind} 40 % field", [cases.ibsr_scan(n, 40, kind) for n in (1, 3, 7)], solid)
            for kind in ("smooth", "centre")
        ),
    ]
    header = ["case", "Dice", "mean", "K-means alone", "field error"]
    text = markdown(header, [_row(*group) for group in tqdm(groups)])
    fractions = cases.fraction_errors(segment(volumes[2].image).fractions)
    text += f"\nFractions at 7 % / 20, RMSE: {triple(fractions)}\n"
    text += f"TVMICO on the 36 problems: {triple(mean_dice(TVMICOSegmenter(), problems))}\n"
    text += f"IBSR with gradient boosting, one scan left out: {triple(leave_one_out(ibsr))}\n"
    save_text(output / "accuracy.md", text)


if __name__ == "__main__":
    main()
