"""The README's picture: Colin27 with a simulated mass, from Debian's mricron-data."""

from pathlib import Path

import nibabel as nib
import numpy as np
from scipy import ndimage

from benchmarks.common.heads import Head, values_of
from benchmarks.common.real_scans import voxels
from benchmarks.common.tables import make_parser
from segmic2t import segment
from segmic2t._cli.main import main as segmic2t
from segmic2t._numerics.arrays import Array

_COLIN27 = Path("/usr/share/mricron/templates/ch2.nii.gz")
_CENTRE_MM, _RADIUS_MM = (30, 30, 10), 20


def _field(shape: tuple[int, ...], sigma: float, seed: int) -> Array:
    noise = np.random.default_rng(seed).standard_normal(shape, np.float32)
    smooth = ndimage.gaussian_filter(noise, sigma)
    return smooth / smooth.std()


def with_a_mass(head: Head) -> Head:
    values, labels = values_of(head), voxels(segment(head).labels)
    places = nib.affines.apply_affine(head.affine, np.moveaxis(np.indices(head.shape), 0, -1))
    depth = _RADIUS_MM + 2 * _field(head.shape, 5, 0) - np.linalg.norm(places - _CENTRE_MM, axis=-1)
    share = np.clip(depth / 3 + 0.5, 0, 1) * ndimage.gaussian_filter(np.float32(labels > 1), 1)
    level = np.median(values[labels == 2]) * (0.8 + 0.05 * _field(head.shape, 2, 1))
    return Head(np.float32(values + share * (level - values)), head.affine)


def main() -> None:
    output = make_parser(__doc__).parse_args().output / "colin27"
    (output / "scans").mkdir(parents=True, exist_ok=True)
    nib.save(with_a_mass(nib.load(_COLIN27)), output / "scans" / "patient.nii.gz")
    segmic2t(["segment", str(output / "scans"), "-o", str(output), "--overwrite"])


if __name__ == "__main__":
    main()
