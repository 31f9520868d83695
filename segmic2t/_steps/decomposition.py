"""Step 1: cartoon + texture."""

from dataclasses import replace
from typing import Any

from .._checks import check_choice, check_real
from .._numerics.denoise.decomposition import compute_cartoon
from .._types.sample import Sample
from .._types.scan import Scan
from .cache import as_memory, call_once
from .plausibility import warn_if_whole_head
from .step import Step


class Decomposition(Step):
    """The work of `CartoonTextureDecomposer`."""

    def __init__(
        self,
        *,
        method: str = "buades",
        sigma: float = 0.7,
        strength: float = 1.0,
        memory: Any = None,
        n_jobs: int | None = None,
    ) -> None:
        self.method = method
        self.sigma = sigma
        self.strength = strength
        self.memory = memory
        self.n_jobs = n_jobs

    def check_parameters(self) -> None:
        super().check_parameters()
        check_choice("method", self.method, ("buades", "nlm"))
        check_real("sigma", self.sigma)
        check_real("strength", self.strength, allow_low=True)
        as_memory(self.memory)

    def process(self, sample: Sample) -> Sample:
        """Give the cartoon as each scan's image, and add the texture and the noise level."""
        return sample.placed().map(self._decompose)

    def _decompose(self, scan: Scan) -> Scan:
        scan = warn_if_whole_head(scan)
        options = self.method, float(self.sigma), float(self.strength)
        cartoon, noise = call_once(
            self.memory, compute_cartoon, scan.values, scan.spacing, *options
        )
        return replace(scan, values=cartoon, texture=scan.values - cartoon, noise=noise)
