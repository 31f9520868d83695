"""What the last step of the anatomical preset sees of a scan."""

from pathlib import Path

import nibabel as nib

from segmic2t._io.load import load_sample
from segmic2t._steps.evidence import Evidence, plain_evidence, with_levels, with_prior
from segmic2t._steps.pipeline import steps_of
from segmic2t._steps.step import run_steps
from segmic2t._types.scan import Scan


def evidence_of(image: Path | nib.Nifti1Image) -> tuple[Scan, Evidence]:
    """Return the corrected brain, with its prior and its tissue levels."""
    *steps, _ = steps_of("anatomical", "auto").values()
    sample = run_steps(load_sample(image, "the scan"), steps)
    return sample.first, with_levels(with_prior(sample, plain_evidence(sample)))
