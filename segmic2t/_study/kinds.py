"""The files that a scan gets, from which names, sidecars and look-up tables follow."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from .._names import REGIONS, STRUCTURES, TISSUES


@dataclass(frozen=True)
class Kind:
    """An image that is written for each scan."""

    description: str
    entities: Mapping[str, str]
    suffix: str | None  # None keeps the scan's own, which a plain name leaves out.
    metadata: Mapping[str, Any] = field(default_factory=dict)
    lookup: str | None = None  # The table of its labels.

    @property
    def holds_labels(self) -> bool:
        return self.suffix in ("dseg", "mask")

    @property
    def plain_suffix(self) -> str:
        """What it adds to a scan's name outside BIDS."""
        pairs = "".join(f"_{key}-{value}" for key, value in self.entities.items())
        return pairs + (f"_{self.suffix}" if self.suffix else "")


_TISSUE_TABLE = (
    "index\tname\tabbreviation\n0\tBackground\tBG\n"
    "1\tCerebrospinal Fluid\tCSF\n2\tGray Matter\tGM\n3\tWhite Matter\tWM\n"
)
_REGION_TABLE = "index\tname\n" + "".join(
    f"{index}\t{name}\n" for index, name in enumerate(("Background", *REGIONS))
)
_STRUCTURE_TABLE = "index\tname\tcolor\n0\tBackground\t#000000\n" + "".join(
    f"{s.number}\t{s.name}\t{s.shape.colour}\n" for s in STRUCTURES
)
_STRIPPED = {"SkullStripped": True}

IMAGES = {
    "labels": Kind("Tissue labels", {}, "dseg", lookup=_TISSUE_TABLE),
    **{
        tissue: Kind(f"The share of {tissue} in each voxel", {"label": tissue}, "probseg")
        for tissue in TISSUES
    },
    "corrected": Kind(
        "The brain, denoised and corrected for the bias field",
        {"desc": "corrected"},
        None,
        _STRIPPED,
    ),
    "bias_field": Kind(
        "The bias field, with mean 1 in the brain", {"desc": "biasfield"}, None, _STRIPPED
    ),
    "mask": Kind("The brain with the CSF around it", {"desc": "brain"}, "mask", {"Type": "Brain"}),
    "regions": Kind(
        "Regions that divide the tissues", {"seg": "regions"}, "dseg", lookup=_REGION_TABLE
    ),
    "structures": Kind(
        "Structures that divide the regions, with FreeSurfer's numbers",
        {"seg": "structures"},
        "dseg",
        lookup=_STRUCTURE_TABLE,
    ),
    "lesions": Kind("Abnormal tissue", {"label": "L"}, "mask", {"Type": "Lesion"}),
}
#: The files that BIDS has no names for, and what they add to a scan's name.
EXTRAS = {"picture": "_qc.png", "slices": "_slices.jpg", "change": "_change.jpg", "record": ".json"}


def lookup_of(kind: str) -> str:
    """Return the key of an image's look-up table among a job's files."""
    return f"{kind} lookup"


def sidecar_of(kind: str) -> str:
    """Return the key of an image's BIDS sidecar among a job's files."""
    return f"{kind} sidecar"
