"""Step 1: cartoon + texture."""

from typing import Any

from .._checks import check_choice, check_real
from .._io.collection import Images
from .._io.grid import Image
from .._io.scan import Scan
from .._numerics.arrays import Array
from .._numerics.denoise.decomposition import compute_cartoon
from .base import ImageTransformer
from .cache import as_memory, call_once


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

    def _check_params(self) -> None:
        super()._check_params()
        check_choice("method", self.method, ("buades", "nlm"))
        check_real("sigma", self.sigma)
        check_real("strength", self.strength, allow_low=True)
        as_memory(self.memory)

    def _cartoon(self, scan: Scan) -> Array:
        options = self.method, float(self.sigma), float(self.strength)
        return call_once(self.memory, compute_cartoon, scan.values, scan.spacing, *options)

    def _pair_image(self, scan: Scan) -> Image:
        scan.warn_if_whole_head()
        cartoon = self._cartoon(scan)
        return scan.restore([cartoon, scan.values - cartoon])

    def transform(self, X: Images) -> Images:
        """Decompose each image.

        Parameters
        ----------
        X : array (n_images, *spatial), or list of arrays, nibabel images or paths
            The images, with zero as background.

        Returns
        -------
        array, list of arrays or list of nibabel images
            Per image (*spatial, 2): cartoon, then texture. They sum to the input.
        """
        return self._map_images(self._pair_image, X)
