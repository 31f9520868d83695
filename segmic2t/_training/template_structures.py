"""Label the template's structures, for figures and to tell which regions of an atlas are cortex."""

import argparse
from collections.abc import Sequence
from functools import partial
from pathlib import Path

import nibabel as nib
import numpy as np

from .._io.load import load_sample
from .._steps.pipeline import candidates, run_pipeline


def main(arguments: Sequence[str] | None = None) -> None:
    """Segment the template, and store its structures."""
    parser = argparse.ArgumentParser(
        "python -m segmic2t._training.template_structures", description=main.__doc__
    )
    parser.add_argument("brain", type=Path, help="the stripped T1 of MNI152NLin2009cAsym, at 1 mm")
    parser.add_argument("out", type=Path, help="the .npz file to write")
    options = parser.parse_args(arguments)
    load = partial(load_sample, options.brain, "the template")
    _, result = run_pipeline(load, candidates("anatomical", "t1"))
    assert result.tissues.structures is not None
    image = nib.Nifti1Image(result.tissues.structures.labels, result.scan.affine)
    upright = nib.as_closest_canonical(image)
    labels = np.ascontiguousarray(upright.dataobj)
    np.savez_compressed(options.out, labels=labels, affine=upright.affine)


if __name__ == "__main__":
    main()
