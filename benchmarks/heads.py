"""A head, as other scanners and tools might have left it."""

from collections.abc import Callable

import nibabel as nib
import numpy as np
from scipy import ndimage

from segmic2t._numerics.arrays import Array
from segmic2t.datasets import make_bias_field

Head = nib.Nifti1Image


def _changed(head: Head, change: Callable[[Array], Array]) -> Head:
    upright = nib.as_closest_canonical(head)
    return Head(change(upright.get_fdata(dtype=np.float32)), upright.affine)


def _reordered(head: Head) -> Head:
    return head.as_reoriented([[2, -1], [0, 1], [1, -1]])


def _defaced(values: Array) -> Array:
    _, forward, up = (np.linspace(0, 1, n) for n in values.shape)
    return values * (forward[:, None] - 0.9 * up < 0.52)


def _tilted(head: Head) -> Head:
    """Nod by 25 degrees, in a field of view that is large enough."""
    sizes = nib.as_closest_canonical(head).header.get_zooms()[1:3]
    turn = nib.eulerangles.euler2mat(x=np.radians(25))[1:, 1:] * sizes / np.c_[list(sizes)]

    def nod(values: Array) -> Array:
        planes = np.pad(values, [(0, 0), *((n // 6,) * 2 for n in values.shape[1:])])
        centre = (np.array(planes.shape[1:]) - 1) / 2
        turned = [ndimage.affine_transform(plane, turn, centre - turn @ centre) for plane in planes]
        return np.maximum(turned, 0)

    return _changed(head, nod)


CHANGES: dict[str, Callable[[Head], Head]] = {
    "another axis order": _reordered,
    "scaled": lambda head: _changed(head, lambda values: values * np.float32(1e-3)),
    "padded": lambda head: _changed(
        head, lambda values: np.pad(values, ((3, 20), (11, 0), (7, 8)))
    ),
    "defaced": lambda head: _changed(head, _defaced),
    "tilted by 25 degrees": _tilted,
    "shaded by 35 %": lambda head: _changed(
        head, lambda values: values * make_bias_field(values, 35)
    ),
}
