"""Warn of scans and results that are implausible for a human brain."""

import numpy as np

from .._messages import Message
from .._numerics.arrays import outermost_values
from .._numerics.head import looks_like_head
from .._numerics.tissues.result import Tissues
from .._types.scan import Raw, Scan


def background_warning(scan: Scan) -> Message | None:
    """Return a warning if an unprocessed image holds more than a brain."""
    if not isinstance(scan, Raw) or not looks_like_head(scan.values, scan.spacing):
        return None
    return Message("whole_head", scan=scan.name)


def contrast_warning(scan: Scan, stated: str, found: str) -> Message | None:
    """Return a warning if the scan has another contrast. T2 and PD count as the same."""
    if stated == found or {stated, found} == {"t2", "pd"}:
        return None
    return Message("contrast_mismatch", scan=scan.name, stated=stated, found=found)


# Wide enough for children, for atrophy, and for masks with or without the outer CSF.
HUMAN_ML = (750, 2500)
_HUMAN_SHARES = {"CSF": (0, 0.45), "GM": (0.25, 0.75), "WM": (0.18, 0.62)}
_MOST_OUTER_WHITE = 0.3
# A smaller array may be a crop or a phantom, and its voxel size is not known.
_WHOLE_ARRAY_VOXELS = 500_000


def volume_warning(scan: Scan, tissues: Tissues) -> Message | None:
    """Return a warning if a whole brain's volume or tissue shares are far from a human's."""
    volumes = tissues.volumes(scan.voxel_ml)
    total, (least, most) = sum(volumes), HUMAN_ML
    part = scan.grid.affine is None and total / scan.voxel_ml < _WHOLE_ARRAY_VOXELS
    if not scan.is_volume or (part and total < least):
        return None
    if not least <= total <= most:
        return Message(
            "implausible_volume", scan=scan.name, total_ml=total, least_ml=least, most_ml=most
        )
    if len(volumes) != len(_HUMAN_SHARES):
        return None
    for (name, (least_share, most_share)), volume in zip(
        _HUMAN_SHARES.items(), volumes, strict=True
    ):
        if not least_share <= volume / total <= most_share:
            return Message(
                "implausible_tissue_share",
                scan=scan.name,
                tissue=name,
                share=volume / total,
                least=least_share,
                most=most_share,
            )
    outer_white = np.mean(outermost_values(tissues.labels) == len(volumes))
    if outer_white > max(volumes[-1] / total, _MOST_OUTER_WHITE):
        return Message(
            "white_matter_on_surface",
            scan=scan.name,
            share=outer_white,
            contrast=tissues.contrasts[0],
        )
    return None
