"""The reference images, from the folder that SEGMIC2T_DATA names."""

import os
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import nibabel as nib
import numpy as np
from PIL import Image
from scipy import ndimage

from segmic2t._numerics.arrays import Array
from segmic2t.datasets import add_noise_and_bias, load_brainweb, make_bias_field
from segmic2t.datasets._brainweb import BrainWebFolder
from segmic2t.metrics import dice_score

PAPER_SLICES = (60, 64, 91, 100)
PAPER_LEVELS = {"noise": (5, 7, 9), "bias": (0, 20, 40)}
IBSR_SCANS = (1, 3, 7)
# Typical intensities of CSF, GM and WM.
_TISSUE_LEVELS = {
    "t1": (0.28, 0.74, 1),
    "t2": (1, 0.5, 0.37),
    "pd": (1, 0.92, 0.76),
    "flair": (0.15, 1, 0.78),
}


@dataclass(frozen=True)
class Case:
    name: str
    image: Array
    truth: Array
    field: Array | None = None
    spacing: tuple[float, ...] = (1.0, 1.0, 1.0)
    contrast: str = "t1"

    def as_nifti(self) -> nib.Nifti1Image:
        return nib.Nifti1Image(self.image, np.diag([*self.spacing, 1]))

    def dice(self, labels: Array) -> Array:
        """Return Dice per tissue, where the truth is not 0."""
        return np.ravel(dice_score([self.truth], [labels], average=None, ignore_background=True))

    def field_error(self, estimate: Array | None) -> float:
        """Return the coefficient of variation of estimate / truth in the brain, in per cent."""
        if estimate is None or self.field is None:
            return np.nan
        brain = self.image != 0
        ratio = estimate[brain].astype(float) / self.field[brain]
        return float(100 * ratio.std() / ratio.mean())


def data_folder() -> Path:
    if not os.environ.get("SEGMIC2T_DATA"):
        raise SystemExit("Set SEGMIC2T_DATA to the reference data; see docs/reference-data.md.")
    return Path(os.environ["SEGMIC2T_DATA"])


def path_of(name: str) -> Path:
    """Return the file of a scan such as "oasis/1000", which is NIfTI or else MGZ."""
    nifti, mgz = (data_folder() / f"{name}.{ending}" for ending in ("nii.gz", "mgz"))
    return mgz if mgz.exists() and not nifti.exists() else nifti


@cache
def _brainweb() -> BrainWebFolder:
    return BrainWebFolder(None)


def _read(path: Path) -> Array:
    return np.ascontiguousarray(np.asarray(nib.load(path).dataobj).squeeze())


def _labels() -> Array:
    return _brainweb().truth * (_brainweb().truth <= 3)


def brainweb_volume(noise: int, bias: int, seed: int = 0) -> Case:
    image, genuine = _brainweb().volume(noise, bias, seed)
    name = f"BrainWeb {noise} % / {bias} ({'genuine' if genuine else 'rebuilt'})"
    return Case(name, image, _labels(), _brainweb().field(bias))


def brainweb_head(noise: int, bias: int) -> nib.Nifti1Image:
    return nib.load(_brainweb().path / f"t1_icbm_normal_1mm_pn{noise}_rf{bias}.nii.gz")


def brainweb_brain() -> Array:
    return _brainweb().brain


def centre_bright_volume(seed: int) -> Case:
    """Return BrainWeb's anatomy under a field from 0.7 to 1.3, with 5 % noise."""
    source = _brainweb()
    field = make_bias_field(source.brain, 60, kind="centre", random_state=seed)
    image = source.masked(source.rebuild(5, field, np.random.default_rng(seed)))
    return Case(f"centre-bright {seed}", image, _labels(), field)


@cache
def _second_subjects_eighths() -> Array:
    """Return how many eighths of each 1 mm voxel are CSF, GM and WM."""
    fine = np.rint(_read(_brainweb().path / "subject20_crisp_v.mnc.gz")).astype(np.uint8)
    corners = [fine[x::2, y::2, z::2] for x, y, z in np.ndindex(2, 2, 2)]
    return np.stack([np.sum(np.equal(corners, k), 0, np.uint8) for k in (1, 2, 3)], axis=-1)


def second_subject(contrast: str, seed: int = 0, noise: float = 3) -> Case:
    """Simulate BrainWeb's subject 20 under a field from 0.7 to 1.3."""
    eighths = _second_subjects_eighths()
    total = eighths.sum(axis=-1)
    brain = total >= 6
    clean = eighths @ np.float32(_TISSUE_LEVELS[contrast]) / np.maximum(total, 1) * brain
    field = make_bias_field(clean, 60, kind="centre", random_state=seed)
    image = add_noise_and_bias(clean, noise=noise, field=field, reference=1, random_state=seed)
    truth = (eighths.argmax(axis=-1) + 1) * brain
    return Case(f"subject 20 as {contrast.upper()}", image, truth, field, contrast=contrast)


def paper_problems() -> list[Case]:
    data = load_brainweb(slices=PAPER_SLICES, **PAPER_LEVELS)
    return [
        Case(f"slice {number}, {noise} % / {bias}", image, truth)
        for image, truth, number, noise, bias in zip(
            data.X, data.y, data.slices, data.noise, data.bias, strict=True
        )
    ]


def fraction_errors(fractions: Array) -> Array:
    """Return the RMSE per tissue against BrainWeb's fractions, on every second voxel."""
    names = (f"fraction_2mm_{tissue}.nii.gz" for tissue in ("csf", "gm", "wm"))
    truth = np.stack([_read(_brainweb().path / name) / 255 for name in names], axis=-1)
    scored = _labels()[::2, ::2, ::2] > 0
    return np.sqrt(np.mean((fractions[::2, ::2, ::2] - truth)[scored] ** 2, axis=0))


def ibsr_scan(number: int, bias: float = 0, kind: str = "smooth") -> Case:
    path = data_folder() / "ibsr" / f"IBSR_{number:02d}.nii.gz"
    image = _read(path).astype(np.float32)
    image *= make_bias_field(image, bias, kind=kind, random_state=number)
    truth = np.rint(_read(path.with_name(f"IBSR_{number:02d}_seg.nii.gz"))).astype(np.uint8)
    spacing = tuple(map(float, nib.load(path).header.get_zooms()[:3]))
    return Case(f"IBSR {number:02d}", image, truth, None, spacing)


def mrbrains_slices() -> list[Case]:
    tissue_of = np.zeros(256, np.uint8)
    tissue_of[[4, 8]], tissue_of[[3, 7]], tissue_of[[2, 5]] = 1, 2, 3
    cases = []
    for path in sorted((data_folder() / "mrbrains").glob("*_t1.tif")):
        with Image.open(path) as head, Image.open(str(path)[: -len("t1.tif")] + "gt.tif") as labels:
            truth = tissue_of[np.asarray(labels)]
            image = np.maximum(np.asarray(head, np.float32), 0.01) * (truth > 0)
        cases.append(Case(path.stem, image, truth))
    return cases


def enlarged(case: Case, factor: float = 2, order: int = 3) -> Case:
    """Enlarge a case in plane by splines, which makes neighbouring voxels share their noise."""

    def zoom(volume: Array, order: int) -> Array:
        planes = np.moveaxis(volume, -1, 0)
        options = {"order": order, "grid_mode": True, "mode": "grid-constant"}
        return np.stack([ndimage.zoom(plane, factor, **options) for plane in planes], axis=-1)

    image = np.maximum(zoom(case.image, order), 0.01) * zoom(case.image > 0, 0)
    spacing = (case.spacing[0] / factor, case.spacing[1] / factor, case.spacing[2])
    return Case(f"{case.name}, enlarged {factor:g} x", image, zoom(case.truth, 0), None, spacing)
