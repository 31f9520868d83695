"""Step 1: cartoon + texture."""

from typing import Any

from .._checks import check_choice, check_real
from .._numerics.denoise.decomposition import compute_cartoon
from .._types.sample import Sample
from .._types.scan import Decomposed, Scan
from .cache import as_memory, call_once
from .plausibility import background_warning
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
        """Split each scan into its cartoon and its texture."""
        sample = sample.aligned()
        return sample.warn(*map(background_warning, sample.scans)).map(self._decompose)

    def _decompose(self, scan: Scan) -> Decomposed:
        options = self.method, float(self.sigma), float(self.strength)
        cartoon, noise = call_once(
            self.memory, compute_cartoon, scan.values, scan.spacing, *options
        )
        return scan.then(Decomposed, cartoon, texture=scan.values - cartoon, noise=noise)
