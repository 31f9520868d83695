"""What is said of other images and of atlases that are carried to or from a scan."""

from ._message import Sentence

SENTENCES: dict[str, Sentence] = {
    "image_off_scan": (
        "According to its header, {image} lies mostly outside the scan's brain, so the result is "
        "empty or wrong. to_template aligns nothing: check that the image is in the scan's space."
    ),
    "poor_image_alignment": (
        "The alignment of {image} with {scan} is poor, so the labels may be misplaced. The image "
        "may be another person's, mirrored, distorted or very noisy. View the labels on it before "
        "you use them."
    ),
    "edit_not_loaded": (
        "{file} has been edited, and the measures do not include that edit yet. Run segmic2t "
        "update on the output folder, and load the result again."
    ),
    "region_not_in_scan": "the region does not fall on the scan's brain",
    "region_not_cortical": "the region is not cortex",
    "image_off_template": (
        "According to its header, {image} lies mostly outside the template's brain, so the result "
        "is empty or wrong. Check that it is in the space MNI152NLin2009cAsym."
    ),
}
