"""Patients' scans and spoilt heads: what is found, and what is flagged."""

import warnings
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import nibabel as nib
import numpy as np
from scipy import ndimage

from benchmarks.common import spoiling
from benchmarks.common.cases import data_folder
from benchmarks.common.heads import averaged
from benchmarks.common.real_scans import dice, real_scans, voxels
from benchmarks.common.tables import Rows, per_cent, run_parts, triple
from segmic2t import Segmentation, Visit, segment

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
    "without signal": "void",
    "has no folds": "collection",
    "as from motion": "motion",
    "is blurred": "blur",
    "grey air": "grey air",
    "next to black": "WM nulled",
    "template's space": "template space",
    "infant": "infant",
    "functional": "functional",
    "does not lie the way": "turned",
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
    thick = flagged(averaged(nib.load(path_of(f"{TUMOURS[0]}_t2")), (1, 1, 6)))[0]
    yield f"{TUMOURS[0]}, T2 in slices of 6 mm", f"{thick.lesions_ml:.1f} mL"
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


def _five(result: Segmentation) -> np.ndarray:
    row = result.measure("volumes") | result.measure("structures")
    names = "GM_ml", "WM_ml", "total_ml", "intracranial_ml", "Left-Hippocampus", "Right-Hippocampus"
    *volumes, left, right = np.array([row[name] for name in names], float)
    return np.array([*volumes, left + right])


@cache
def _whole(name: str) -> Segmentation:
    return flagged(path_of(name))[0]


_FIVE = "GM / WM / total / intracranial / hippocampi"


def _spoilt(image: Path | nib.Nifti1Image, original: str) -> tuple[Segmentation, str]:
    result, kinds = flagged(image)
    change = _five(result) / _five(_whole(original)) - 1
    figures = "n/a" if np.isnan(change).all() else per_cent(change)
    return result, f"{figures}; {result.contrast}; {', '.join(kinds) or 'no warning'}"


#: The heads that `hard` was made from, if not IXI132.
_ORIGINALS = {
    **dict.fromkeys(("shoulders", "wrapped"), "ixi/IXI260"),
    **dict.fromkeys(("mp2rage", "mp2rage_signed"), "hard/mp2rage_quiet"),
    **dict.fromkeys(("subdural", "shunt_valve", "braces", "motion", "mni_space"), "ixi/IXI211"),
    **dict.fromkeys(("wm_nulled", "real_ir"), "ixi/IXI329"),
}
_NO_CASES = ("subdural_mask", "gradient_distortion", "mp2rage_quiet")


def _hard() -> Rows:
    for path in sorted((data_folder() / "hard").glob("*.nii.gz")):
        if (name := path.name.removesuffix(".nii.gz")) in _NO_CASES:
            continue
        result, figures = _spoilt(path, _ORIGINALS.get(name, "ixi/IXI132"))
        yield f"hard/{name}: {_FIVE}", figures
        if name in ("cavity", "large_ventricles"):
            # This was made from the same copy of the head, and spoilt in other places.
            before, after = voxels(path_of("hard/gadolinium")), voxels(path)
            gain = np.median(after[after > 0] / before[after > 0].clip(1))
            darkened = ndimage.binary_opening(after < 0.7 * before * gain, iterations=2)
            inside = voxels(result.labels)[ndimage.binary_erosion(darkened)]
            yield f"hard/{name}: its inside that is CSF", per_cent([np.mean(inside == 1)])
    yield "poses/side_cut", ", ".join(flagged(path_of("poses/side_cut"))[1])


def _painted() -> Rows:
    for number in (239, 396, 577):
        images = nib.load(path_of(name := f"ixi/IXI{number}")), _whole(name).labels
        image, labels = map(nib.as_closest_canonical, images)
        head = spoiling.Head(
            np.float32(voxels(image)), voxels(labels), image.affine, np.random.default_rng(number)
        )
        for kind, paint in spoiling.KINDS.items():
            yield f"{name}, {kind}: {_FIVE}", _spoilt(paint(head), name)[1]


PARTS = {
    "flair": _flair,
    "others": _other_scans,
    "pairs": _pairs,
    "healthy": _healthy,
    "hard": _hard,
    "painted": _painted,
}

if __name__ == "__main__":
    run_parts(__doc__, "patients", PARTS)
