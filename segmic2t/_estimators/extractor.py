"""`BrainExtractor`."""

from .._steps.extraction import Extraction
from .transformer import ImageTransformer


class BrainExtractor(Extraction, ImageTransformer):
    """Keep the brain and the CSF around it, and zero the rest of a head of any contrast.

    A scan that is already stripped loses only what lies far from its brain. Images
    must be 3D and have an orientation, so pass paths or nibabel images. One in which
    no upright human brain is found is an error. A visit's further images keep their
    voxels, and get the affine that aligns them with the first.

    Parameters
    ----------
    n_jobs : int, optional
        How many images are processed at once, through joblib.
    """

    _takes_raw_scans = True
