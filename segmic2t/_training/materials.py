"""Turn a whole-head label map into the materials that a head is painted with."""

from dataclasses import dataclass
from enum import IntEnum, auto
from pathlib import Path

import nibabel as nib
import numpy as np
from scipy import ndimage

from .._numerics.arrays import Array, bounding_box


class Material(IntEnum):
    """What a voxel is made of. A rim or a lining may be painted as its neighbour."""

    AIR = 0
    MUSCLE = auto()
    SKIN = auto()
    FAT = auto()
    EYE = auto()
    EYE_MUSCLE = auto()
    MUCOSA = auto()
    CORD = auto()
    ARTERY = auto()
    VEIN = auto()
    BONE = auto()
    MARROW = auto()
    OUTER_LINING = auto()
    INNER_LINING = auto()
    MEMBRANE = auto()
    CSF = auto()
    CORTEX_RIM = auto()
    CORTEX_FAR_RIM = auto()
    CEREBELLUM_RIM = auto()
    VENTRICLE = auto()
    VENTRICLE_RIM = auto()
    PLEXUS = auto()
    CORTEX = auto()
    HIPPOCAMPUS = auto()
    CAUDATE = auto()
    PUTAMEN = auto()
    THALAMUS = auto()
    THALAMUS_RIM = auto()
    PALLIDUM = auto()
    WM = auto()
    WM_RIM = auto()
    DEEP_WM = auto()
    EPENDYMA = auto()
    LESION = auto()
    CEREBELLAR_GM = auto()
    CEREBELLAR_WM = auto()
    BRAINSTEM = auto()
    DIENCEPHALON = auto()


M = Material
# FreeSurfer's numbers, and from 502 those of the tissues around the brain.
_LABELS = {
    M.MUSCLE: (507,),
    M.SKIN: (511,),
    M.EYE: (506,),
    M.EYE_MUSCLE: (508, 530),
    M.MUCOSA: (509,),
    M.CORD: (512,),
    M.ARTERY: (502,),
    M.VEIN: (514,),
    M.BONE: (515,),
    M.MARROW: (516,),
    M.CSF: (24,),
    M.VENTRICLE: (4, 5, 14, 15, 43, 44, 72),
    M.PLEXUS: (31, 63, 136, 137, 163, 164),
    M.CORTEX: (3, 42),
    M.HIPPOCAMPUS: (17, 18, 53, 54),
    M.CAUDATE: (11, 26, 50, 58),
    M.PUTAMEN: (12, 30, 51, 62),
    M.THALAMUS: (10, 49),
    M.PALLIDUM: (13, 52),
    M.WM: (2, 41),
    M.LESION: (25, 57),
    M.CEREBELLAR_GM: (8, 47),
    M.CEREBELLAR_WM: (7, 46),
    M.BRAINSTEM: (16,),
    M.DIENCEPHALON: (28, 60, 85),
}
_LEFT_CEREBRUM, _RIGHT_CEREBRUM = (2, 3), (41, 42)
_SPINAL_REACH_MM = 16


@dataclass(frozen=True)
class Head:
    """One head at 1 mm, on axes that run right, forward and up."""

    materials: Array
    distance: Array  # At 2 mm: signed mm from the brain's smoothed surface, negative inside.
    centre: Array  # Of the brain, in voxels.


def _grow(mask: Array, steps: int) -> Array:
    """Dilate by faces and by cubes in turn, which is nearly round and faster than SciPy's."""
    for step in range(steps):
        source, mask = mask, mask.copy()
        for axis in range(3):
            grown, seed = np.moveaxis(mask, axis, 0), np.moveaxis(source, axis, 0)
            grown[1:] |= seed[:-1]
            grown[:-1] |= seed[1:]
            if step % 3 == 1:
                source = mask.copy()
    return mask


def _surface_distance(brain: Array) -> Array:
    closed = ndimage.binary_fill_holes(~_grow(~_grow(brain, 3), 3)[::2, ::2, ::2])
    signed = ndimage.distance_transform_edt(~closed) - ndimage.distance_transform_edt(closed)
    return ndimage.gaussian_filter(2 * signed - np.sign(signed), 0.7).astype(np.float32)


def _add_layers(materials: Array, labels: Array) -> None:
    """Add what the maps lack: fat, dura, and rims that vary the thickness of things."""
    source = materials.copy()

    def near(steps: int, *kinds: Material) -> Array:
        return _grow(np.isin(np.arange(len(M)), kinds)[source], steps)

    def relabel(old: Material, where: Array, new: Material) -> None:
        materials[(source == old) & where] = new

    relabel(M.MUSCLE, near(4, M.SKIN) | near(5, M.EYE_MUSCLE), M.FAT)
    relabel(M.WM, ~near(3, M.CORTEX, M.PUTAMEN, M.PALLIDUM, M.THALAMUS), M.DEEP_WM)
    relabel(M.WM, near(1, M.CORTEX), M.WM_RIM)
    relabel(M.WM, near(1, M.THALAMUS), M.THALAMUS_RIM)
    relabel(M.WM, near(1, M.VENTRICLE), M.EPENDYMA)
    relabel(M.VENTRICLE, near(2, M.WM, M.LESION), M.VENTRICLE_RIM)

    touching = near(1, M.CORTEX, M.CEREBELLAR_GM, M.BRAINSTEM)
    relabel(M.CSF, near(2, M.CORTEX), M.CORTEX_FAR_RIM)
    relabel(M.CSF, near(3, M.BONE, M.MARROW) & ~touching, M.INNER_LINING)
    left, right = (_grow(np.isin(labels, side), 4) for side in (_LEFT_CEREBRUM, _RIGHT_CEREBRUM))
    falx, tentorium = left & right, (left | right) & near(4, M.CEREBELLAR_GM)
    relabel(M.CSF, (falx | tentorium) & ~touching, M.MEMBRANE)
    relabel(M.CSF, near(1, M.CORTEX), M.CORTEX_RIM)
    relabel(M.CSF, near(1, M.CEREBELLAR_GM), M.CEREBELLUM_RIM)
    relabel(M.CSF, near(1, M.BONE, M.MARROW, M.MUSCLE, M.VEIN), M.OUTER_LINING)


def make_head(labels: Array) -> Head:
    """Prepare a 1 mm label map whose axes run right, forward and up."""
    labels = np.pad(labels[bounding_box(labels != 0)], 4)
    table = np.zeros(max(600, int(labels.max()) + 1), np.uint8)
    for material, numbers in _LABELS.items():
        table[list(numbers)] = material
    materials = table[labels]
    brain = materials >= M.VENTRICLE
    distance = _surface_distance(brain)

    # The maps have islands of CSF far from the brain, and of air inside the skull.
    reach = _grow(brain, _SPINAL_REACH_MM)
    stray = (materials == M.CSF) & ~reach
    materials[stray] = np.where(_grow(materials == M.CORD, 8)[stray], M.EYE, M.AIR)
    materials[(materials == M.AIR) & ~_grow(~_grow(materials >= M.CSF, 2), 2)] = M.CSF
    _add_layers(materials, labels)
    return Head(materials, distance, np.array(ndimage.center_of_mass(brain[::2, ::2, ::2])) * 2)


def load_heads(folder: Path) -> list[Head]:
    """Read and prepare every label map in a folder."""
    paths = sorted(folder.glob("*.nii*"))
    if not paths:
        raise FileNotFoundError(f"{folder} holds no NIfTI label maps. Check the path.")
    images = (nib.as_closest_canonical(nib.Nifti1Image.from_filename(path)) for path in paths)
    return [make_head(np.asarray(image.dataobj).astype(np.int16)) for image in images]
