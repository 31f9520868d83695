"""The tissues' and the regions' volumes, and the image's quality."""

from functools import partial

import numpy as np

from .._messages import Message
from .._names import GM, REGIONS, TISSUES, WM
from .._numerics.arrays import Array, sample_lattice, take_lattice
from .._types.result import Result
from .base import WITHOUT_ANATOMY, Column, Map, Measure, Row, lookup_table
from .further_images import FURTHER_MAPS

INTRACRANIAL = Column(
    "intracranial_ml", "mL", "The volume within the skull's inner table", "intracranial", "", False
)
WITHOUT_SKULL, CUT_BRAIN = Message("no_skull"), Message("volume_of_cut_brain")
NO_LOAD = Message("no_lesion_contrast")
REGION_COLUMNS = {f"{region.replace(' ', '_')}_ml": region for region in REGIONS}
_TISSUE_NAMES = "Cerebrospinal Fluid", "Gray Matter", "White Matter"
_quality = partial(Column, of_brain=False)
_COLUMNS = (
    Column("CSF_ml", "mL", "Cerebrospinal fluid, in the ventricles and around the brain", "CSF"),
    Column("GM_ml", "mL", "Grey matter", "GM"),
    Column("WM_ml", "mL", "White matter", "WM"),
    Column("total_ml", "mL", "CSF, GM and WM together", "total (CSF + GM + WM)"),
    Column("brain_ml", "mL", "GM and WM together", "brain (GM + WM)"),
    INTRACRANIAL,
    *(Column(name, "mL", f"The {one}", one) for name, one in REGION_COLUMNS.items()),
    Column("lesions_ml", "mL", "Abnormal tissue, which also counts as GM or WM", "lesions"),
    _quality(
        "noise_percent", "%", "The noise's standard deviation, relative to WM intensity", "noise"
    ),
    _quality(
        "gm_wm_contrast_percent",
        "%",
        "The difference of GM and WM, relative to their mean",
        "GM-WM contrast",
    ),
    _quality("field_percent", "%", "The bias field's range in the brain", "bias field"),
    _quality("blur_mm", "mm", "The blur as a standard deviation, along the worst axis", "blur"),
    _quality(
        "motion_percent", "%", "Ripples in the WM, relative to the GM-WM difference", "motion"
    ),
)


def quality_figures(result: Result) -> dict[str, float]:
    """Return the noise, the GM-WM contrast and the field's range, each in per cent."""
    lattice = sample_lattice(result.scan.values, 50_000)
    maps = result.scan.values, result.tissues.labels, result.fit.field
    values, labels, field = (take_lattice(image, lattice) for image in maps)
    if not np.isin((GM, WM), labels).all():
        return {}
    grey, white = (float(np.median(values[labels == label])) for label in (GM, WM))
    return {
        "noise_percent": 100 * (result.scan.noise or 0) / white,
        "gm_wm_contrast_percent": 200 * abs(white - grey) / (white + grey),
        "field_percent": 100 * float(np.ptp(np.percentile(field[labels > 0], [1, 99]))),
    }


def tissue_columns(csf: float, grey: float, white: float) -> dict[str, float]:
    """Return the tissues' volumes with their sums."""
    sums = {"total_ml": csf + grey + white, "brain_ml": grey + white}
    return {"CSF_ml": csf, "GM_ml": grey, "WM_ml": white, **sums}


def shows_lesions(result: Result) -> bool:
    """Return whether the lesions found measure the lesion load. A T1 or a PD hides most of them."""
    return bool(result.given_lesions or {"flair", "t2"} & set(result.tissues.contrasts))


def _compute(result: Result) -> Row:
    row, regions = Row(tissue_columns(*result.volumes_ml.values())), result.regions_ml
    if result.tissues.cut:
        row.caveats = dict.fromkeys(row, CUT_BRAIN)
    row |= {column: (regions or {}).get(region) for column, region in REGION_COLUMNS.items()}
    row |= {"intracranial_ml": result.intracranial_ml, "lesions_ml": result.lesions_ml}
    levels, ripple = result.tissues.levels, result.tissues.ripple
    row["blur_mm"] = None if levels is None else max(levels.blur)
    row["motion_percent"] = None if ripple is None else 100 * ripple
    if not regions:
        row.without([name for name in row if row[name] is None], WITHOUT_ANATOMY)
    elif result.intracranial_ml is None:
        row.without([INTRACRANIAL.name], WITHOUT_SKULL)
    row |= quality_figures(result)
    if regions and not shows_lesions(result):
        row.caveats["lesions_ml"] = NO_LOAD
    return row


def _fraction(tissue: int, result: Result) -> Array:
    return result.tissues.fractions[tissue]


def _regions(result: Result) -> Array | None:
    return None if (named := result.tissues.structures) is None else named.regions


def _lesions(result: Result) -> Array | None:
    return None if (lesions := result.tissues.lesions) is None else lesions.view(np.uint8)


TISSUE_LABELS = lookup_table(
    zip(range(4), ("Background", *_TISSUE_NAMES), ("BG", *TISSUES), strict=True),
    "abbreviation",
)
STRIPPED = {"SkullStripped": True}
_MAPS = {
    "labels": Map(
        "Tissue labels",
        {},
        "dseg",
        lambda result: result.tissues.labels,
        lookup=TISSUE_LABELS,
    ),
    **{
        name: Map(
            f"The fraction of {name} in each voxel",
            {"label": name},
            "probseg",
            partial(_fraction, n),
        )
        for n, name in enumerate(TISSUES)
    },
    "corrected": Map(
        "The brain, denoised and corrected for the bias field",
        {"desc": "corrected"},
        None,
        lambda result: result.scan.values,
        STRIPPED,
    ),
    "bias_field": Map(
        "The bias field, with mean 1 in the brain",
        {"desc": "biasfield"},
        None,
        lambda result: result.fit.field,
        STRIPPED,
    ),
    "mask": Map(
        "The brain with the CSF around it",
        {"desc": "brain"},
        "mask",
        lambda result: np.minimum(result.tissues.labels, 1),
        {"Type": "Brain"},
    ),
    "regions": Map(
        "Regions that divide the tissues",
        {"seg": "regions"},
        "dseg",
        _regions,
        lookup=lookup_table(enumerate(("Background", *REGIONS))),
    ),
    "lesions": Map("Abnormal tissue", {"label": "L"}, "mask", _lesions, {"Type": "Lesion"}),
}
MEASURE = Measure(
    "volumes",
    _COLUMNS,
    _compute,
    "Volumes are sums of the tissue fractions.",
    _MAPS | FURTHER_MAPS,
    needs_anatomy=False,
)
