"""Step 1: cartoon + texture."""

from dataclasses import replace
from typing import Any

from .._checks import check_choice, check_real
from .._io.scan import Scan
from .._numerics.denoise.decomposition import compute_cartoon
from .cache import as_memory, call_once
from .plausibility import warn_if_whole_head
from .transformer import ImageTransformer


class CartoonTextureDecomposer(ImageTransformer):
    """Split each image into a smooth cartoon and a noisy texture.

    Parameters
    ----------
    method : {"buades", "nlm"}, default="buades"
        The paper's filter, or non-local means at the image's own noise level.
    sigma : float, default=0.7
        For "buades": the width of the Gaussian, in voxels of the finest axis.
    strength : float, default=1.0
        For "nlm": a factor on the estimated noise level. 0 leaves the image as it is.
    memory : str, path or joblib.Memory, optional
        A folder that caches each image's cartoon, whichever fold asks for it.
    n_jobs : int, optional
        How many images are processed at once, through joblib.

    References
    ----------
    Buades, Le, Morel and Vese, "Fast cartoon + texture image filters", 2010.
    """

    _takes_raw_scans = True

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

    def process(self, scan: Scan) -> Scan:
        """Give the cartoon as the scan's image, and add the texture and the noise level."""
        scan = warn_if_whole_head(scan)
        options = self.method, float(self.sigma), float(self.strength)
        cartoon, noise = call_once(
            self.memory, compute_cartoon, scan.values, scan.spacing, *options
        )
        return replace(scan, values=cartoon, texture=scan.values - cartoon, noise=noise)
