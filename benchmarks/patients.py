"""Patients' scans and spoilt heads: what is found, and what is flagged."""

import warnings
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import nibabel as nib
import numpy as np
from scipy import ndimage

from segmic2t import Segmentation, Visit, segment

from .cases import data_folder
from .real_scans import dice, real_scans, voxels
from .report import Rows, per_cent, run_parts, triple

TUMOURS = ("patients/tumour_a", "patients/tumour_b", "patients/tumour_c")
_WITH_FLAIR = (*TUMOURS, "ms/patient26", "ms/patient07", "patients/ms_a", "patients/ms_b")
_OTHERS = ("stroke_t1", "stroke_t2", "wmh_head", "gadolinium_head")
#: By a word of each warning.
_KINDS = {
    "abnormal tissue": "lesions",
    "fluid where": "cavity",
    "less tissue on": "asymmetry",
    "is cut at": "cut",
    "no contrast": "no contrast",
    "clipped": "clipped",
    "like a CT": "CT",
}


def path_of(name: str) -> Path:
    return data_folder() / f"{name}.nii.gz"


def flagged(image: Path | Visit | nib.Nifti1Image) -> tuple[Segmentation, list[str]]:
    """Segment an image, and return the kinds of its warnings too."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        result = segment(image)
    texts = [str(warning.message) for warning in caught]
    return result, [
        kind
        for text in texts
        for kind in [k for word, k in _KINDS.items() if word in text] or [text]
    ]


@dataclass(frozen=True)
class Found:
    summary: str
    dice: float = np.nan
    kept: float = np.nan  # The lesions' share that lies in the brain's mask.
    white: float = np.nan  # Their share that is called WM.
    ventricles: float = np.nan


@cache
def found_in(stem: str, *contrasts: str) -> Found:
    result, kinds = flagged(Visit(*(path_of(stem + contrast) for contrast in contrasts or [""])))
    summary = (
        f"{result.contrast}; {result.lesions_ml or 0:.1f} mL; {', '.join(kinds) or 'no warning'}"
    )
    if not path_of(f"{stem}_lesions").exists():
        return Found(summary)
    truth, labels, ventricles = (
        voxels(path_of(f"{stem}_lesions")) > 0,
        voxels(result.labels),
        np.nan,
    )
    if path_of(f"{stem}_ventricles").exists():
        true = voxels(path_of(f"{stem}_ventricles")) > 0  # The third and the fourth too.
        ventricles = dice(true, voxels(result.regions) == 2)
    ml = truth.sum() * abs(np.linalg.det(result.labels.affine)) / 1000
    score = dice(truth, voxels(result.lesions) > 0)
    summary += f"; Dice {triple([score])} of {ml:.1f} mL"
    return Found(
        summary, score, np.mean(labels[truth] > 0), np.mean(labels[truth] == 3), ventricles
    )


def _flair() -> Rows:
    found = {stem: found_in(stem, "_flair") for stem in _WITH_FLAIR}
    yield from ((f"{stem}, FLAIR", one.summary) for stem, one in found.items())
    yield "ventricles of ms_a / ms_b", triple(found[stem].ventricles for stem in _WITH_FLAIR[-2:])
    yield (
        "the least share of a patient's lesions in the mask",
        triple([min(f.kept for f in found.values())]),
    )


def _other_scans() -> Rows:
    for stem, contrast in (
        *((stem, "t1") for stem in TUMOURS),
        (TUMOURS[0], "t2"),
        (TUMOURS[0], "t1gd"),
    ):
        yield f"{stem}, {contrast}", found_in(stem, f"_{contrast}").summary
    yield from ((name, found_in(f"patients/{name}").summary) for name in _OTHERS)
    yield "share of stroke_t2's lesions in the mask", triple([found_in("patients/stroke_t2").kept])


def _pairs() -> Rows:
    for stem in _WITH_FLAIR[:5]:
        found = found_in(stem, "_t1", "_flair")
        yield (
            f"{stem}, T1 with FLAIR",
            found.summary + f"; {found.white:.0%} called WM" * ("ms/" in stem),
        )


def _healthy() -> Rows:
    paths = [scan.path for kind in ("oasis", "ibsr", "ixi", "surfer") for scan in real_scans(kind)]
    paths += [
        path_of(n) for n in ("scans/chris_t1", "scans/chris_pd", "poses/supine", "poses/prone")
    ]
    found = {
        path.name: (result.lesions_ml, kinds) for path in paths for result, kinds in [flagged(path)]
    }
    warned = {name: kinds for name, (_, kinds) in found.items() if kinds}
    yield f"{len(paths)} healthy scans: warnings", str(warned or "none")
    volumes = [ml for ml, _ in found.values()]
    yield "their lesions: median; largest", f"{np.median(volumes):.1f}; {max(volumes):.1f} mL"


def _three(result: Segmentation) -> np.ndarray:
    return np.array(
        [result.volumes_ml["GM"], result.volumes_ml["WM"], sum(result.volumes_ml.values())]
    )


def _hard() -> Rows:
    originals = {"shoulders": "ixi/IXI260", "wrapped": "ixi/IXI260"}
    originals |= dict.fromkeys(("mp2rage", "mp2rage_signed"), "hard/mp2rage_quiet")
    whole = cache(lambda name: flagged(path_of(name))[0])
    for path in sorted((data_folder() / "hard").glob("*.nii.gz")):
        name = path.name.removesuffix(".nii.gz")
        original = originals.get(name, "ixi/IXI132")
        try:
            result, kinds = flagged(path)
        except ValueError as error:
            yield f"hard/{name}", f"refused: {str(error).replace(str(path), name)}"
            continue
        if "CT" in kinds:
            yield f"hard/{name}", "CT"
            continue
        figures = per_cent(_three(result) / _three(whole(original)) - 1)
        if name in ("cavity", "large_ventricles"):
            # This was made from the same copy of the head, and spoilt in other places.
            before, after = voxels(path_of("hard/gadolinium")), voxels(path)
            darkened = after < 0.7 * before * np.median(
                after[after > 0] / before[after > 0].clip(1)
            )
            inside = ndimage.binary_erosion(ndimage.binary_opening(darkened, iterations=2))
            labels = voxels(result.labels)
            figures = f"{np.mean(labels[inside] == 1):.1%} of its inside is CSF"
        yield (
            f"hard/{name}: GM / WM / total",
            f"{figures}; {result.contrast}; {', '.join(kinds) or 'no warning'}",
        )
    yield "poses/side_cut", ", ".join(flagged(path_of("poses/side_cut"))[1])


PARTS = {
    "flair": _flair,
    "others": _other_scans,
    "pairs": _pairs,
    "healthy": _healthy,
    "hard": _hard,
}

if __name__ == "__main__":
    run_parts(__doc__, "patients", PARTS)
