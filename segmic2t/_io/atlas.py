"""Read an atlas in MNI space, and the names of its regions."""

import os
from collections import Counter
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from .._checks import ImageError
from .._names import CEREBRAL_CORTEX, CSF, GM, STRUCTURES
from .._numerics.arrays import Array
from .._numerics.mni.model import BOX, BOX_AFFINE, NAME
from .._numerics.mni.template_structures import template_structures
from .._numerics.space.resample import apply_matrix, indices_in, nearest
from .formats import split_ending
from .read import RawImage, Source, read_image, whole_numbers
from .user_table import TableError, UserTable

# A label belongs to a hemisphere that holds this share of its voxels. Those within this distance
# of the midline are not counted, because the regions of one side often spill over it.
_MIN_SIDE_SHARE, _MIDLINE_MM = 0.1, 2.5
# A cortical region is at least this share cortex in the template. Many atlases include the WM
# beneath the cortex, so the first limit is low. In an atlas of tracts or nuclei, use the second.
_CORTEX_SHARE, _CORTEX_SHARE_IN_DEEP_ATLAS = 0.2, 0.5
# A region whose GM is at least this share cortex, and this share something else, counts as both.
_MIXED_SHARE = 0.3


@dataclass(frozen=True)
class Atlas:
    """A label image whose regions are numbered from 1 without gaps, with 0 for the background."""

    name: str
    regions: Array
    affine: Array
    numbers: Array  # The file's own label of the background and of each region.
    sides: Array  # Of shape (2, regions + 1): whether each lies on the left, and on the right.
    in_cortex: Array  # Whether each is a region of the cortex.
    beyond_cortex: Array  # Whether each holds anything else. A parahippocampal region may be both.
    names: tuple[str, ...]  # Of the regions.


def read_label_volume(source: Source, name: str) -> RawImage:
    """Read whole numbers, which may be negative. NaN and infinity are background."""
    raw = read_image(source, name, labels=True)
    values = whole_numbers(replace(raw, values=np.nan_to_num(raw.values, posinf=0, neginf=0)))
    low, high = int(values.min()), int(values.max())
    if max(-low, high) >= 2**31:
        raise ImageError(f"{raw.name} holds values from {low:g} to {high:g}, not labels.")
    if low >= 0 and high < 2**8:
        return replace(raw, values=values.astype(np.uint8))
    return replace(raw, values=values.astype(np.int16 if max(-low, high) < 2**15 else np.int32))


def names_file(source: Source) -> Path | None:
    """Return the table of region names beside an atlas's file, if there is one."""
    if not isinstance(source, str | os.PathLike):
        return None
    path = Path(source).expanduser()
    table = path.with_name(f"{split_ending(path)[0]}.tsv")
    return table if table.is_file() else None


def _names(path: Path | None, numbers: list[int]) -> tuple[str, ...]:
    listed: dict[float, str | None] = {}
    if path is not None:
        table = UserTable(path, "index")
        if (column := table.first("name", "label")) is None:
            raise TableError(f"{path} has no column name. It needs the columns index and name.")
        for row in table.rows:
            if (index := row.number("index")) is None or index % 1 or index in listed:
                raise row.error("index", "is not a label of its own. Give each label one row.")
            listed[index] = row.text(column)
        if unlisted := [number for number in numbers if number not in listed]:
            shifted = all(number - 1 in listed for number in numbers)
            hint = " It seems to count from 0: if so, add 1 to every index." if shifted else ""
            raise TableError(
                f"{path} has no row for {len(unlisted)} of the atlas's labels, such as "
                f"{unlisted[0]}. Its column index must hold the values in the image.{hint}"
            )
    names = [listed.get(number) or f"region_{number}" for number in numbers]
    counts = Counter(names)
    pairs = zip(names, numbers, strict=True)
    return tuple(name if counts[name] == 1 else f"{name}_{number}" for name, number in pairs)


def _kinds(regions: Array, points: Array) -> tuple[Array, Array]:
    """Say which regions lie in and beyond the cortex, from the mm of their voxels.

    The template decides, so that a region means the same in every scan.
    """
    labels, affine = template_structures()
    found = nearest(labels, apply_matrix(np.linalg.inv(affine), points))
    cortex, grey, tissue = (
        np.bincount(regions, np.isin(found, numbers))
        for numbers in (
            CEREBRAL_CORTEX,
            [s.number for s in STRUCTURES if s.tissues[0] == GM],
            [s.number for s in STRUCTURES if s.tissues[0] != CSF],
        )
    )
    is_deep = cortex.sum() < _MIXED_SHARE * tissue.sum()
    least = _CORTEX_SHARE_IN_DEEP_ATLAS if is_deep else _CORTEX_SHARE
    in_cortex = (cortex > _MIXED_SHARE * grey) & (cortex > least * tissue)
    return in_cortex, ~in_cortex | (grey - cortex > _MIXED_SHARE * grey)


def read_atlas(source: Source) -> Atlas:
    """Read and check an atlas. A BIDS-style .tsv beside its file names the regions."""
    raw = read_label_volume(source, "the atlas")
    if not raw.grid.oriented or raw.values.ndim < 3:
        raise ImageError(
            f"{raw.name} is not a 3D image with an orientation. Pass a label image in the space "
            f"{NAME}, as a NIfTI file or a nibabel image."
        )
    if not (labelled := raw.values != 0).any():
        raise ImageError(f"{raw.name} is empty. Pass a label image, with 0 as background.")
    points = apply_matrix(raw.grid.affine_mm, indices_in(labelled))
    cells = apply_matrix(np.linalg.inv(BOX_AFFINE), points).T
    if ((cells >= 0) & (cells < [part.stop - part.start for part in BOX])).all(1).mean() < 0.5:
        raise ImageError(
            f"According to its header, {raw.name} lies mostly outside the template's brain. Pass "
            f"an atlas in the space {NAME}."
        )
    numbers, places = np.unique(raw.values[labelled], return_inverse=True)
    regions = np.zeros(labelled.shape, np.min_scalar_type(len(numbers)))
    regions[labelled] = places + 1
    counts = np.array([np.bincount(places + 1, sign * points[0] > _MIDLINE_MM) for sign in (-1, 1)])
    return Atlas(
        raw.name,
        regions,
        raw.grid.affine_mm,
        np.insert(numbers, 0, 0),
        counts >= _MIN_SIDE_SHARE * counts.sum(axis=0),
        *_kinds(places + 1, points),
        _names(names_file(source), numbers.tolist()),
    )
