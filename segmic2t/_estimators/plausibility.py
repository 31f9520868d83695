"""Warnings on scans and results that cannot be a brain's."""

from dataclasses import replace

from .._io.scan import Scan
from .._numerics.head import looks_like_head


def warn_if_whole_head(scan: Scan) -> Scan:
    """Note a warning if the image seems to hold more than a brain."""
    checked, scan = scan.head_checked, replace(scan, head_checked=True)
    if checked or not looks_like_head(scan.values, scan.spacing):
        return scan
    return scan.warn(
        f"{scan.name} looks like a whole head, so air, skull and scalp get tissue "
        "labels and the result is wrong. A brain mask is needed: make one with "
        "SynthStrip, HD-BET or FSL BET, and pass it as the mask or zero the image "
        "outside it."
    )
