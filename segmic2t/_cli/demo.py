"""The `demo` command."""

from argparse import Namespace

import numpy as np

from .._presets import make_segmic2t
from .._segment import TISSUES, segment
from .._study.job import can_draw
from .._study.staging import writing
from ..datasets import add_noise_and_bias, make_phantom
from ..metrics import dice_score

_PICTURE = "demo.png"


def run(arguments: Namespace) -> int:
    """Segment a noisy, biased phantom with both presets, and draw the steps."""
    phantom = make_phantom()
    image = add_noise_and_bias(phantom.image, noise=7, bias=40)
    results = {preset: segment(image, preset=preset) for preset in ("adaptive", "paper")}
    print("Dice on a generated phantom with 7 % noise and a 40 % bias field")
    for preset, result in results.items():
        scores = np.ravel(dice_score([phantom.labels], [result.labels], average=None))
        cells = (f"{name} {score:.3f}" for name, score in zip(TISSUES, scores, strict=True))
        print(preset.ljust(9), *cells, sep="  ")
    if not can_draw():
        print("For a picture of the steps, pip install matplotlib and run this again.")
        return 0

    from .._figures import LABEL_STYLE, steps_figure

    result, pair = results["adaptive"], make_segmic2t()["decompose"].transform([image])[0]
    grey = {"cmap": "gray", "vmin": 0, "vmax": image.max()}
    figure = steps_figure(
        [
            ("input", image, grey),
            ("1. cartoon", pair[..., 0], grey),
            ("1. texture", pair[..., 1], {"cmap": "gray"}),
            ("2. bias field", result.bias_field, {"cmap": "coolwarm"}),
            ("2. corrected", result.corrected, grey),
            ("3. labels", result.labels, LABEL_STYLE),
            ("truth", phantom.labels, LABEL_STYLE),
        ]
    )
    with writing(arguments.output / _PICTURE, arguments.overwrite) as path:
        figure.savefig(path, format="png", metadata={"Software": None})
    print(f"Picture of the steps: {arguments.output / _PICTURE}")
    return 0
