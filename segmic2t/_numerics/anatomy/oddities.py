"""What the network has never been shown. It draws a healthy brain over each of these."""

import numpy as np
from scipy import ndimage

from ..._names import Part
from ..arrays import Array, bounding_box
from ..space.resample import blurred, cell_means
from .encoding import Mark
from .survey import CELL_ML, Survey


def _upper(found: Survey) -> Array:
    """Return the cells above the brain's centre, where nothing but skull and scalp is around it."""
    return np.arange(found.body.shape[2]) > np.nonzero(found.body)[2].mean()


def _level(found: Survey) -> float:
    return float(np.median(found.image[::2, ::2, ::2][found.body]))


def void_ml(found: Survey) -> float:
    """Return the volume at the brain's edge that lies in a wide hole without signal.

    Bone and the sinuses are as dark, but thinner. Zeros are no hole: somebody has cut them out.
    """
    means = cell_means(found.image)
    dark = (means < 0.18 * _level(found)) & (means != 0)
    hole = dark & (blurred(blurred(dark, 1.5) > 0.9, 1.5) > 0.1)
    return np.count_nonzero(hole & ndimage.binary_dilation(found.body, iterations=2)) * CELL_ML


def unfolded_share(found: Survey) -> float:
    """Return the share of voxels that are bright and even, in the smoothest stretch of the cortex.

    Gyri and sulci leave next to none. A collection that passes for cortex leaves a half.
    """
    box = bounding_box(ndimage.binary_dilation(found.body) & _upper(found))
    assert box is not None
    image = found.image[*(slice(2 * part.start, 2 * part.stop) for part in box)]
    depth, parts = blurred(found.body, 1.5)[box], found.parts[:, *box]
    shell = (depth > 0.45) & (depth < 0.93)
    if not (cortex := shell & (parts[Part.CORTEX] > 0.5)).any():
        return 0.0
    slope = np.sqrt(sum(along * along for along in np.gradient(image)))
    even = slope < 0.25 * np.median(cell_means(slope)[cortex])
    even &= image > 0.7 * np.median(image[::2, ::2, ::2][cortex])
    # A cut lays WM bare, and a mass is named as such.
    shell &= (parts[Part.CEREBRAL_WM] < 0.5) & (found.marks[Mark.LESION][box] < 0.1)
    shares = blurred(cell_means(even.astype(np.float32)) * shell, 2.5) / (
        blurred(shell, 2.5) + 0.02
    )
    return float(np.quantile(shares[shell], 0.99)) if shell.any() else 0.0


def has_nulled_white(found: Survey) -> bool:
    """Say whether a quarter of the brain's inside is next to black, though it holds no fluid."""
    inside = ndimage.binary_erosion(found.body, iterations=3)
    inside &= np.maximum(found.parts[Part.VENTRICLES], found.marks[Mark.CAVITY]) < 0.3
    if found.contrast == "t1" or np.count_nonzero(inside) * CELL_ML < 250:
        return False
    low, high = np.quantile(found.image[::2, ::2, ::2][inside], (0.25, 0.75))
    return bool(low < 0.33 * high)  # It is 0.6 or more in a T2, and 0.2 or less with WM nulled.


def has_grey_air(found: Survey) -> bool:
    """Say whether the air is an even grey, as in a signed image. MP2RAGE's is far noisier."""
    image = found.image[::2, ::2, ::2]
    far = _upper(found) & ~ndimage.maximum_filter(found.body, 13) & (image != 0)
    if np.count_nonzero(far) < 200:
        return False
    low, middle, high = np.quantile(image[far], (0.25, 0.5, 0.75)) / _level(found)
    return bool(middle > 0.4 and high - low < 0.04)


# Over the brain's level: the first quartile and the median of a CT's skull are above these.
_CT_SKULL = (0.95, 1.6)
# With air at 0, a CT's brain is even to this share. Its mask may then end well inside the bone,
# so the third quartile stands in for the median.
_CT_EVENNESS = 0.04
# A window for the brain clips all bone. A clipped MRI has a tenth of this.
_CT_CLIPPED = 0.3


def has_bright_bone(found: Survey) -> bool:
    """Say whether the top of the skull shines, with no dark layer as it has in any MRI."""
    body, image = found.body, found.image[::2, ::2, ::2]
    if not body.any():
        return False
    near = ndimage.binary_dilation(body, iterations=2)
    skull, wide = (
        image[one & ~body & _upper(found)] for one in (near, ndimage.binary_dilation(near))
    )
    if not skull.size:
        return False
    low, level, high = np.quantile(image[body], (0.25, 0.5, 0.75))
    top = wide.max()
    if found.contrast != "t1" and top > level and np.mean(wide > 0.97 * top) > _CT_CLIPPED:
        return True
    bone = 0.75 if high - low < _CT_EVENNESS * level else 0.5
    return bool(np.all(np.quantile(skull, (0.25, bone)) > np.multiply(_CT_SKULL, level)))
