"""Warnings and errors about a scan and its segmentation. None may read as a diagnosis."""

from ._message import Sentence, in_words


def _implausible_volume(scan: str, total_ml: float, least_ml: int, most_ml: int) -> str:
    advice = ' For a whole head, the preset "anatomical" finds the brain.'
    return (
        f"{scan} has {total_ml:,.{0 if total_ml > 10 else 3}f} mL of brain, where a human has "
        f"{least_ml} to {most_ml:,}. Likely causes: a wrong voxel size, a mask or background that "
        "includes more than the brain, a scan that covers only part of it, or another species."
        f"{advice if total_ml > most_ml else ''}"
    )


def _brain_cut(scan: str, sides: tuple[str, ...]) -> str:
    return (
        f"The brain in {scan} is cut at {in_words(f'the {side}' for side in sides)}, by the field "
        "of view, by defacing or by a mask. The tissue volumes are too small, and so are the "
        "volumes of the structures that reach the cut."
    )


def _no_orientation(scan: str, is_array: bool) -> str:
    return (
        f"{scan} {'is an array, which has' if is_array else 'has'} no orientation. Pass a NIfTI "
        'file or nibabel image with a qform or an sform, or use the preset "adaptive".'
    )


def _implausible_extent(extent_mm: tuple[float, ...]) -> str:
    return f"it spans {' x '.join(f'{side:.3g}' for side in extent_mm)} mm"


def _part_too_small(part: str, volume_ml: float) -> str:
    words = {"CEREBRAL_WM": "white matter", "CEREBELLAR_GM": "cerebellar cortex"}
    return f"it has only {volume_ml:.0f} mL of {words.get(part, part.lower().replace('_', ' '))}"


_MISALIGNMENT_CAUSES = (
    "they may show different people or body parts, or one may be mirrored or corrupted"
)

# Warnings about the image as it was acquired or stored.
_IMAGE: dict[str, Sentence] = {
    "whole_head": (
        "{scan} looks like a whole head, so air, skull and scalp get tissue labels and the result "
        'is wrong. The preset "anatomical" finds the brain in a 3D scan with an orientation. '
        "Otherwise a brain mask is needed: make one with SynthStrip, HD-BET or FSL BET, and pass "
        "it as the mask or zero the image outside it."
    ),
    "smeared_background": (
        "{scan} fades into its background, as after a filter that smears the brain beyond its "
        "mask. Only zero counts as background, so the halo is labelled as CSF. Multiply the "
        "filter's output by the mask (image != 0), or put the filter into the pipeline of "
        "make_segmic2t, which does that for you."
    ),
    "step_mixes_images": (
        'The step "{step}" passes all of X to {function}, which treats it as one image and mixes '
        "the images with each other. Filter them one by one: "
        "FunctionTransformer(lambda X: [{function}(image, ...) for image in X])."
    ),
    "step_made_nan": (
        "In {image}, {count} voxels of the brain are NaN, infinite or zero, and count as "
        "background. A filter spreads a background of NaN: replace it by zero before filtering."
    ),
    "clipped": (
        "{scan} was clipped: {share:.0%} of its white matter has the maximum intensity. The "
        "volumes of GM and WM may be wrong. Export or convert it again."
    ),
    "phase_sensitive": (
        "{scan} has grey air, as in a phase-sensitive inversion recovery. The skull is barely "
        "visible, so the intracranial volume is too small. Use the magnitude image if you have it."
    ),
    "signal_void": (
        "{scan} has a large hole without signal at the edge of the brain, as around metal such as "
        "a valve or braces. The volumes near it are too small: inspect the segmentation."
    ),
    "template_space": (
        "{scan} is in a template's space, according to its header. If it was scaled to fit the "
        "template, its volumes are not the person's. Use the scan as it was acquired."
    ),
    "mask_mismatch": (
        "The mask of {scan} and the brain in it disagree in {share:.0%} of their volume, so the "
        "volumes are wrong. Check that the mask belongs to this scan, or leave it out."
    ),
    "poor_alignment": (
        f"{{scan}} aligns poorly with {{other}}: {_MISALIGNMENT_CAUSES}. Check the files and the "
        "slices in the report."
    ),
    "failed_alignment": (
        f"{{scan}} does not fit on {{other}}: {_MISALIGNMENT_CAUSES}. Check both files."
    ),
    "contrast_mismatch": (
        '{scan} was stated to be "{stated}", but its tissues have the contrast of "{found}". '
        'Check the file, or leave the contrast at "auto".'
    ),
    "no_tissue_contrast": (
        "{scan} has almost no contrast between GM and WM, so their volumes come from the "
        "anatomical prior and are not measurements. Add another scan of this visit, such as a T1."
    ),
    "motion": (
        "{scan} has ripples in its WM and ghosting in the air, as from motion. That makes GM "
        "several per cent too large, and WM too small. Inspect it, and use a better scan."
    ),
    "blurred": (
        "{scan} is blurred by {blur_mm:.1f} mm, far more than its voxel size explains, as after "
        "smoothing, resampling or motion. That biases its volumes: use the original scan."
    ),
    "enhanced_vessels": (
        "{scan} has very bright vessels at its cortex, as after gadolinium. That can change GM, "
        "the thickness and the hippocampi by about a tenth. Use a T1 without a contrast agent if "
        "there is one, and do not compare scans with and without it."
    ),
    "functional_volume": (
        "{scan} has the contrast and the coarse voxels of a functional or diffusion volume, in "
        "which tissue volumes are unreliable. Pass an anatomical scan."
    ),
}

# Warnings about the result.
_RESULT: dict[str, Sentence] = {
    "not_converged": (
        "{scan}: the change was still {change:.2g} after {max_iter} iterations, above "
        "tol={tol:g}. Raise max_iter or tol."
    ),
    "implausible_volume": _implausible_volume,
    "implausible_tissue_share": (
        "{scan} has {share:.0%} {tissue}, where a human brain has {least:.0%} to {most:.0%}. "
        "Likely causes: a wrong contrast, a wrong mask, strong noise or motion, or a large lesion."
    ),
    "white_matter_on_surface": (
        "{scan} has {share:.0%} WM on its surface, where a brain has almost none. The likely "
        'cause is a wrong contrast: it was taken as "{contrast}".'
    ),
    "brain_cut": _brain_cut,
    "mask_cuts_cortex": (
        "The brain mask of {scan} cuts into the cortex {where}. The volumes and the thickness "
        "there are too small. Use the unstripped head, or a wider mask or stripping."
    ),
    # Where it does.
    "in_lobe": "in the {side} {lobes} region, and perhaps elsewhere",
    "over_the_surface": "over much of the brain's surface",
    "collection": (
        "{scan} has about {volume_ml:.0f} mL between the skull and the brain that look like "
        "neither CSF nor cortex, as a subdural collection does. The volumes near it may be wrong: "
        "inspect the segmentation. This is no diagnosis."
    ),
    "abnormal": (
        "In {scan}, about {findings} was found. The volumes around it may be wrong: inspect the "
        "segmentation. This is no diagnosis."
    ),
    # The findings of "abnormal".
    "abnormal_tissue": "{volume_ml:.0f} mL of abnormal tissue",
    "unexpected_fluid": "{volume_ml:.0f} mL of fluid where tissue is expected",
    "asymmetry": "{share:.0%} less tissue on the {side} than on the other side",
    "intensity_fallback": '{cause} It was segmented by intensity alone, as "{preset}" does.',
    "visits_segmented_apart": (
        '{scan} was segmented apart from the other visits, as "{preset}" has no anatomy for them '
        'to share. For whole brains in files, use the preset "anatomical".'
    ),
}

# Why the anatomical model cannot be used: an error, or the cause of "intensity_fallback".
_NO_ANATOMY: dict[str, Sentence] = {
    "scan_is_slab": (
        "{scan} is a slice or a thin slab, and the anatomical model needs a whole brain. Pass the "
        'whole volume, or use the preset "adaptive".'
    ),
    "scan_has_no_orientation": _no_orientation,
    "scan_has_no_brain": (
        "No human brain was found in {scan}: {detail}. Check the voxel size and the axes in its "
        'header; for any other object, use the preset "adaptive" and a mask.'
    ),
    # The details of "scan_has_no_brain".
    "implausible_extent": _implausible_extent,
    "not_upright": "the image does not lie the way that the header says",
    "has_grey_air": (
        "it has grey air, as in a phase-sensitive inversion recovery (use its magnitude image)"
    ),
    "part_too_small": _part_too_small,
    "scan_is_ct": (
        "{scan} looks like a CT, with bright bone, and only MRI can be segmented. Check the file."
    ),
    "scan_is_infant": (
        "The brain in {scan} is far smaller than an adult's or a child's. A likely cause is an "
        "infant's brain, whose GM and WM have another contrast: use a tool for infants. Otherwise "
        "check the voxel size in its header."
    ),
    "scan_has_nulled_white_matter": (
        "The white matter in {scan} is next to black, as in FGATIR or a double inversion "
        "recovery, and its tissues cannot be told apart. Pass a T1, T2, PD or FLAIR."
    ),
}

# Why a scan has no volumes, for a table's cell.
_NO_VOLUMES: dict[str, Sentence] = {
    "no_brain_in_head": "no brain was found in a whole head",
    "looks_like_ct": "looks like a CT",
    "infant_size": "as small as an infant's brain",
    "white_matter_nulled": "its white matter is nulled",
    "wrong_axes": "its axes do not run as its header says",
}

SENTENCES = _IMAGE | _RESULT | _NO_ANATOMY | _NO_VOLUMES
