"""Lesion filling: of the user's lesions in the images, and of all lesions in the prior."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import ndimage

from ..._names import GM, PARTS_OF, WM
from ..anatomy.coarse import CoarseAnatomy
from ..anatomy.encoding import SURE
from ..anatomy.prior import Prior
from ..arrays import Array, bounding_box

# A lesion with a smaller share in white matter is a mass or an infarct, and is not filled.
_MIN_WM_SHARE = 0.5
_GREY, _WHITE = PARTS_OF[GM], PARTS_OF[WM]


def fill_white_matter(images: Sequence[Array], lesions: Array, found: CoarseAnatomy) -> list[Array]:
    """Return the images with those lesions filled that lie mostly in white matter."""
    white = found.frame.halved().enlarge(found.parts[_WHITE].sum(axis=0)[None])[0]
    pieces, count = ndimage.label(lesions)
    numbers = pieces[lesions]
    shares = np.bincount(numbers, white[lesions] - _MIN_WM_SHARE, count + 1)
    filled, healthy = (shares > 0)[pieces], (white > SURE) & ~lesions
    levels = [np.median(image[healthy]) if healthy.any() else 0 for image in images]
    pairs = zip(images, levels, strict=True)
    return [np.where(filled & (image != 0) & (level > 0), level, image) for image, level in pairs]


# The width of a lesion's surround in the prior's voxels, and the weight of a voxel's own prior.
# The latter dominates deep inside a mass.
_SURROUND_SIGMA, _OWN_WEIGHT = 1.5, 0.05


def fill_prior(prior: Prior, lesions: Array) -> Prior:
    """Give a lesion at least the share of WM that surrounds it. The network may take it for GM."""
    lesioned = prior.frame.reduce(lesions) if lesions.any() else np.zeros(1)
    if (tight := bounding_box(lesioned > 0)) is None:
        return prior
    reach = round(3 * _SURROUND_SIGMA)
    box = tuple(slice(max(part.start - reach, 0), part.stop + reach) for part in tight)
    parts, lesioned = prior.parts.copy(), lesioned[box]
    white, grey = (parts[:, *box][kinds].sum(axis=0) for kinds in (_WHITE, _GREY))
    white_near, grey_near = (
        ndimage.gaussian_filter(share * (1 - lesioned), _SURROUND_SIGMA) + _OWN_WEIGHT * share
        for share in (white, grey)
    )
    expected = (white + grey) * white_near / (white_near + grey_near + 1e-6)
    gain = np.minimum(2 * lesioned, 1) * np.maximum(expected - white, 0)
    for kinds, total, change in ((_WHITE, white, gain), (_GREY, grey, -gain)):
        parts[:, *box][kinds] *= 1 + change / (total + 1e-9)
    return replace(prior, parts=parts)
