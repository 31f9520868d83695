"""Real rescans, and simulated changes to apply to them. Each scan is segmented once a run."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial

import nibabel as nib
import numpy as np
from scipy import ndimage, signal

from benchmarks.common.cases import path_of
from benchmarks.common.deformation import deformed, displacement, exchange, true_change
from benchmarks.common.heads import Head, rescan, values_of
from segmic2t._io.load import load_sample
from segmic2t._names import STRUCTURES
from segmic2t._numerics.arrays import Array
from segmic2t._numerics.space.resample import blurred
from segmic2t._steps.joint import join_visits
from segmic2t._steps.pipeline import candidates, run_pipeline
from segmic2t._types.packed import Packed
from segmic2t._types.result import Result
from segmic2t._types.sample import Sample

#: The volumes whose change the tables report.
FOUR = ("brain", "ventricles", "hippocampi", "cortex")
#: The constants of the registration were chosen on the first two, and on surfer/head1.
SAME_SCANNER = {
    "a": ("rescans/a1", "rescans/a2"),
    "b": ("rescans/b1", "rescans/b2"),
    "oasis 1003 and 1023": ("oasis/1003", "oasis/1023"),
}
TWO_SCANNERS = ("rescans/scanner1", "rescans/scanner2")
_VENTRICLES = [s.number for s in STRUCTURES if s.region == "ventricles"]
_HIPPOCAMPI, _CORTICES = (17, 53), (3, 42)
EROSION_MM = 0.08

Segmented = Packed[tuple[Sample, Result]]


def head_of(stem: str) -> Head:
    image = nib.load(path_of(stem))
    return Head(values_of(image), image.affine)


def segmented_head(head: Head) -> Segmented:
    load = partial(load_sample, head, "the scan")
    return Packed(run_pipeline(load, candidates("anatomical", "auto"), keep_heads=True))


@cache
def segmented_file(stem: str) -> Segmented:
    return segmented_head(head_of(stem))


@cache
def segmented_rescan(stem: str, seed: int) -> Segmented:
    """Segment a simulated rescan, which has another pose, bias field, contrast and noise."""
    return segmented_head(rescan(head_of(stem), seed))


def joined(*visits: Segmented) -> list[Result]:
    """Do what `segment_visits` does once each visit is segmented."""
    return [result for _, result in join_visits((one.open() for one in visits), keep_heads=False)]


def four_volumes(result: Result) -> Array:
    """Return the volumes that `FOUR` names. It also takes a `Segmentation`."""
    tissues, structures = result.volumes_ml, result.structures_ml
    pairs = (
        structures[f"Left-{name}"] + structures[f"Right-{name}"]
        for name in ("Hippocampus", "Cerebral-Cortex")
    )
    return np.array([tissues["GM"] + tissues["WM"], result.regions_ml["ventricles"], *pairs])


def four_changes(first: Segmented, second: Segmented) -> Array:
    before, after = map(four_volumes, joined(first, second))
    return after / before - 1


@dataclass(frozen=True)
class Anatomy:
    """A scan with the partial volumes that a simulation needs, on its whole grid."""

    head: Head
    fractions: Array
    structures: Array

    @classmethod
    def of(cls, head: Head, result: Result) -> "Anatomy":
        maps = result.tissues.fractions, result.tissues.structures.labels
        return cls(head, *map(result.scan.uncropped, maps))

    @property
    def spacing(self) -> Array:
        return nib.affines.voxel_sizes(self.head.affine)

    def _zone(self, tissue: int, numbers: tuple[int, ...] | list[int]) -> Array:
        """Return a structure's mask, and the adjacent voxels that hold partial volumes of it."""
        others = [s.number for s in STRUCTURES if tissue in s.tissues and s.number not in numbers]
        near = ndimage.binary_dilation(np.isin(self.structures, numbers))
        return near & ~np.isin(self.structures, others)

    def four(self, fractions: Array) -> list[Array]:
        """Split maps of CSF, GM and WM into those of `FOUR`."""
        fluid, grey, white = fractions
        zones = self._zone(1, _VENTRICLES), self._zone(2, _HIPPOCAMPI), self._zone(2, _CORTICES)
        return [grey + white, fluid * zones[0], grey * zones[1], grey * zones[2]]

    def with_values(self, values: Array) -> Head:
        return Head(values.astype(np.float32), self.head.affine)


def atrophied(anatomy: Anatomy, amount: float = 1.0) -> tuple[Head, Array]:
    """Deform a scan to a thinner cortex, smaller hippocampi and larger ventricles.

    Return the true changes too, which at an `amount` of 1 are about -1 / +7 / -3 / -2 %.
    """
    (fluid, _, white), spacing = anatomy.fractions, anatomy.spacing
    _, ventricles, hippocampi, cortex = parts = anatomy.four(anatomy.fractions)
    growth = exchange(cortex, fluid - ventricles, -0.08, spacing)
    growth += exchange(hippocampi, fluid, -0.05, spacing)
    growth += exchange(ventricles, white, 0.1, spacing, reach_mm=10)
    # A scan is blurred, so a sharper deformation of it would move no real border.
    shifts = displacement(amount * blurred(growth, 0.8), spacing)
    head = anatomy.with_values(deformed(values_of(anatomy.head), shifts))
    return head, np.array([true_change(part, shifts) for part in parts])


def eroded_at_all_edges(anatomy: Anatomy) -> tuple[Head, Array]:
    """Move every edge of the image by `EROSION_MM` towards its brighter side."""
    values = values_of(anatomy.head)
    # A stripped scan does not show what lies beyond its mask.
    gradient = np.array(np.gradient(values, *anatomy.spacing)) * ndimage.binary_erosion(values != 0)
    magnitude = np.linalg.norm(gradient, axis=0)
    shifts = -EROSION_MM * gradient / (magnitude + 1e-9)
    true = [
        (shifts * np.gradient(part, *anatomy.spacing)).sum(dtype=float) / part.sum(dtype=float)
        for part in anatomy.four(anatomy.fractions)
    ]
    darker = np.maximum(values - EROSION_MM * magnitude, 1e-3) * (values != 0)
    return anatomy.with_values(darker), np.array(true)


def eroded_at_csf(anatomy: Anatomy) -> tuple[Head, Array]:
    """Turn `EROSION_MM` of tissue into CSF at every border between them, and move nothing."""
    values, fractions = values_of(anatomy.head), anatomy.fractions
    gradient = np.gradient(fractions[1] + fractions[2], *anatomy.spacing)
    # A stripped scan does not show what lies beyond its mask.
    loss = EROSION_MM * np.linalg.norm(gradient, axis=0) * ndimage.binary_erosion(values != 0)
    nearby = blurred(fractions[1:], 0.7)
    change = np.array([loss, *(-loss * nearby / (nearby.sum(axis=0) + 1e-6))])
    levels = [np.median(values[share > 0.95]) for share in fractions]
    darker = np.maximum(values + np.tensordot(levels, change, 1), 1e-3) * (values != 0)
    pairs = zip(anatomy.four(change), anatomy.four(fractions), strict=True)
    true = np.array([part.sum() / whole.sum() for part, whole in pairs])
    return anatomy.with_values(darker), true


Simulation = Callable[[Anatomy], tuple[Head, Array]]


def rescaled(head: Head, volume_ratio: float) -> Head:
    """Return a scan as a scanner with another scale would give it."""
    return Head(head.dataobj, head.affine @ np.diag([volume_ratio ** (1 / 3)] * 3 + [1]))


def with_voxels(head: Head, voxel_mm: float) -> Head:
    """Acquire a scan with larger voxels, by cutting its k-space."""
    values, steps = values_of(head), []
    for axis, size in enumerate(nib.affines.voxel_sizes(head.affine)):
        length = round(values.shape[axis] * size / voxel_mm)
        steps.append(values.shape[axis] / length)
        values = signal.resample(values, length, axis=axis)
    scanned = ndimage.affine_transform(values_of(head) != 0, steps, 0, values.shape, order=0)
    return Head(np.float32(np.abs(values) * scanned), head.affine @ np.diag([*steps, 1]))
