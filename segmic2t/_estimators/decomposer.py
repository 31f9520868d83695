"""`CartoonTextureDecomposer`."""

from .._steps.decomposition import Decomposition
from .transformer import ImageTransformer


class CartoonTextureDecomposer(Decomposition, ImageTransformer):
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
