"""An ablation of the adaptive preset: change one component at a time, and measure the Dice."""

from collections.abc import Sequence
from contextlib import ExitStack
from typing import Any
from unittest.mock import patch

import numpy as np
from numpy.typing import NDArray
from skimage.restoration import denoise_nl_means
from sklearn.cluster import KMeans
from tqdm import tqdm

from benchmarks.common import cases
from benchmarks.common.tables import make_parser, markdown, save_text
from benchmarks.steps.speed import median_seconds
from segmic2t import make_segmic2t
from segmic2t._io.load import load_sample
from segmic2t._numerics.denoise.nonlocal_means import nonlocal_means
from segmic2t._numerics.tissues.kmeans import kmeans_centres
from segmic2t._steps.step import run_steps
from segmic2t.datasets import add_noise_and_bias, make_bias_field, make_phantom


def _scikit_image(image: NDArray, spacing: tuple[float, ...], sigma: float) -> NDArray:
    # The best of patches 3 to 7, and h from 0.3 to 1.6 sigma.
    radius, h = (2, 0.4) if image.ndim == 3 else (4, 0.6)
    return denoise_nl_means(image, 5, radius, h=h * sigma, sigma=sigma)


#: Keys with "__" are the pipeline's parameters; the others are names in the numerics.
VARIANTS: dict[str, dict[str, Any]] = {
    "the adaptive preset": {},
    "Buades filter": {"decompose__method": "buades"},
    "scikit-image's non-local means": {"denoise.decomposition.nonlocal_means": _scikit_image},
    "a search among adjacent voxels only": {"denoise.nonlocal_means.SEARCH_RADIUS": 1.8},
    "no detail restored": {"denoise.nonlocal_means.DETAIL_GAIN": 0},
    "the ADMM's own field": {
        "correct__field_fit": "admm",
        "correct__basis": "legendre",
        "correct__max_iter": 30,
    },
    "Legendre basis": {"correct__basis": "legendre"},
    "no preference for flat voxels": {"bias.pure_field.EDGE_THRESHOLD": 1e9},
    "fixed stiffness": {"bias.pure_field.LOW_STIFFNESS_STEPS": 99},
    "flat start": {"bias.slope_field.EDGE_WIDTHS": ()},
    "K-means levels": {"segment__levels": "kmeans"},
    "mu = 0.01": {"correct__mu": 1e-2},
}


def _proton_density(seed: int) -> cases.Case:
    phantom = make_phantom(contrast="pd", random_state=seed)
    field = make_bias_field(phantom.image, 40, random_state=seed)
    image = add_noise_and_bias(phantom.image, noise=3, field=field, random_state=seed)
    return cases.Case("PD", image, phantom.labels, field, contrast="pd")


def _measure(changes: dict[str, Any], group: Sequence[cases.Case]) -> str:
    pipeline = make_segmic2t(contrast=group[0].contrast)
    pipeline.set_params(**{key: value for key, value in changes.items() if "__" in key})
    scores, errors = [], []
    with ExitStack() as patches:
        for key, value in changes.items():
            if "__" not in key:
                patches.enter_context(patch(f"segmic2t._numerics.{key}", value))
        for case in group:
            sample = load_sample(case.image, case.name, spacing=case.spacing)
            scan, result = sample.first, run_steps(sample, pipeline)
            scored = slice(1, None) if case.name.startswith("IBSR") else slice(None)
            scores.append(case.dice(scan.restore(result.tissues.labels))[scored].mean())
            errors.append(case.field_error(scan.restore(result.fit.field)))
    error = "" if np.isnan(errors).any() else f" ({np.mean(errors):.1f} %)"
    return f"{np.mean(scores):.4f}".removeprefix("0") + error


def _library_times(image: NDArray) -> str:
    scan = load_sample(image / image.max(), "the volume").first
    values = scan.values[scan.values != 0]
    ours, theirs, our_kmeans, their_kmeans = median_seconds(
        lambda: nonlocal_means(scan.values, scan.spacing, 0.05),
        lambda: _scikit_image(scan.values, scan.spacing, 0.05),
        lambda: kmeans_centres(values, 3),
        lambda: KMeans(3, random_state=0).fit(values[:, None]),
        rounds=3,
    )
    return (
        f"\nscikit-image's non-local means takes {theirs / ours:.1f} x our time, and "
        f"scikit-learn's KMeans {their_kmeans / our_kmeans:.1f} x.\n"
    )


def main() -> None:
    output = make_parser(__doc__).parse_args().output
    groups = {
        "9 % / 40": [cases.brainweb_volume(9, 40)],
        "centre-bright": [cases.centre_bright_volume(0)],
        "36 problems": cases.paper_problems(),
        "MRBrainS": cases.mrbrains_slices(),
        "IBSR": [cases.ibsr_scan(number) for number in cases.IBSR_SCANS],
        "PD phantom": [_proton_density(seed) for seed in range(8)],
    }
    rows = [
        [name, *(_measure(changes, group) for group in groups.values())]
        for name, changes in tqdm(VARIANTS.items())
    ]
    text = markdown(["variant", *groups], rows) + _library_times(groups["9 % / 40"][0].image)
    save_text(output / "ingredients.md", text)


if __name__ == "__main__":
    main()
