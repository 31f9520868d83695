"""The adaptive preset's accuracy on every kind of reference image, beside K-means."""

from collections.abc import Sequence

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.ensemble import HistGradientBoostingClassifier

from benchmarks.common import cases
from benchmarks.common.tables import Row, Rows, log, run_parts, triple
from segmic2t import SegMIC2TSegmenter, make_segmic2t, segment
from segmic2t._numerics.arrays import Array

_GM_AND_WM = slice(1, None)  # IBSR labels little but the ventricles as CSF.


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


def _row(name: str, group: Sequence[cases.Case], scored: slice = slice(None)) -> Row:
    scores, errors = [], []
    for case in group:
        result = segment(case.image, spacing=case.spacing, contrast=case.contrast)
        scores.append(case.dice(result.labels))
        errors.append(case.field_error(result.bias_field))
    dice = np.mean(scores, axis=0)
    kmeans = mean_dice(SegMIC2TSegmenter(contrast=group[0].contrast), group)
    log(name, {"Dice": triple(dice), "largest field error": f"{max(errors):.2f} %"})
    means = {'"adaptive"': dice[scored].mean(), "K-means alone": kmeans[scored].mean()}
    return name, {method: triple([mean]) for method, mean in means.items()}


def _ibsr(bias: float = 0, kind: str = "smooth") -> list[cases.Case]:
    return [cases.ibsr_scan(number, bias, kind) for number in cases.IBSR_SCANS]


def _summary() -> Rows:
    for noise, bias in ((3, 20), (7, 20), (9, 40)):
        case = cases.brainweb_volume(noise, bias)
        yield _row(case.name, [case])
    yield _row("MRBrainS slices", cases.mrbrains_slices())
    yield _row("IBSR, GM and WM only", _ibsr(), _GM_AND_WM)


def _other_images() -> Rows:
    yield _row("BrainWeb without noise or bias", [cases.brainweb_volume(0, 0)])
    yield _row("Centre-bright field (rebuilt)", [cases.centre_bright_volume(n) for n in range(4)])
    for contrast in ("t1", "t2", "pd"):
        group = [cases.second_subject(contrast, seed) for seed in range(4)]
        yield _row(group[0].name, group)
    yield _row("The paper's 36 problems", cases.paper_problems())
    enlarged = cases.enlarged(cases.brainweb_volume(7, 20))
    yield _row(enlarged.name, [enlarged])
    for kind in ("smooth", "centre"):
        yield _row(f"IBSR with a {kind} field of 40 %", _ibsr(40, kind), _GM_AND_WM)


def _fractions() -> Rows:
    fractions = segment(cases.brainweb_volume(7, 20).image).fractions
    yield "RMSE of the fractions at 7 % / 20", triple(cases.fraction_errors(fractions))


def _classifier() -> Rows:
    yield "IBSR with gradient boosting, one scan left out", triple(leave_one_out(_ibsr()))


PARTS = {
    "summary": _summary,
    "others": _other_images,
    "fractions": _fractions,
    "classifier": _classifier,
}

if __name__ == "__main__":
    run_parts(__doc__, "accuracy", PARTS)
