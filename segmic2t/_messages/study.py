"""What a study's records say about a scan's inputs and files."""

from ._message import Sentence

SENTENCES: dict[str, Sentence] = {
    "measure_not_made": "the scan was segmented without it; add it with segmic2t update",
    "scan_has_warnings": "the scan has a warning, which the report shows",
    "label_unconfirmed": (
        "This result was given to another person or visit by the table of scans, but could not be "
        "segmented together with that person's other visits. Check its row in the table."
    ),
    "edited_by_hand": "edited by hand: {images}",
    "visit_edited": "a visit was edited by hand, which counts as change",
    "visit_measured_anew": "one visit was measured again by itself, after it was edited by hand",
    "visit_measured_apart": "it was measured in each visit separately, which is noisier",
    "further_image_missing": "{scan} is segmented without {path}, which is not there.",
    "lesion_mask_missing": "{scan} has no mask {path}, so its lesions are those that are found.",
    "several_partners": "{scan} has several {suffix} scans, and is paired with {chosen}.",
    "no_partner": "{scan} is segmented without a {suffix} scan, as its session has none.",
    "qform_differs": (
        "The header of {scan} has an sform and a qform that lie up to {distance_mm:.1f} mm apart. "
        "The stored transforms follow the sform, but ITK and ANTs read the qform, and would "
        "misplace the images. To use the transforms there, first copy the sform to the qform of "
        "the scan and its results, as with fslorient -copysform2qform."
    ),
}
