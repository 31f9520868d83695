"""Single scans: the cortex against two protocols, real change, rescans, and invariances."""

import warnings
from functools import cache

import nibabel as nib
import numpy as np
from scipy import fft, ndimage

from benchmarks.common.cases import data_folder
from benchmarks.common.deformation import deformed, displacement, exchange, true_change
from benchmarks.common.heads import Head, values_of
from benchmarks.common.real_scans import STRUCTURES, RealScan, dice, real_scans, voxels
from benchmarks.common.tables import Rows, per_cent, run_parts, triple
from segmic2t import Segmentation, segment
from segmic2t._numerics.arrays import Array
from segmic2t._numerics.space.resample import blurred

CORTEX, HIPPOCAMPI, AMYGDALAE = (3, 42), (17, 53), (18, 54)
SAME_SCANNER = {
    "a": ("rescans/a1.nii.gz", "rescans/a2.nii.gz"),
    "b": ("rescans/b1.nii.gz", "rescans/b2.nii.gz"),
    "oasis 1003 and 1023": ("oasis/1003.nii.gz", "oasis/1023.nii.gz"),
}
TWO_SCANNERS = "rescans/scanner1.mgz", "rescans/scanner2.mgz"
_HEADS = "surfer/head1.nii.gz", "surfer/head2.nii.gz"
_MEAN_THICKNESS = "lh_MeanThickness_thickness", "rh_MeanThickness_thickness"
_GM_OUTSIDE_CORTEX = [*STRUCTURES["deep nuclei"][1], *STRUCTURES["cerebellum"][1]]


@cache
def _segmented(name: str) -> Segmentation:
    return segment(data_folder() / name)


def both_sides(result: Segmentation, name: str) -> float:
    return sum(result.structures_ml[f"{side}-{name}"] for side in ("Left", "Right"))


def cortex_dice(scan: RealScan, structures: Array) -> float:
    """Score all voxels against FreeSurfer, and the scored voxels against the experts."""
    if scan.by_freesurfer:
        return dice(np.isin(structures, CORTEX), np.isin(scan.structures, CORTEX))
    true = (scan.truth == 2) & ~np.isin(scan.structures, _GM_OUTSIDE_CORTEX)
    found = np.isin(structures, (*CORTEX, *HIPPOCAMPI, *AMYGDALAE))
    return dice(true[scan.scored], found[scan.scored])


def _cortex() -> Rows:
    sets = [RealScan(data_folder() / name) for name in _HEADS], real_scans("oasis")
    means = [
        np.mean([cortex_dice(scan, voxels(segment(scan.path).structures)) for scan in scans])
        for scans in sets
    ]
    yield "cortex Dice: FreeSurfer / experts / their mean", triple([*means, np.mean(means)])


def near_brain(scan: RealScan) -> tuple[Head, Array]:
    """Return a head and its labels, cropped to 22 mm around the brain."""
    (box,) = ndimage.find_objects(np.uint8(scan.structures > 0))
    box = tuple(slice(max(part.start - 22, 0), part.stop + 22) for part in box)
    return nib.load(scan.path).slicer[box], scan.structures[box]


def shrunk(head: Head, labels: Array, numbers: tuple[int, ...], share: float) -> tuple[Head, float]:
    """Shrink one of FreeSurfer's structures in favour of the CSF. Return its true change too."""
    part = blurred(np.isin(labels, numbers), 0.5)
    inside_skull = blurred(labels > 0, 3) > 0.35
    fluid = blurred(inside_skull & np.isin(labels, (0, 4, 5, 24, 43, 44)), 0.5)
    shifts = displacement(exchange(part, fluid, -share, (1, 1, 1)), (1, 1, 1))
    return Head(deformed(values_of(head), shifts), head.affine), true_change(part, shifts)


def _deformation() -> Rows:
    changes = {"Cerebral-Cortex": (CORTEX, 0.05), "Hippocampus": (HIPPOCAMPI, 0.1)}
    for name in _HEADS:
        head, labels = near_brain(RealScan(data_folder() / name))
        before, found = segment(head), []
        for structure, change in changes.items():
            changed, truth = shrunk(head, labels, *change)
            ratio = both_sides(segment(changed), structure) / both_sides(before, structure)
            found.append((ratio - 1) / truth)
        yield f"{name}, share found: cortex 5 % thinner / hippocampi 10 % smaller", triple(found)


def _five_volumes(result: Segmentation) -> Array:
    names = "Cerebral-Cortex", "Cerebral-White-Matter", "Hippocampus", "Amygdala"
    return np.array([*(both_sides(result, name) for name in names), result.volumes_ml["GM"]])


def _difference(first: Array, second: Array) -> Array:
    return 2 * np.abs(first - second) / (first + second)


def _modulated_gap(first: Segmentation, second: Segmentation) -> float:
    """Return the mean relative difference of modulated GM, smoothed by 8 mm, where it is GM."""
    maps = (
        voxels(one.warp.to_template(one.fractions.slicer[..., 1], modulate=True))
        for one in (first, second)
    )
    one, other = (ndimage.gaussian_filter(grey, 8 / 2.355 / 2) for grey in maps)
    inside = (one + other) / 2 > 0.2
    return float(_difference(one[inside], other[inside]).mean())


def _rescans() -> Rows:
    columns, rows = "cortex / WM / hippocampi / amygdalae / GM / modulated GM", {}
    for name, pair in (SAME_SCANNER | {"two scanners": TWO_SCANNERS}).items():
        first, second = (segment(data_folder() / one) for one in pair)
        volumes = _difference(_five_volumes(first), _five_volumes(second))
        rows[name] = [*volumes, _modulated_gap(first, second)]
        yield f"{name}: {columns}", per_cent(rows[name], 2)
    yield "mean of one scanner", per_cent(np.mean([rows[name] for name in SAME_SCANNER], 0), 2)


def zero_filled(head: Head) -> Head:
    """Halve the voxels' size as a scanner does, by padding k-space with zeros."""
    values = values_of(head)
    for axis, length in enumerate(values.shape):
        values = 2 * fft.irfft(fft.rfft(values, axis=axis), 2 * length, axis=axis)
    return Head(np.abs(values), head.affine @ np.diag([0.5, 0.5, 0.5, 1]))


def _thickness_and_gm(result: Segmentation) -> Array:
    row = result.measure("thickness")
    return np.array([np.mean([row[name] for name in _MEAN_THICKNESS]), result.volumes_ml["GM"]])


def _zero_filling() -> Rows:
    for name in _HEADS:
        head, _ = near_brain(RealScan(data_folder() / name))
        ratios = _thickness_and_gm(segment(zero_filled(head))) / _thickness_and_gm(segment(head))
        yield f"{name}, zero-filled to 0.5 mm: mean thickness / GM", per_cent(ratios - 1)


def _other_side(column: str) -> str:
    for left, right in (("lh_", "rh_"), ("Left-", "Right-")):
        if left in column or right in column:
            return column.replace(left, right) if left in column else column.replace(right, left)
    return column


def _mirror() -> Rows:
    for name in _HEADS:
        head = nib.as_closest_canonical(nib.load(data_folder() / name))
        plain, mirrored = _segmented(name), segment(Head(values_of(head)[::-1], head.affine))
        gaps = []
        for measure in ("parcels", "thickness", "structures"):
            first, second = plain.measure(measure), mirrored.measure(measure)
            columns = [key for key, value in first.items() if isinstance(value, float)]
            pairs = np.array([(first[key], second[_other_side(key)]) for key in columns])
            gaps.append(_difference(*pairs.T).mean())
        yield f"{name}, mirrored: parcels / thickness / structures", per_cent(gaps)


def _neck() -> Rows:
    for name in _HEADS:
        head = nib.as_closest_canonical(nib.load(data_folder() / name))
        labels = voxels(nib.as_closest_canonical(_segmented(name).structures))
        lowest = np.flatnonzero(np.isin(labels, (8, 47)).any(axis=(0, 1)))[0]
        gap = _modulated_gap(_segmented(name), segment(head.slicer[:, :, lowest - 11 :]))
        yield f"{name}, cropped 11 mm below the cerebellum: modulated GM", per_cent([gap])


PARTS = {
    "cortex": _cortex,
    "deformation": _deformation,
    "rescans": _rescans,
    "zero-filling": _zero_filling,
    "mirror": _mirror,
    "neck": _neck,
}

if __name__ == "__main__":
    warnings.simplefilter("ignore")
    run_parts(__doc__, "morphometry", PARTS)
