"""Warnings on scans and results that cannot be a brain's."""

import numpy as np

from .._numerics.arrays import outermost_values
from .._numerics.head import looks_like_head
from .._numerics.tissues.result import Tissues
from .._types.scan import Raw, Scan


def doubt_about_head(scan: Scan) -> str | None:
    """Return a warning if an image that no step has seen holds more than a brain."""
    if not isinstance(scan, Raw) or not looks_like_head(scan.values, scan.spacing):
        return None
    return (
        f"{scan.name} looks like a whole head, so air, skull and scalp get tissue "
        'labels and the result is wrong. The preset "anatomical" finds the brain in a 3D scan '
        "with an orientation. Otherwise a brain mask is needed: make one with SynthStrip, HD-BET "
        "or FSL BET, and pass it as the mask or zero the image outside it."
    )


def doubt_about_contrast(scan: Scan, stated: str, found: str) -> str | None:
    """Return a warning if the scan has another contrast. T2 and PD shade into each other."""
    if stated == found or {stated, found} == {"t2", "pd"}:
        return None
    return (
        f'{scan.name} was stated to be "{stated}", but its tissues have the contrast of "{found}". '
        'Check the file, or leave the contrast at "auto".'
    )


# Wide enough for children, for atrophy, and for masks with or without the outer CSF.
HUMAN_ML = (750, 2500)
_HUMAN_SHARES = {"CSF": (0, 0.45), "GM": (0.25, 0.75), "WM": (0.18, 0.62)}
_MOST_OUTER_WHITE = 0.3
# A smaller array may be a crop or a phantom, and its voxel size is not known.
_WHOLE_ARRAY_VOXELS = 500_000


def doubt_about_volumes(scan: Scan, tissues: Tissues) -> str | None:
    """Return a warning if a whole brain's volume or tissue shares are far from a human's."""
    volumes = tissues.volumes(scan.voxel_ml)
    total, (least, most) = sum(volumes), HUMAN_ML
    part = scan.grid.affine is None and total / scan.voxel_ml < _WHOLE_ARRAY_VOXELS
    if not scan.is_volume or (part and total < least):
        return None
    if not least <= total <= most:
        return (
            f"{scan.name} has {total:,.{0 if total > 10 else 3}f} mL of brain, where a human has "
            f"{least} to {most:,}. Likely causes: a wrong voxel size, a mask or background that "
            "takes in more than the brain, a scan that covers only part of it, or another species."
            + ' For a whole head, the preset "anatomical" finds the brain.'
            * (total > most)
        )
    if len(volumes) != len(_HUMAN_SHARES):
        return None
    for (name, (least_share, most_share)), volume in zip(
        _HUMAN_SHARES.items(), volumes, strict=True
    ):
        if not least_share <= volume / total <= most_share:
            return (
                f"{scan.name} has {volume / total:.0%} {name}, where a human brain has "
                f"{least_share:.0%} to {most_share:.0%}. Likely causes: a wrong contrast, a wrong "
                "mask, strong noise or motion, or a large lesion."
            )
    outer_white = np.mean(outermost_values(tissues.labels) == len(volumes))
    if outer_white > max(volumes[-1] / total, _MOST_OUTER_WHITE):
        return (
            f"{scan.name} has {outer_white:.0%} WM on its surface, where a brain has next to none. "
            f'The likely cause is a wrong contrast: it was taken as "{tissues.contrasts[0]}".'
        )
    return None
