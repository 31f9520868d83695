"""Why a measure has no value, why a value needs care, and the measures' warnings."""

from ._message import Sentence

SENTENCES: dict[str, Sentence] = {
    # Reasons and caveats. They complete "... is not measured, because".
    "structure_cut": "the scan does not hold all of it",
    "structure_lesioned": "lesions lie in it",
    "no_anatomy": "the scan was segmented without anatomy",
    "not_measurable": "it cannot be measured in this scan",
    "no_skull": "the scan shows no skull",
    "volume_of_cut_brain": "the brain is cut",
    "no_lesion_contrast": "most lesions show only in a FLAIR or a T2",
    "needs_t1": "{what} needs a T1, and this is a {contrast}",
    "needs_finer_voxels": (
        "{what} needs voxels of about 1.5 mm or finer, and these have {size_mm:.2g} mm"
    ),
    "needs_sharper_t1": "{what} needs a sharper T1, with more contrast between GM and WM",
    # Warnings.
    "estimator_without_prior": (
        "The estimator has no anatomical prior, so the columns of {measures} are all NaN. Pass "
        'estimator=make_segmic2t("anatomical"), or measures=["volumes"].'
    ),
    "ventricles_beyond_warp": (
        "The ventricles of {scan} are too large for the warp to the template, which leaves "
        "{volume_ml:.0f} mL of them unmatched. The maps in that space are unreliable around them."
    ),
    "poor_template_fit": (
        "The brain in {scan} fits the template poorly, with an overlap of {overlap:.2f}. Its "
        "maps in that space and its parcels may be wrong. Check the picture."
    ),
}
