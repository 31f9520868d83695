"""Simulate a known change in real heads, and report the share of it that is found.

Each tissue is changed in several ways, so that the result does not depend on one simulation.
"""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import nibabel as nib
import numpy as np
from scipy import ndimage

from benchmarks.common.cortex_cases import EROSIONS
from benchmarks.common.deformation import displacement
from benchmarks.common.heads import Head, values_of, with_atrophy
from benchmarks.common.real_scans import RealScan, real_scans, voxels
from benchmarks.common.segmentations import segmented
from benchmarks.common.tables import Rows, log, per_cent, per_cent_span, run_parts, triple
from benchmarks.measures.morphometry import near_brain
from segmic2t import segment
from segmic2t._io.load import load_sample
from segmic2t._names import Part
from segmic2t._numerics.arrays import Array
from segmic2t._steps.evidence import plain_evidence, with_levels, with_prior
from segmic2t._steps.pipeline import steps_of
from segmic2t._steps.step import run_steps

CORTEX, WHITE, HIPPOCAMPI, VENTRICLES = (3, 42), (2, 41), (17, 53), (4, 43)


@dataclass(frozen=True)
class Labelled:
    """A head of 1 mm with FreeSurfer's labels."""

    head: Head
    labels: Array

    def mask(self, numbers: tuple[int, ...]) -> Array:
        return np.isin(self.labels, numbers)

    def level(self, numbers: tuple[int, ...]) -> float:
        """Small ventricles are mostly partial volume, so fluid is read near their darkest."""
        share = 10 if numbers == VENTRICLES else 50
        return float(np.percentile(values_of(self.head)[self.mask(numbers)], share))

    def replaced(
        self, share: Array, old: tuple[int, ...], new: tuple[int, ...]
    ) -> tuple[Head, float]:
        """Turn a share of each voxel from one tissue into another. Return the mL too."""
        values = values_of(self.head) + share * (self.level(new) - self.level(old))
        return Head(np.maximum(values, 1e-3), self.head.affine), float(share.sum()) / 1000

    def layer(self, numbers: tuple[int, ...], beside: tuple[int, ...], share: float) -> Array:
        touching = self.mask(numbers) & ndimage.binary_dilation(self.mask(beside))
        return ndimage.gaussian_filter(np.float32(share * touching), 0.5)

    def warped(self, numbers: tuple[int, ...], growth: float) -> tuple[Head, float]:
        """Let a structure grow by this share, and its surround give way. Return the mL gained."""
        mask = self.mask(numbers)
        places = np.indices(mask.shape, np.float32) + displacement(growth * mask, (1, 1, 1))
        head = ndimage.map_coordinates(values_of(self.head), places, order=3, mode="nearest")
        after = ndimage.map_coordinates(np.float32(mask), places, order=1)
        return Head(np.maximum(head, 0), self.head.affine), float(after.sum() - mask.sum()) / 1000


def _thinned(erosion: str) -> Callable[[Labelled], tuple[Head, float]]:
    return lambda one: one.replaced(0.25 * EROSIONS[erosion](one.labels), CORTEX, VENTRICLES)


_HIPPOCAMPI = ("Left-Hippocampus", "Right-Hippocampus")
_VENTRICLES = ("Left-Lateral-Ventricle", "Right-Lateral-Ventricle")
#: Per change: the columns that should show it, the sign that turns the simulation's mL into their
#: expected change, and the simulation.
CHANGES: dict[str, tuple[tuple[str, ...], int, Callable[[Labelled], tuple[Head, float]]]] = {
    **{f"cortex, {erosion}": (("GM_ml",), -1, _thinned(erosion)) for erosion in EROSIONS},
    "WM, to cortex": (
        ("WM_ml",),
        -1,
        lambda one: one.replaced(one.layer(WHITE, CORTEX, 0.15), WHITE, CORTEX),
    ),
    "WM, shrunk": (("WM_ml",), 1, lambda one: one.warped(WHITE, -0.05)),
    "hippocampi, to fluid": (
        _HIPPOCAMPI,
        -1,
        lambda one: one.replaced(one.layer(HIPPOCAMPI, (0, 4, 5, 43, 44), 0.7), CORTEX, VENTRICLES),
    ),
    "hippocampi, shrunk": (_HIPPOCAMPI, 1, lambda one: one.warped(HIPPOCAMPI, -0.12)),
    "ventricles, from WM": (
        _VENTRICLES,
        1,
        lambda one: one.replaced(one.layer(WHITE, VENTRICLES, 0.6), WHITE, VENTRICLES),
    ),
    "ventricles, swollen": (_VENTRICLES, 1, lambda one: one.warped(VENTRICLES, 0.15)),
}


def labelled(scan: RealScan) -> Labelled:
    return Labelled(*near_brain(scan))


def _numbers(head: Head) -> dict[str, float]:
    result = segment(head)
    return result.measure("volumes") | result.measure("structures")


#: The rows of the manual's table, with the changes that each covers.
_SUMMARY = {
    "Cortex replaced by CSF at the outer surface": ("cortex, outer voxels", "cortex, pial surface"),
    "The same, in closed sulci too": ("cortex, every bank",),
    "WM replaced by cortex": ("WM, to cortex",),
    "WM shrunk by a deformation": ("WM, shrunk",),
    "Hippocampi eroded or shrunk": ("hippocampi, to fluid", "hippocampi, shrunk"),
    "Ventricles enlarged": ("ventricles, from WM", "ventricles, swollen"),
}


def _simulated() -> Rows:
    shares, white_matter = defaultdict(list), []
    for scan in real_scans("surfer"):
        one = labelled(scan)
        before = _numbers(one.head)
        for name, (columns, sign, simulate) in CHANGES.items():
            head, ml = simulate(one)
            after = _numbers(head)
            shares[name].append(sum(after[key] - before[key] for key in columns) / (sign * ml))
            if name.startswith("cortex"):
                white_matter.append(abs(after["WM_ml"] - before["WM_ml"]) / ml)
            log(f"{scan.name}: {name}, {abs(ml):.1f} mL", f"{shares[name][-1]:.2f} is found")
    for case, names in _SUMMARY.items():
        yield case, per_cent_span(share for name in names for share in shares[name])
    yield "Loss of cortex that appears as a change of WM, at most", per_cent([max(white_matter)], 0)


def _intracranial() -> Rows:
    changes = []
    for scan in real_scans("surfer"):
        head, before = nib.load(scan.path), segmented(scan.path)
        after = segment(with_atrophy(head, voxels(before.mask), voxels(before.labels), 0.1))
        changes.append(after.intracranial_ml / before.intracranial_ml - 1)
    case = "**False change of the intracranial volume** when the brain loses 10 %"
    yield case, per_cent_span(changes, "+.1f")


def _sulcal_level(path: Path) -> float:
    """Return how far the widest sulci lie from the ventricles' level towards the cortex's."""
    *steps, _ = steps_of("anatomical", "auto").values()
    sample = run_steps(load_sample(path, "the scan"), steps)
    evidence = with_levels(with_prior(sample, plain_evidence(sample)))
    (channel,), prior = evidence.channels, evidence.prior
    sulci = prior.frame.enlarge(prior.parts[[Part.SULCAL_CSF]])[0] > 0.9
    fluid, cortex = channel.levels.csf.centre, channel.levels.cortex.centre
    return (np.median(channel.image[sulci & (channel.image != 0)]) - fluid) / (cortex - fluid)


def _sulci() -> Rows:
    for kind in ("surfer", "oasis", "ibsr", "ixi"):
        levels = [_sulcal_level(scan.path) for scan in real_scans(kind)[:3]]
        yield (
            f"{kind}: wide sulci, from the ventricles' level to the cortex's",
            triple(levels),
        )


PARTS = {"simulated": _simulated, "intracranial": _intracranial, "sulci": _sulci}

if __name__ == "__main__":
    run_parts(__doc__, "sensitivity", PARTS)
