"""Real scans with labels, and how they are scored."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import nibabel as nib
import numpy as np
from scipy import ndimage

from benchmarks.common.cases import data_folder
from segmic2t import _names
from segmic2t._numerics.arrays import Array

# No constant may be chosen on these scans.
HELD_OUT = {"OASIS": "unseen-oasis", "IBSR": "unseen-ibsr"}
# Per region: its label in our image of regions, and Neuromorphometrics' numbers.
STRUCTURES = {
    "ventricles": (2, (4, 11, 15, 49, 50, 51, 52)),
    "deep nuclei": (4, (23, 30, 36, 37, 55, 56, 57, 58, 59, 60)),
    "cerebellum": (6, (38, 39, 40, 41, 71, 72, 73)),
    "brainstem": (7, (35, 61, 62)),
}
# Per structure, for the left and then the right: FreeSurfer's numbers, and Neuromorphometrics'.
SUBCORTICAL = {
    "hippocampus": (((17,), (53,)), ((48,), (47,))),
    "amygdala": (((18,), (54,)), ((32,), (31,))),
    "caudate": (((11,), (50,)), ((37,), (36,))),
    "putamen": (((12,), (51,)), ((58,), (57,))),
    "pallidum": (((13,), (52,)), ((56,), (55,))),
    "thalamus": (((10,), (49,)), ((60,), (59,))),
    "accumbens": (((26,), (58,)), ((30,), (23,))),
    "lateral ventricles": (((4, 5), (43, 44)), ((52, 50), (51, 49))),
}
_FREESURFER_TISSUES = np.full(256, 2, np.uint8)
_FREESURFER_TISSUES[[0, 30, 31, 62, 63, 80]] = 0
_FREESURFER_TISSUES[[4, 5, 14, 15, 24, 43, 44, 72]] = 1
_FREESURFER_TISSUES[[2, 7, 16, 28, 41, 46, 60, 77, 85, 251, 252, 253, 254, 255]] = 3
_FREESURFER_DEEP = (10, 11, 12, 13, 26, 49, 50, 51, 52, 58)
_SPILL_MM = 4


def voxels(image: Path | nib.Nifti1Image) -> Array:
    return np.asarray((nib.load(image) if isinstance(image, Path) else image).dataobj).squeeze()


def dice(first: Array, second: Array) -> float:
    total = np.count_nonzero(first) + np.count_nonzero(second)
    return 2 * np.count_nonzero(first & second) / total


def structure_dice(found: Array, truth: Array, freesurfer: bool) -> dict[str, float]:
    """Return the plain Dice of the eight structures, as the mean of their two sides."""
    box = ndimage.find_objects(np.isin(found, (4, 10, 17, 43, 49, 53)).astype(np.uint8))[0]
    box = tuple(slice(max(part.start - 30, 0), part.stop + 30) for part in box)
    found, truth = np.ascontiguousarray(found[box]), np.ascontiguousarray(truth[box])
    return {
        name: np.mean(
            [
                dice(np.isin(found, a), np.isin(truth, b))
                for a, b in zip(ours, ours if freesurfer else theirs, strict=True)
            ]
        )
        for name, (ours, theirs) in SUBCORTICAL.items()
    }


def subcortical_volumes(structures_ml: dict[str, float]) -> dict[str, float]:
    """Return the volumes of the eight structures, both sides together."""
    by_number = {s.number: structures_ml[s.name] for s in _names.STRUCTURES}
    return {
        name: sum(by_number[n] for side in ours for n in side)
        for name, (ours, _) in SUBCORTICAL.items()
    }


@dataclass(frozen=True)
class RealScan:
    path: Path

    @property
    def name(self) -> str:
        return self.path.name.removesuffix(".nii.gz")

    @property
    def by_freesurfer(self) -> bool:
        return self.path.parent.name == "surfer"

    def _labels(self, kind: str) -> Array:
        numbers = np.rint(voxels(self.path.with_name(f"{self.name}_{kind}.nii.gz")))
        return np.minimum(numbers, 255, dtype=np.float32).astype(np.uint8)

    @property
    def voxel_ml(self) -> float:
        return float(np.prod(nib.load(self.path).header.get_zooms()[:3]) / 1000)

    @cached_property
    def truth(self) -> Array:
        return _FREESURFER_TISSUES[self.structures] if self.by_freesurfer else self._labels("seg")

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

    def region_scores(self, regions: Array) -> dict[str, float]:
        true, found = self.structures[self.scored], regions[self.scored]
        return {
            name: dice(np.isin(true, numbers), found == region)
            for name, (region, numbers) in STRUCTURES.items()
        }

    def deep_nuclei_called_gm(self, labels: Array) -> float:
        numbers = _FREESURFER_DEEP if self.by_freesurfer else STRUCTURES["deep nuclei"][1]
        return float(np.mean(labels[np.isin(self.structures, numbers) & self.scored] == 2))


def real_scans(kind: str) -> list[RealScan]:
    """Return a folder's labelled scans. "unseen-ibsr" means those in unseen/ named ibsr*."""
    folder, _, prefix = kind.partition("-")
    ending = "_structures" if folder == "surfer" else "_seg"
    truths = sorted((data_folder() / folder).glob(f"*{ending}.nii.gz"))
    truths = [path for path in truths if path.name.startswith(prefix)]
    if not truths:
        raise FileNotFoundError(f"No labelled scans of {kind}; see docs/reference-data.md.")
    return [RealScan(path.with_name(path.name.replace(ending, ""))) for path in truths]
