"""The brain in the template MNI152NLin2009cAsym, and how well it fits there."""

from collections.abc import Sequence
from functools import partial

import nibabel as nib
import numpy as np

from .._messages import Message
from .._names import GM, TISSUES, WM
from .._numerics.arrays import Array
from .._numerics.mni.model import NAME
from .._numerics.mni.registration import (
    Channels,
    channels_of,
    register,
    template_overlap,
    unmatched_ventricles_ml,
)
from .._numerics.space.frame import VOXEL_MM, Frame
from .._numerics.space.maps import Affine
from .._numerics.space.smooth import Deformation, jacobian
from .._types.result import Result
from .._warp import MARGIN, Warp, template_image
from .base import Column, Map, Measure, Row, on_demand, on_demand_shared
from .volumes import STRIPPED, TISSUE_LABELS

# Healthy brains had an overlap of 0.89 or more, and those with large tumours or cavities 0.83.
_MIN_OVERLAP = 0.8
# Healthy heads, up to the age of 90, left under 1 mL of their ventricles unmatched.
_MAX_UNMATCHED_ML = 10


@on_demand
def frame_of(result: Result) -> Frame:
    """Return a grid of 2 mm around the brain, with a margin, that can be halved twice."""
    scan = result.scan
    assert scan.grid.orientation is not None
    frame = Frame.over(scan.values.shape, scan.spacing, scan.grid.orientation)
    margins = [4 + length % 4 // 2 for length in frame.shape]
    return frame.part(tuple(slice(-m, n + m) for m, n in zip(margins, frame.shape, strict=True)))


def frame_to_world(result: Result) -> Affine:
    """Return the map from `frame_of`'s voxels to the scan's world coordinates."""
    return Affine(result.scan.affine @ frame_of(result).to_image, "2 mm", result.scan.name)


@on_demand
def _channels(result: Result) -> Channels:
    return channels_of(result.tissues, frame_of(result))


@on_demand_shared
def smooth_map(result: Result) -> Deformation:
    """Return the map from the model's voxels to the scan's world coordinates."""
    return register(_channels(result), frame_to_world(result))


@on_demand
def warp_of(result: Result) -> Warp:
    """Return the public `Warp`."""
    return Warp(smooth_map(result), result.scan.grid, result.scan.grid_affine)


def _compute(result: Result) -> Row:
    smooth = smooth_map(result)
    overlap = template_overlap(_channels(result), smooth, frame_to_world(result))
    scale = abs(np.linalg.det(smooth.affine.matrix)) / VOXEL_MM**3
    row = Row({"template_overlap": overlap, "template_scale": float(scale)})
    row["least_jacobian"] = float(jacobian(smooth.shifts).min())
    if overlap < _MIN_OVERLAP:
        row.messages.append(Message("poor_template_fit", scan=result.scan.name, overlap=overlap))
    unmatched_ml = unmatched_ventricles_ml(_channels(result), smooth, frame_to_world(result))
    if unmatched_ml > _MAX_UNMATCHED_ML:
        row.messages.append(
            Message("ventricles_beyond_warp", scan=result.scan.name, volume_ml=unmatched_ml)
        )
    return row


def _header_affine(result: Result) -> Array:
    """Return the cropped scan's affine by its header, which differs if a spacing was given."""
    scan = result.scan
    return scan.grid.affine_mm @ np.linalg.solve(scan.grid_affine, scan.affine)


def _to_template(result: Result, maps: Sequence[Array]) -> Array:
    """Warp maps, which are cropped like the scan, to the template's grid of 2 mm."""
    warp = warp_of(result)
    # The crop touches the brain. Padding lets its edge be interpolated as in the stored files.
    ends = zip(result.scan.box, result.scan.grid.shape, strict=False)
    margins = [(min(MARGIN, part.start), min(MARGIN, length - part.stop)) for part, length in ends]
    corner = nib.affines.from_matvec(np.eye(3), [-before for before, _ in margins])
    affine = _header_affine(result) @ corner
    return np.concatenate(
        [warp._to_template(np.pad(one, margins)[None], affine, False) for one in maps]
    )


@on_demand
def _warped(result: Result) -> dict[str, Array]:
    """Return GM, WM and the corrected image in the template. No file needs the CSF."""
    maps = _to_template(result, (*result.tissues.fractions[1:], result.scan.values))
    return dict(zip((*TISSUES[1:], "corrected"), maps, strict=True))


@on_demand
def _jacobian(result: Result) -> Array:
    return warp_of(result)._growth(2)


def in_template(result: Result, values: Array) -> nib.Nifti1Image:
    """Return a map that is cropped like the scan as an image in the template."""
    return template_image(_to_template(result, [values])[0])


def tissue_map(tissue: str, modulate: bool, result: Result) -> nib.Nifti1Image:
    """Return a tissue's fractions in the template."""
    if tissue == TISSUES[0]:
        (share,) = _to_template(result, [result.tissues.fractions[0]])
    else:
        share = _warped(result)[tissue]
    return template_image(share * _jacobian(result) if modulate else share)


def _labels(result: Result) -> nib.Nifti1Image:
    labels = result.tissues.labels[None]
    return template_image(warp_of(result)._to_template(labels, _header_affine(result), True)[0])


def corrected_in_template(result: Result) -> Array:
    """Return the corrected image on the template's grid of 2 mm."""
    return _warped(result)["corrected"]


SPACE = {"space": NAME, "res": "2"}
RESOLUTION = {"Resolution": "TemplateFlow's grid of 2 mm"}
_in_template = partial(Map, metadata=RESOLUTION, ending=".nii.gz")
_MAPS = {
    "template labels": _in_template(
        "Tissue labels in the template",
        SPACE,
        "dseg",
        _labels,
        lookup=TISSUE_LABELS,
        shares_lookup_with="labels",
    ),
    "template corrected": _in_template(
        "The corrected brain in the template",
        SPACE | {"desc": "corrected"},
        None,
        lambda result: template_image(corrected_in_template(result)),
        metadata=RESOLUTION | STRIPPED,
    ),
    **{
        f"template {name}": _in_template(
            f"{name} in the template, modulated so that it keeps its volume",
            SPACE | {"label": name, "desc": "modulated"},
            "probseg",
            partial(tissue_map, name, True),
        )
        for name in (TISSUES[GM - 1], TISSUES[WM - 1])
    },
    "to template": Map(
        "The displacement field with which ITK or ANTs carries an image to the template",
        {"from": "native", "to": NAME, "mode": "image"},
        "xfm",
        lambda result: warp_of(result)._from_template.as_itk("mni"),
        ending=".nii.gz",
    ),
    "to native": Map(
        "The displacement field with which ITK or ANTs carries an image from the template",
        {"from": NAME, "to": "native", "mode": "image"},
        "xfm",
        lambda result: warp_of(result)._from_scan.as_itk("scanner"),
        ending=".nii.gz",
    ),
}
_quality = partial(Column, of_brain=False)
MEASURE = Measure(
    "template",
    (
        _quality(
            "template_overlap", "", "The Dice of GM and WM with the template's", "template fit"
        ),
        _quality(
            "template_scale",
            "",
            "The brain's volume relative to the template's, by the affine",
            "scale",
        ),
        _quality(
            "least_jacobian", "", "The smallest Jacobian determinant of the warp", "least Jacobian"
        ),
    ),
    _compute,
    f"Each brain was registered to {NAME} (Fonov et al., 2011) by its tissues and structures, with "
    "an affine map and then a displacement field, fitted by Gauss-Newton steps under a membrane "
    "penalty. GM and WM were modulated by the Jacobian of the whole map.",
    _MAPS,
    references=(
        "Fonov et al. (2011). Unbiased average age-appropriate atlases for pediatric studies. "
        "NeuroImage 54, 313-327. doi:10.1016/j.neuroimage.2010.07.033",
    ),
)
