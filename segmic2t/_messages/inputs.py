"""Warnings about how an image or a mask was stored."""

from ._message import Sentence

_REMEDY = "If that is wrong, correct the header or give the spacing."
SENTENCES: dict[str, Sentence] = {
    "sform_scaled": (
        "{scan} has voxels of {sform} by its sform, but of {qform} by its qform, as after scaling "
        f"to a template. The sform's size is used. {_REMEDY}"
    ),
    "wrong_unit": (
        "{scan} declares voxels of {declared}, so its unit seems wrong. {used} is used. " + _REMEDY
    ),
    "non_finite_voxels": (
        "{scan} has {count} NaN or infinite voxels in the brain. They are treated as background."
    ),
    "mask_has_gaps": (
        "The mask of {scan} has gaps where the ventricles and sulci lie, so it leaves out the CSF, "
        "and the darkest or brightest tissue may be taken for it. Pass a mask of the whole brain, "
        "which includes the ventricles and sulci."
    ),
}
