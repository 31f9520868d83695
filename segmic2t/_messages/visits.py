"""How visits differ, why a change is not given, and what to keep in mind about one."""

from ._message import Sentence


def _sizes(sizes_mm: list[float]) -> str:
    return " x ".join(f"{size:.2g}" for size in sizes_mm) + " mm"


SENTENCES: dict[str, Sentence] = {
    # Differences. They complete "the scans differ in".
    "other_contrast": "contrast ({later} against {first})",
    "other_enhancement": "contrast (only one has bright vessels, as after gadolinium)",
    "other_weighting": "contrast ({later:.0%} between GM and WM, against {first:.0%})",
    "other_grey_level": (
        "contrast (GM lies {later:.0%} of the way from CSF to WM, against {first:.0%}, as with "
        "another scanner or sequence)"
    ),
    "other_voxels": lambda later, first: f"voxel size ({_sizes(later)} against {_sizes(first)})",
    "other_blur": lambda later, first: (
        f"blur ({_sizes(later)} against {_sizes(first)}, as from motion or resampling)"
    ),
    "other_ripple": "ripples in the WM ({later:.0%} against {first:.0%}, as from motion)",
    "other_skull_size": (
        "the size of the skull ({change:+.1%}, as from a wrong slice spacing, a scanner's "
        "distortion or a child's growth)"
    ),
    "other_skull_shape": (
        "the shape of the skull (by {distortion_mm:.1f} mm, as when only one scan was corrected "
        "for the gradients' distortion)"
    ),
    "other_group": "protocol",
    # Warnings.
    "visits_incomparable": (
        "{scan} differs from {first} in {differences}. That alone changes the volumes, so no "
        "change is measured. Do not read the difference of their values as a change of the brain."
    ),
    "visits_partly_comparable": (
        "{scan} differs from {first} in {differences}. That can look like atrophy, so change is "
        "reported only for the lateral ventricles and the lesions."
    ),
    "visits_corrected": (
        "{scan} differs from {first} in {differences}. This was corrected, but small changes are "
        "less certain, and no limit of noise is given."
    ),
    "visits_tissue_replaced": (
        "{scan} and the other visits differ by a compact region of tissue, as after surgery or an "
        "infarct, or with a faulty brain mask. Registration cannot measure that, so each visit "
        "keeps its own volumes of {structures}. Check the pictures."
    ),
    # Notes in changes.tsv.
    "tissue_replaced": "tissue was removed or replaced, so two segmentations were subtracted",
    "scans_differ": "the scans differ in {differences}",
    "not_covered": "not all visits cover it",
    "within_coverage": "measured within what all visits cover",
    "reference_lacks_value": "it was not measured at every visit",
    "other_lesion_contrasts": "the lesions were not looked for in the same contrasts",
    "no_earlier_lesions": "there is no earlier visit with a contrast that shows the same lesions",
    "drift_not_corrected": "without a skull, drift of the scanner's scale could not be corrected",
    "no_noise_limit": "no limit of noise is known for this",
}
