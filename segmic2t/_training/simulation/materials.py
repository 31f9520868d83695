"""Turn a whole-head label map into the materials that a simulated head is made of."""

from collections.abc import Callable
from dataclasses import dataclass
from enum import IntEnum, auto
from functools import cache
from pathlib import Path

import nibabel as nib
import numpy as np
from scipy import ndimage

from ..._names import STRUCTURE_KINDS
from ..._numerics.arrays import Array, bounding_box
from ..._numerics.space.resample import blurred, cell_means
from .borders import CLAUSTRUM, with_moved_borders
from .missing_anatomy import occipital_horns, sinuses_and_tentorium


class Material(IntEnum):
    """What a voxel is made of. A rim or a lining may be simulated as its neighbour."""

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
    TENTORIUM = auto()
    CSF = auto()
    CORTEX_RIM = auto()
    CORTEX_FAR_RIM = auto()
    CEREBELLUM_RIM = auto()
    VENTRICLE = auto()
    VENTRICLE_RIM = auto()
    PLEXUS = auto()
    CORTEX = auto()
    HIPPOCAMPUS = auto()
    ALVEUS = auto()
    AMYGDALA = auto()
    CAUDATE = auto()
    ACCUMBENS = auto()
    PUTAMEN = auto()
    THALAMUS = auto()
    THALAMUS_EDGE = auto()
    THALAMUS_RIM = auto()
    PALLIDUM = auto()
    WM = auto()
    WM_RIM = auto()
    CLAUSTRUM = auto()
    BASAL_GREY = auto()
    GREY_RIM = auto()
    DEEP_WM = auto()
    OCCIPITAL_HORN = auto()
    EPENDYMA = auto()
    SEPTUM = auto()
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
    M.HIPPOCAMPUS: (17, 53),
    M.AMYGDALA: (18, 54),
    M.CAUDATE: (11, 50),
    M.ACCUMBENS: (26, 58),
    M.PUTAMEN: (12, 30, 51, 62),
    M.THALAMUS: (10, 49),
    M.PALLIDUM: (13, 52),
    M.WM: (2, 41),
    M.BASAL_GREY: CLAUSTRUM,
    M.LESION: (25, 57),
    M.CEREBELLAR_GM: (8, 47),
    M.CEREBELLAR_WM: (7, 46),
    M.BRAINSTEM: (16,),
    M.DIENCEPHALON: (28, 60, 85),
}
_LEFT_CEREBRUM, _RIGHT_CEREBRUM = (2, 3), (41, 42)
_HIPPOCAMPI_AND_AMYGDALAE = (17, 18, 53, 54)
_LATERAL_VENTRICLES = (4, 5, 43, 44, 136, 137, 163, 164)
# Labels that count as another structure: the inferior horns' plexus, vessels and the claustrum.
_NAMED_AS = {137: 5, 164: 44, 30: 12, 62: 51, 85: 28, 138: 2, 139: 41}
# The brainstem and its CSF end this far below the maps' brainstem, near the foramen magnum.
_SPINAL_REACH_MM = 7
_CSF_REACH_MM = 16
# Room for the thickest skull and scalp.
_AIR_MM = 18
#: A voxel's code is its material, plus this many times its place among the namer's classes.
NAME_FACTOR = 64


@dataclass(frozen=True)
class Head:
    """One head at 1 mm, in RAS orientation."""

    codes: Array  # Each voxel's material and structure: see `NAME_FACTOR`.
    # At 2 mm: signed mm from the brain's smoothed surface, the skull's inner table and the
    # lateral ventricles, all negative inside, and from the midline, negative on the left.
    distances: Array
    # At 2 mm, (3, *shape): smooth vectors that are at most 1 long.
    towards_ventricles: Array
    towards_hippocampi: Array
    centre: Array  # Of the brain, in voxels.


def _dilated(mask: Array, steps: int) -> Array:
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


def _closed(mask: Array, steps: int) -> Array:
    return ~_dilated(~_dilated(mask, steps), steps)


def _signed_distance(mask: Array) -> Array:
    """Return in mm, on a grid of 2 mm, how far each voxel lies outside the mask."""
    shares = cell_means(mask)
    solid = ndimage.binary_fill_holes(shares + ndimage.uniform_filter(shares) / 100 > 0.505)
    signed = ndimage.distance_transform_edt(~solid) - ndimage.distance_transform_edt(solid)
    return ndimage.gaussian_filter(2 * signed - np.sign(signed), 0.7)


def _cranium(materials: Array) -> Array:
    contents = materials >= M.CSF
    contents |= (materials == M.VEIN) & _dilated(contents, 6)
    return _dilated(~_dilated(~_closed(contents, 4), 2), 2)


def _midline_distance(labels: Array) -> Array:
    paired = np.array([kind.numbers for kind in STRUCTURE_KINDS if len(kind.numbers) == 2])
    left, right = (
        ndimage.distance_transform_edt(cell_means(np.isin(labels, side)) < 0.5) for side in paired.T
    )
    return ndimage.gaussian_filter(2 * (left - right), 0.7)


def _towards(mask: Array, weights_by_sigma: dict[float, float]) -> Array:
    shares = cell_means(mask)
    potential = sum(weight * blurred(shares, sigma) for sigma, weight in weights_by_sigma.items())
    slopes = np.array(np.gradient(potential))
    return slopes / (np.linalg.norm(slopes, axis=0).max() + 1e-9)


def _add_layers(materials: Array, labels: Array) -> None:
    """Add what the maps lack: fat, dura, and rims that vary the structures' thickness."""
    source = materials.copy()

    def near(steps: int, *kinds: Material) -> Array:
        return _dilated(np.isin(np.arange(len(M)), kinds)[source], steps)

    def relabel(old: Material, where: Array, new: Material) -> None:
        materials[(source == old) & where] = new

    relabel(M.MUSCLE, near(4, M.SKIN) | near(5, M.EYE_MUSCLE), M.FAT)
    relabel(M.WM, ~near(3, M.CORTEX, M.PUTAMEN, M.PALLIDUM, M.THALAMUS), M.DEEP_WM)
    relabel(M.WM, near(5, M.PUTAMEN) & near(4, M.CORTEX) & ~near(1, M.PUTAMEN), M.CLAUSTRUM)
    relabel(M.WM, near(1, M.CORTEX), M.WM_RIM)
    # The ventral claustrum and the basal forebrain are grey, but the maps count them as WM.
    floor = np.quantile(np.nonzero(source == M.PUTAMEN)[2], 0.25) if M.PUTAMEN in source else 0
    basal = near(5, M.PUTAMEN, M.ACCUMBENS) & (np.arange(source.shape[2]) < floor)
    relabel(M.WM, basal | near(2, M.AMYGDALA), M.BASAL_GREY)
    relabel(M.WM, near(1, M.CAUDATE, M.HIPPOCAMPUS) & ~basal, M.GREY_RIM)
    relabel(M.THALAMUS, near(3, M.WM, M.DIENCEPHALON) & ~near(3, M.VENTRICLE), M.THALAMUS_EDGE)
    relabel(M.HIPPOCAMPUS, near(1, M.VENTRICLE, M.PLEXUS, M.AMYGDALA), M.ALVEUS)
    relabel(M.WM, near(1, M.THALAMUS), M.THALAMUS_RIM)
    relabel(M.WM, near(1, M.VENTRICLE), M.EPENDYMA)
    between = _dilated(labels == 4, 4) & _dilated(labels == 43, 4)
    relabel(M.WM, between, M.SEPTUM)
    relabel(M.LESION, between, M.SEPTUM)
    relabel(M.VENTRICLE, near(2, M.WM, M.LESION), M.VENTRICLE_RIM)

    touching = near(1, M.CORTEX, M.CEREBELLAR_GM, M.BRAINSTEM)
    relabel(M.CSF, near(2, M.CORTEX), M.CORTEX_FAR_RIM)
    relabel(M.CSF, near(3, M.BONE, M.MARROW) & ~touching, M.INNER_LINING)
    left, right = (_dilated(np.isin(labels, side), 4) for side in (_LEFT_CEREBRUM, _RIGHT_CEREBRUM))
    falx, tentorium = left & right, (left | right) & near(4, M.CEREBELLAR_GM)
    relabel(M.CSF, (falx | tentorium) & ~touching, M.MEMBRANE)
    relabel(M.CSF, near(1, M.CORTEX), M.CORTEX_RIM)
    relabel(M.CSF, near(1, M.CEREBELLAR_GM), M.CEREBELLUM_RIM)
    relabel(M.CSF, near(1, M.BONE, M.MARROW, M.MUSCLE, M.VEIN), M.OUTER_LINING)


def _look_up(labels: Array, numbers: dict[int, tuple[int, ...]]) -> Array:
    table = np.zeros(max(600, int(labels.max()) + 1), np.int16)
    for value, members in numbers.items():
        table[list(members)] = value
    return table[labels]


def _names(labels: Array) -> Array:
    numbers = {
        index: (*kind.numbers, *(old for old, new in _NAMED_AS.items() if new in kind.numbers))
        for index, kind in enumerate(STRUCTURE_KINDS, 1)
    }
    return _look_up(labels, numbers)


def make_head(labels: Array) -> Head:
    """Prepare a 1 mm label map in RAS orientation."""
    labels = with_moved_borders(labels[bounding_box(labels != 0)])
    labels = np.pad(labels, [(_AIR_MM, _AIR_MM + length % 2) for length in labels.shape])
    materials = _look_up(labels, dict(_LABELS.items()))
    brain = materials >= M.VENTRICLE

    # The maps have islands of CSF far from the brain, and of air inside the skull.
    cord, near = materials == M.CORD, _dilated(brain, _SPINAL_REACH_MM)
    materials[(materials == M.CSF) & _dilated(cord, 10) & ~near] = M.EYE
    materials[(materials == M.CSF) & ~_dilated(brain, _CSF_REACH_MM)] = M.AIR
    materials[(materials == M.AIR) & _closed(materials >= M.CSF, 2)] = M.CSF
    materials[cord & near] = M.BRAINSTEM

    ventricles = np.isin(labels, _LATERAL_VENTRICLES)
    surfaces = _closed(materials >= M.VENTRICLE, 3), _cranium(materials), ventricles
    distances = np.array([*map(_signed_distance, surfaces), _midline_distance(labels)], np.float32)
    sinuses, tentorium = sinuses_and_tentorium(labels, distances[1], distances[3])
    materials[sinuses & np.isin(materials, (M.CSF, M.BONE, M.MARROW))] = M.VEIN
    tentorium &= materials == M.CSF
    _add_layers(materials, labels)
    materials[tentorium], materials[occipital_horns(labels)] = M.TENTORIUM, M.OCCIPITAL_HORN
    centre = np.array(ndimage.center_of_mass(brain[::2, ::2, ::2])) * 2
    # The wide blur lets the push fade slowly, and the narrow one lets the horns swell too.
    towards_ventricles = _towards(ventricles, {7: 1, 2.5: 0.12})
    towards_hippocampi = _towards(np.isin(labels, _HIPPOCAMPI_AND_AMYGDALAE), {1.5: 1, 3.5: 2})
    codes = materials + NAME_FACTOR * _names(labels)
    return Head(codes, distances, towards_ventricles, towards_hippocampi, centre)


def head_loader(folder: Path) -> Callable[[int], Head]:
    """Return a function that cycles through a folder's label maps, and prepares each once."""
    paths = sorted(folder.glob("*.nii*"))
    if not paths:
        raise FileNotFoundError(f"{folder} holds no NIfTI label maps. Check the path.")

    @cache
    def load(path: Path) -> Head:
        image = nib.as_closest_canonical(nib.Nifti1Image.from_filename(path))
        return make_head(np.asarray(image.dataobj).astype(np.int16))

    return lambda number: load(paths[number % len(paths)])
