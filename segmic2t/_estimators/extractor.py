"""The step before the paper's three: head in, brain out."""

from dataclasses import replace

from .._io.scan import Scan
from .._numerics.anatomy.mask import brain_mask
from .._numerics.arrays import lift_zeros
from .anatomy import find_brain, require_head_geometry
from .transformer import ImageTransformer


class BrainExtractor(ImageTransformer):
    """Keep the brain and the CSF around it, and zero the rest of a head of any contrast.

    A scan that is already stripped loses only what lies far from its brain. Images
    must be 3D and have an orientation, so pass paths or nibabel images. One in which
    no upright human brain is found is an error.

    Parameters
    ----------
    n_jobs : int, optional
        How many images are processed at once, through joblib.
    """

    _takes_raw_scans = True

    def __init__(self, *, n_jobs: int | None = None) -> None:
        self.n_jobs = n_jobs

    def process(self, scan: Scan) -> Scan:
        """Give the brain as the scan's image. A user's mask is obeyed."""
        require_head_geometry(scan)
        if scan.masked:
            return scan
        mask = brain_mask(find_brain(scan), scan.values)
        brain = scan.values * mask
        lift_zeros(brain, mask)
        return replace(scan.with_values(brain), masked=True, head_checked=True)
