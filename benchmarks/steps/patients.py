"""Lesions in patients' scans, and the warnings for healthy and faulty scans."""

import warnings
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import nibabel as nib
import numpy as np
from scipy import ndimage

from benchmarks.common import artefacts
from benchmarks.common.cases import data_folder, path_of
from benchmarks.common.heads import averaged
from benchmarks.common.real_scans import dice, real_scans, voxels
from benchmarks.common.segmentations import segmented
from benchmarks.common.tables import Rows, log, per_cent, per_cent_span, run_parts, span, triple
from segmic2t import Segmentation, Visit, segment
from segmic2t._messages import Message

_TUMOURS = ("patients/tumour_a", "patients/tumour_b", "patients/tumour_c")
_THICK_SLICES = ("patients/ms_a", "patients/ms_b")
_FLAIR, _BOTH, _T1 = {"FLAIR": ["_flair"]}, {"T1 with FLAIR": ["_t1", "_flair"]}, {"T1": ["_t1"]}
#: By group of patients: their files' stems, and the endings of each combination of images.
_PATIENTS = {
    "Three gliomas": (_TUMOURS, _FLAIR | _BOTH | _T1),
    "Multiple sclerosis, 8 mL": (["ms/patient26"], _FLAIR | _BOTH),
    "Multiple sclerosis, 1 mL": (["ms/patient07"], _FLAIR | _BOTH),
    "Two with multiple sclerosis, 6 to 8 mm slices": (_THICK_SLICES, _FLAIR),
    "A stroke": (["patients/stroke_t2"], {"T2": [""]}),
}


def _codes(value: object) -> Iterator[str]:
    """Yield the codes of messages, and of the causes and findings that they hold."""
    if isinstance(value, Message):
        yield value.code
        yield from _codes(list(value.parameters.values()))
    elif isinstance(value, list | tuple):
        for item in value:
            yield from _codes(item)


def flagged(image: Path | Visit | nib.Nifti1Image) -> tuple[Segmentation, list[str]]:
    """Segment an image, and return the codes of its warnings too."""
    with warnings.catch_warnings(action="ignore"):
        result = segmented(image) if isinstance(image, Path) else segment(image)
    return result, list(_codes(result._open().warnings))


def _summary(result: Segmentation, codes: list[str]) -> str:
    return f"{result.contrast}; {result.lesions_ml or 0:.1f} mL; {', '.join(codes) or 'no warning'}"


@dataclass(frozen=True)
class Found:
    contrast: str
    codes: list[str]
    dice: float
    kept: float  # The share of the raters' lesions that lies in the brain mask.


def found_in(stem: str, *endings: str) -> Found:
    """Segment a patient's images together, and score the lesions against the raters' mask."""
    paths = [path_of(stem + ending) for ending in endings]
    result, codes = flagged(Visit(*paths) if len(paths) > 1 else paths[0])
    truth, labels = voxels(path_of(f"{stem}_lesions")) > 0, voxels(result.labels)
    score, kept = dice(truth, voxels(result.lesions) > 0), np.mean(labels[truth] > 0)
    figures = triple([score, kept, np.mean(labels[truth] == 3)])
    log(stem + "".join(endings), f"{_summary(result, codes)}; Dice / kept / called WM {figures}")
    return Found(result.contrast, codes, score, kept)


def _lesions() -> Rows:
    for group, (stems, combinations) in _PATIENTS.items():
        figures = {
            column: span(found_in(stem, *endings).dice for stem in stems)
            for column, endings in combinations.items()
        }
        yield group, figures


def _other_patients() -> Rows:
    for name in ("tumour_a_t2", "tumour_a_t1gd", "stroke_t1", "wmh_head", "gadolinium_head"):
        yield name, _summary(*flagged(path_of(f"patients/{name}")))
    thick = averaged(nib.load(path_of("patients/tumour_a_t2")), (1, 1, 6))
    yield "tumour_a_t2 in slices of 6 mm", _summary(*flagged(thick))
    for stem in _THICK_SLICES:
        found = voxels(flagged(path_of(f"{stem}_flair"))[0].regions) == 2
        truth = voxels(path_of(f"{stem}_ventricles")) > 0
        yield f"{stem}: Dice of the ventricles", triple([dice(truth, found)])


def _healthy() -> Rows:
    paths = [scan.path for kind in ("oasis", "ibsr", "ixi", "surfer") for scan in real_scans(kind)]
    paths += map(path_of, ("scans/chris_t1", "scans/chris_pd", "poses/supine", "poses/prone"))
    warned = 0
    for path in paths:
        result, codes = flagged(path)
        log(path.name, _summary(result, codes))
        warned += bool(codes)
    yield "Healthy scans with a warning", f"{warned} of {len(paths)}"


def _volumes(result: Segmentation) -> dict[str, float]:
    row = result.measure("volumes") | result.measure("structures")
    names = "GM_ml", "WM_ml", "total_ml", "intracranial_ml", "Left-Hippocampus", "Right-Hippocampus"
    return {name: np.nan if row[name] is None else row[name] for name in names}


def _effect(
    case: str, image: Path | nib.Nifti1Image, original: str
) -> tuple[dict[str, float], list[str]]:
    """Return the relative changes of the volumes that a fault causes, and its warnings."""
    result, codes = flagged(image)
    before, after = _volumes(flagged(path_of(original))[0]), _volumes(result)
    changes = {name: after[name] / before[name] - 1 for name in before}
    log(case, f"{' / '.join(changes)} {per_cent(changes.values())}; {_summary(result, codes)}")
    return changes, codes


#: The heads that the scans in the folder "hard" were made from, if not IXI132.
_ORIGINALS = {
    **dict.fromkeys(("shoulders", "wrapped"), "ixi/IXI260"),
    **dict.fromkeys(("mp2rage", "mp2rage_signed"), "hard/mp2rage_quiet"),
    **dict.fromkeys(("subdural", "shunt_valve", "braces", "motion", "mni_space"), "ixi/IXI211"),
    **dict.fromkeys(("wm_nulled", "real_ir"), "ixi/IXI329"),
}
_NOT_CASES = ("subdural_mask", "gradient_distortion", "mp2rage_quiet")


def _hard() -> Rows:
    for path in sorted((data_folder() / "hard").glob("*.nii.gz")):
        if (name := path.name.removesuffix(".nii.gz")) in _NOT_CASES:
            continue
        changes, codes = _effect(name, path, _ORIGINALS.get(name, "ixi/IXI132"))
        yield f"hard/{name}", f"total {per_cent([changes['total_ml']])}; {', '.join(codes)}"
        if name in ("cavity", "large_ventricles"):
            # This scan comes from the same copy of the head, and differs in other places.
            before, after = voxels(path_of("hard/gadolinium")), voxels(path)
            gain = np.median(after[after > 0] / before[after > 0].clip(1))
            darkened = ndimage.binary_opening(after < 0.7 * before * gain, iterations=2)
            inside = voxels(segmented(path).labels)[ndimage.binary_erosion(darkened)]
            yield f"hard/{name}: share of its inside labelled CSF", per_cent([np.mean(inside == 1)])


def _mp2rage() -> Rows:
    changes = [
        _effect(name, path_of(f"hard/{name}"), _ORIGINALS[name])[0]["total_ml"]
        for name in ("mp2rage", "mp2rage_signed")
    ]
    case = "Largest change of total volume with MP2RAGE's background noise"
    yield case, f"{100 * max(changes, key=abs):+.1f} %"


def _simulated() -> Rows:
    changes, warned = defaultdict(list), defaultdict(list)
    for number in (239, 396, 577):
        name = f"ixi/IXI{number}"
        images = nib.load(path_of(name)), segmented(name).labels
        image, labels = map(nib.as_closest_canonical, images)
        head = artefacts.Head(
            np.float32(voxels(image)), voxels(labels), image.affine, np.random.default_rng(number)
        )
        for kind, simulate in artefacts.KINDS.items():
            effect, codes = _effect(f"{name}, {kind}", simulate(head), name)
            changes[kind].append(effect)
            warned[kind].append(bool(codes))
    collections = [kind for kind in warned if "subdural" in kind]
    subtle = "slight motion", "gadolinium"
    groups = {
        "Subdural collections": collections,
        "Motion, metal or unsuitable sequences": set(warned) - {*collections, *subtle},
        "Slight motion or gadolinium": subtle,
    }
    for group, kinds in groups.items():
        flags = [flag for kind in kinds for flag in warned[kind]]
        yield f"{group} with a warning", f"{sum(flags)} of {len(flags)}"
    for case, kind, column in (
        ("Change of GM with motion", "motion", "GM_ml"),
        ("Change of total volume with gadolinium", "gadolinium", "total_ml"),
    ):
        yield case, per_cent_span((effect[column] for effect in changes[kind]), "+.0f")


PARTS = {
    "lesions": _lesions,
    "others": _other_patients,
    "healthy": _healthy,
    "hard": _hard,
    "mp2rage": _mp2rage,
    "simulated": _simulated,
}

if __name__ == "__main__":
    run_parts(__doc__, "patients", PARTS)
