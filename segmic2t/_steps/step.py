"""What the steps share."""

from collections.abc import Iterable
from typing import Any

from .._checks import check_n_jobs
from .._numerics.threads import serial_blas
from .._types.sample import Sample

#: A pipeline's steps, by their names.
Steps = dict[str, Any]


class Step:
    """A processing step, whose parameters are its attributes."""

    n_jobs: int | None

    def check_parameters(self) -> None:
        """Raise on an invalid parameter. For the package's own use."""
        check_n_jobs(self.n_jobs)

    def process(self, sample: Sample) -> Sample:
        """Do this step's work on one sample. For the package's own use."""
        raise NotImplementedError


def run_steps(sample: Sample, steps: Iterable[Step]) -> Sample:
    """Take a sample through the steps, without restoring the grid between them."""
    with serial_blas():
        for step in steps:
            sample = step.process(sample)
    return sample
