"""The base of the steps that give an image."""

import numpy as np
from sklearn.base import TransformerMixin

from .._io.collection import Images, Results
from .._io.visit import Visit
from .._numerics.arrays import Array
from .._types.grid import Image
from .._types.sample import Sample
from .._types.scan import Decomposed, Scan
from .base import ImageEstimator


class ImageTransformer(TransformerMixin, ImageEstimator, auto_wrap_output_keys=None):  # type: ignore[call-arg]
    """A step that gives an image. It learns nothing, so `fit_transform` is `transform`."""

    set_output = ImageEstimator.set_output

    def transform(self, X: Images) -> Results:
        """Apply the step to each image.

        Parameters
        ----------
        X : array (n_images, *spatial), or list of arrays, nibabel images, paths or visits
            The images, with zero as background. The corrector takes the decomposer's pairs.

        Returns
        -------
        array, list of arrays or list of nibabel images
            The images, in the input's units. The decomposer gives (*spatial, 2) per
            image: cartoon, then texture, which sum to the input. A `Visit` gives a `Visit`.
        """
        return self._process_to_images(hand_over, X)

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


def hand_over(sample: Sample) -> Image | Visit:
    """Return the scans as what came in, for the next step."""
    images = [scan.restore(_maps_of(scan)) for scan in sample.scans]
    if not sample.is_visit:
        return images[0]
    lesions = sample.drawn and sample.scans[sample.drawn[0]].wrap(sample.drawn[1].astype(np.uint8))
    return Visit(*(images[channel] for channel in sample.channels), lesions=lesions)
