"""Real scans with labels, and how they are scored."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import nibabel as nib
import numpy as np
from scipy import ndimage

from segmic2t._numerics.arrays import Array

from .cases import data_folder

SETS = ("ibsr", "oasis", "ixi")
# Neuromorphometrics' numbers, by the number of our region.
STRUCTURES = {
    "ventricles": (2, (4, 11, 15, 49, 50, 51, 52)),
    "deep nuclei": (4, (23, 30, 36, 37, 55, 56, 57, 58, 59, 60)),
    "cerebellum": (6, (38, 39, 40, 41, 71, 72, 73)),
    "brainstem": (7, (35, 61, 62)),
}
_SPILL_MM = 4


def voxels(image: Path | nib.Nifti1Image) -> Array:
    return np.asarray((nib.load(image) if isinstance(image, Path) else image).dataobj).squeeze()


def dice(first: Array, second: Array) -> float:
    total = np.count_nonzero(first) + np.count_nonzero(second)
    return 2 * np.count_nonzero(first & second) / total


@dataclass(frozen=True)
class RealScan:
    path: Path

    @property
    def name(self) -> str:
        return self.path.name.removesuffix(".nii.gz")

    def _labels(self, kind: str) -> Array:
        return np.rint(voxels(self.path.with_name(f"{self.name}_{kind}.nii.gz"))).astype(np.uint8)

    @cached_property
    def truth(self) -> Array:
        return self._labels("seg")

    @cached_property
    def structures(self) -> Array:
        return self._labels("structures")

    @cached_property
    def scored(self) -> Array:
        """The labelled voxels, less the fluid in the sulci that these protocols call GM."""
        image, truth = voxels(self.path), self.truth
        midway = (
            np.median(image[ndimage.binary_erosion(truth == 1)]) + np.median(image[truth == 2])
        ) / 2
        return (truth > 0) & ~((truth == 2) & (image < midway))

    def tissue_scores(self, labels: Array) -> dict[str, float]:
        scores = {}
        for prefix, where in (("", self.scored), ("plain ", self.truth > 0)):
            true, found = self.truth[where], labels[where]
            scores |= {
                prefix + name: dice(true == k, found == k) for k, name in ((2, "GM"), (3, "WM"))
            }
        return scores | {"CSF found": float(np.mean(labels[self.truth == 1] == 1))}

    def mask_scores(self, mask: Array, tissue: Array) -> dict[str, float]:
        """Return the share of true GM and WM in `mask`, and the mL of `tissue` far from any."""
        sizes = nib.load(self.path).header.get_zooms()[:3]
        far = ndimage.distance_transform_edt(self.truth == 0, sampling=sizes) > _SPILL_MM
        spill = float(np.count_nonzero(tissue & far) * np.prod(sizes) / 1000)
        return {"kept": float(np.mean(mask[self.truth > 1])), "spill": spill}

    def region_scores(self, labels: Array, regions: Array) -> dict[str, float]:
        true, found = self.structures[self.scored], regions[self.scored]
        scores = {
            name: dice(np.isin(true, numbers), found == region)
            for name, (region, numbers) in STRUCTURES.items()
        }
        deep = np.isin(true, STRUCTURES["deep nuclei"][1])
        return scores | {"deep nuclei called GM": float(np.mean(labels[self.scored][deep] == 2))}


def real_scans(kind: str) -> list[RealScan]:
    truths = sorted((data_folder() / kind).glob("*_seg.nii.gz"))
    return [RealScan(path.with_name(path.name.replace("_seg", ""))) for path in truths]
