"""Single scans: the cortex against two protocols, real change, rescans, and invariances."""

import warnings

import nibabel as nib
import numpy as np
from scipy import fft, ndimage

from benchmarks.common.cases import path_of
from benchmarks.common.deformation import deformed, displacement, exchange, true_change
from benchmarks.common.heads import Head, values_of
from benchmarks.common.real_scans import STRUCTURES, RealScan, dice, real_scans, voxels
from benchmarks.common.segmentations import segmented
from benchmarks.common.tables import Rows, log, per_cent, per_cent_span, run_parts, triple
from segmic2t import Segmentation, segment
from segmic2t._numerics.arrays import Array
from segmic2t._numerics.space.resample import blurred

CORTEX, HIPPOCAMPI, AMYGDALAE = (3, 42), (17, 53), (18, 54)
SAME_SCANNER = {
    "a": ("rescans/a1", "rescans/a2"),
    "b": ("rescans/b1", "rescans/b2"),
    "oasis 1003 and 1023": ("oasis/1003", "oasis/1023"),
}
TWO_SCANNERS = "rescans/scanner1", "rescans/scanner2"
_HEADS = "surfer/head1", "surfer/head2"
_MEAN_THICKNESS = "lh_MeanThickness_thickness", "rh_MeanThickness_thickness"
_GM_OUTSIDE_CORTEX = [*STRUCTURES["deep nuclei"][1], *STRUCTURES["cerebellum"][1]]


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
    sets = [RealScan(path_of(name)) for name in _HEADS], real_scans("oasis")
    means = [
        np.mean([cortex_dice(scan, voxels(segmented(scan.path).structures)) for scan in scans])
        for scans in sets
    ]
    log("Mean of the two protocols", triple([np.mean(means)]))
    yield "Dice of the cortex with FreeSurfer's / experts' labels", triple(means)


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
    shares = []
    for name in _HEADS:
        head, labels = near_brain(RealScan(path_of(name)))
        before, found = segment(head), []
        for structure, change in changes.items():
            changed, truth = shrunk(head, labels, *change)
            ratio = both_sides(segment(changed), structure) / both_sides(before, structure)
            found.append((ratio - 1) / truth)
        log(f"{name}, share found: cortex 5 % thinner / hippocampi 10 % smaller", triple(found))
        shares.append(found)
    yield "Cortex / hippocampi shrunk by a smooth deformation", per_cent(np.mean(shares, 0), 0)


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
        first, second = map(segmented, pair)
        volumes = _difference(_five_volumes(first), _five_volumes(second))
        rows[name] = [*volumes, _modulated_gap(first, second)]
        log(f"{name}: {columns}", per_cent(rows[name], 2))
    log("Mean of one scanner", per_cent(np.mean([rows[name] for name in SAME_SCANNER], 0), 2))
    groups = {
        "Three pairs on one scanner": SAME_SCANNER,
        "One pair on two scanners": ["two scanners"],
    }
    for case, names in groups.items():
        by_column = zip(
            ("cortex", "WM", "hippocampi"), np.transpose([rows[n] for n in names]), strict=False
        )
        yield case, {column: per_cent_span(values, ".1f") for column, values in by_column}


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
    changes = []
    for name in _HEADS:
        head, _ = near_brain(RealScan(path_of(name)))
        ratios = _thickness_and_gm(segment(zero_filled(head))) / _thickness_and_gm(segment(head))
        log(f"{name}, zero-filled to 0.5 mm: mean thickness / GM", per_cent(ratios - 1))
        changes.append(np.abs(ratios - 1))
    yield "Zero-filling to 0.5 mm: mean thickness / GM", per_cent(np.max(changes, 0))


def _other_side(column: str) -> str:
    for left, right in (("lh_", "rh_"), ("-lh-", "-rh-"), ("Left-", "Right-")):
        if left in column or right in column:
            return column.replace(left, right) if left in column else column.replace(right, left)
    return column


def _mirror() -> Rows:
    by_head = []
    for name in _HEADS:
        head = nib.as_closest_canonical(nib.load(path_of(name)))
        plain, mirrored = segmented(name), segment(Head(values_of(head)[::-1], head.affine))
        gaps = []
        for measure in ("parcels", "thickness", "structures"):
            first, second = plain.measure(measure), mirrored.measure(measure)
            columns = [key for key, value in first.items() if isinstance(value, float)]
            pairs = np.array([(first[key], second[_other_side(key)]) for key in columns])
            gaps.append(_difference(*pairs.T).mean())
        by_head.append(gaps)
    yield "Mirroring: mean for parcels / thickness / structures", per_cent(np.max(by_head, 0))


def _neck() -> Rows:
    gaps = []
    for name in _HEADS:
        head = nib.as_closest_canonical(nib.load(path_of(name)))
        labels = voxels(nib.as_closest_canonical(segmented(name).structures))
        lowest = np.flatnonzero(np.isin(labels, (8, 47)).any(axis=(0, 1)))[0]
        gaps.append(_modulated_gap(segmented(name), segment(head.slicer[:, :, lowest - 11 :])))
    yield "Cropping the neck: modulated GM, smoothed by 8 mm", per_cent([max(gaps)])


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
