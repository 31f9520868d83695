"""The voxel size to work with, and warnings about the header's."""

from collections.abc import Sequence

import numpy as np

from .._checks import ImageError
from .._messages import Message
from .._numerics.arrays import Array, Spacing
from .read import RawImage

# The unit is wrong if the field of view fits this range once multiplied or divided by 1000.
_HEAD_FIELD_MM = (100, 600)
_SAME_SIZE = 0.01


def _shown(sizes: Array) -> str:
    return " x ".join(f"{size:.4g}" for size in sizes) + " mm"


def _given_size(raw: RawImage, spacing: float | Sequence[float]) -> Spacing:
    ndim = len(raw.grid.shape)
    try:
        sizes = np.array([spacing] * ndim if np.isscalar(spacing) else spacing, float)
    except (TypeError, ValueError):
        sizes = np.array([])
    if sizes.shape not in ((ndim,), (3,)) or not (np.isfinite(sizes) & (sizes > 0)).all():
        raise ImageError(
            f"spacing must be {ndim} positive sizes in mm for {raw.name}; got {spacing!r}."
        )
    return (*sizes.tolist(), 1.0)[:3]


def choose_voxel_size(
    raw: RawImage, spacing: float | Sequence[float] | None
) -> tuple[Spacing, list[Message]]:
    """Return three sizes in mm, whose product is a voxel's volume, and any warnings."""
    if spacing is not None:
        return _given_size(raw, spacing), []
    sizes, lengths = np.array(raw.grid.voxel_size), np.array((*raw.grid.shape, 1)[:3])
    sizes[(sizes == 0) & (lengths == 1)] = 1
    if not (np.isfinite(sizes) & (sizes > 0)).all():
        raise ImageError(f"{raw.name} has voxel size {sizes.tolist()}. Correct its affine.")

    warnings = []
    qform = raw.grid.qform_voxel_size
    if qform is not None:
        volumes = qform[lengths > 1].prod(), sizes[lengths > 1].prod()
        same_volume = np.isclose(*volumes, rtol=_SAME_SIZE, atol=0)
        same_edges = np.allclose(qform, raw.grid.edge_lengths, rtol=_SAME_SIZE, atol=0)
        if not (same_volume or same_edges):
            warnings.append(
                Message("sform_scaled", scan=raw.name, sform=_shown(sizes), qform=_shown(qform))
            )
    field_of_view = (sizes * lengths)[lengths > 1].max(initial=0)
    for factor in (1e3, 1e-3):
        if _HEAD_FIELD_MM[0] <= factor * field_of_view <= _HEAD_FIELD_MM[1]:
            declared, used = _shown(sizes), _shown(factor * sizes)
            warnings.append(Message("wrong_unit", scan=raw.name, declared=declared, used=used))
            return tuple((factor * sizes).tolist()), warnings
    return tuple(sizes.tolist()), warnings
