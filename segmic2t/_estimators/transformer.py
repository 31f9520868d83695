"""The base of the steps that return images, `BrainExtractor`, and the decomposer."""

from collections.abc import Callable
from typing import Any

import numpy as np
from sklearn.base import TransformerMixin

from .._io.collection import Images, Results
from .._io.visit import Visit
from .._numerics.arrays import Array
from .._steps.decomposition import Decomposition
from .._steps.extraction import Extraction
from .._steps.findings import has_ghosts
from .._steps.pipeline import steps_of
from .._steps.step import run_steps
from .._types.grid import Image
from .._types.sample import Sample
from .._types.scan import Decomposed, Scan
from .base import ImageEstimator, Output


class ImageTransformer(TransformerMixin, ImageEstimator, auto_wrap_output_keys=None):  # type: ignore[call-arg]
    """A step that gives an image. It learns nothing, so `fit_transform` is `transform`."""

    set_output = ImageEstimator.set_output

    def transform(self, X: Images) -> Results:
        """Apply the step to each image.

        Parameters
        ----------
        X : array (n_images, *spatial), or list of arrays, nibabel images, paths or visits
            The images, with zero as background. The corrector also takes the decomposer's pairs.

        Returns
        -------
        array, list of arrays or list of nibabel images
            The images, in the input's units. The decomposer gives (*spatial, 2) per
            image: cartoon, then texture, which sum to the input. A `Visit` gives a `Visit`.
        """
        return self._process_to_images(_as_images, X)

    def fit_transform(self, X: Images, y: Images | None = None) -> Results:
        """Transform the images.

        Parameters
        ----------
        X : images
            As for `transform`.
        y : None
            Ignored.

        Returns
        -------
        array, list of arrays or list of nibabel images
            As for `transform`.
        """
        return self.transform(X)


def _maps_of(scan: Scan) -> Array:
    return np.stack([scan.values, scan.texture]) if isinstance(scan, Decomposed) else scan.values


def _as_images(sample: Sample) -> Image | Visit:
    """Return the scans as the type of image that was passed in."""
    images = [scan.restore(_maps_of(scan)) for scan in sample.scans]
    if not sample.is_visit:
        return images[0]
    given = sample.given_lesions
    lesions = given and sample.scans[given[0]].wrap(given[1].astype(np.uint8))
    return Visit(*(images[channel] for channel in sample.channels), lesions=lesions)


class BrainExtractor(Extraction, ImageTransformer):
    """Keep the brain and the CSF around it, and zero the rest of a head of any contrast.

    A scan that is already stripped loses only what lies far from its brain. Images
    must be 3D and have an orientation, so pass paths or nibabel images. It is an error if no
    upright human brain is found. A visit's further images keep their voxels, and get the
    affine that aligns them with the first.

    Parameters
    ----------
    n_jobs : int, optional
        How many images are processed at once, through joblib.

    Examples
    --------
    >>> from nilearn.datasets import load_mni152_template
    >>> (brain,) = BrainExtractor().transform([load_mni152_template(resolution=2)])
    >>> brain.shape
    (99, 117, 95)
    """

    _takes_raw_scans = True

    def _process_and(self, view: Callable[[Any], Output], sample: Sample) -> tuple[Output, Sample]:
        output, brain = super()._process_and(view, sample)
        # Motion shows in the air and in the WM together. Later steps will get the brain alone,
        # so for the few scans with ghosts in the air, the WM is examined here.
        if has_ghosts(brain):
            _, *later = steps_of("anatomical", "auto").values()
            found = run_steps(brain, later).warnings
            brain = brain.warn(*(one for one in found if one.code == "motion"))
        return output, brain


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

    Examples
    --------
    >>> from segmic2t.datasets import add_noise_and_bias, make_phantom
    >>> phantom = make_phantom((96, 112))
    >>> X = [add_noise_and_bias(phantom.image, noise=5, bias=20)]
    >>> CartoonTextureDecomposer().transform(X)[0].shape
    (96, 112, 2)
    """

    _takes_raw_scans = True
