"""The `demo` command."""

from argparse import Namespace
from importlib.util import find_spec
from pathlib import Path

import numpy as np

from .._io.staging import writing
from .._measures import MEASURES, columns_of
from .._names import TISSUES
from .._numerics.arrays import Array
from .._presets import make_segmic2t
from .._segment import segment
from .._segmentation import Segmentation
from .._study.folder import OutputFolder
from .._study.job import Request, ScanEntry, Task
from .._study.plan import plan_jobs
from .._study.record import row_of
from .._study.run import run_task
from .._study.tables import cell_text
from ..datasets import add_noise_and_bias, make_phantom
from ..metrics import dice_score
from .batch import print_outcome, summarise

_SHOWN = (
    ("volumes", "GM_ml"),
    ("structures", "Left-Hippocampus"),
    ("parcels", "ctx-lh-precentral"),
    ("thickness", "lh_MeanThickness_thickness"),
    ("template", "template_overlap"),
)


def _draw_steps(image: Array, truth: Array, result: Segmentation, path: Path) -> None:
    from .._pictures.figures import LABEL_STYLE, steps_figure

    pair = np.asarray(make_segmic2t()["decompose"].transform([image])[0])
    grey = {"cmap": "gray", "vmin": 0, "vmax": image.max()}
    figure = steps_figure(
        [
            ("input", image, grey),
            ("1. cartoon", pair[..., 0], grey),
            ("1. texture", pair[..., 1], {"cmap": "gray"}),
            ("2. bias field", np.asarray(result.bias_field), {"cmap": "coolwarm"}),
            ("2. corrected", np.asarray(result.corrected), grey),
            ("3. labels", np.asarray(result.labels), LABEL_STYLE),
            ("truth", truth, LABEL_STYLE),
        ]
    )
    figure.savefig(path, format="png", metadata={"Software": None})


def _segment_phantom(picture: Path, overwrite: bool) -> None:
    phantom = make_phantom()
    image = np.asarray(add_noise_and_bias(phantom.image, noise=7, bias=40))
    results = {preset: segment(image, preset=preset) for preset in ("adaptive", "paper")}
    print("Dice on a generated phantom with 7 % noise and a 40 % bias field")
    for preset, result in results.items():
        scores = np.ravel(dice_score([phantom.labels], [result.labels], average=None))
        cells = (f"{name} {score:.3f}" for name, score in zip(TISSUES, scores, strict=True))
        print(preset.ljust(9), *cells, sep="  ")
    if find_spec("matplotlib") is None:
        print("For a picture of the steps, pip install matplotlib and run this again.")
        return
    with writing(picture, overwrite) as path:
        _draw_steps(image, phantom.labels, results["adaptive"], path)
    print(f"Picture of the steps: {picture}")


def _segment_template(folder: Path) -> int:
    from nilearn.datasets import load_mni152_template

    print("\nThe ICBM152 2009 template, from the McConnell Brain Imaging Centre")
    scan = folder / "icbm152.nii"
    with writing(scan, overwrite=False) as path:
        path.write_bytes(load_mni152_template(resolution=1).to_bytes())
    output = OutputFolder(folder)
    (job,) = plan_jobs([ScanEntry(image=scan.resolve(), name=scan.stem)], folder.resolve(), {})
    (outcome,) = run_task(Task((job,), Request("auto", overwrite=True)))
    print_outcome(outcome)
    if outcome.status != "segmented":
        return 1
    record, columns = output.records([job])[job.name], columns_of(MEASURES.values())
    for measure, name in _SHOWN:
        value, unit = row_of(record, MEASURES[measure])[name], columns[name].unit
        print(f"{measure:11}{name:28}{cell_text(value)} {unit}".rstrip())
    print(f"Picture: {folder / job.files['picture']}")
    with output.locked_statuses() as scans:
        summarise(output, scans, quiet=False)
    return 0


def run(arguments: Namespace) -> int:
    """Segment a phantom, whose truth is known, and then a real brain."""
    _segment_phantom(arguments.output / "demo.png", arguments.overwrite)
    if find_spec("nilearn") is None:
        print("For a real brain too, pip install nilearn and run this again.")
        return 0
    return _segment_template(arguments.output)
