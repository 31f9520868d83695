"""A collection of images: the X and y of the estimators and metrics."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._numerics.arrays import Array
from .read import Source, is_empty_path, is_single_file_or_image
from .visit import Visit

#: An array (n_images, *spatial), or a list, a Series or a table of images, paths or visits.
Images = Array | Iterable[Source | Visit]
#: An array for an array, and otherwise a list.
Results = Array | list[Any]


@dataclass(frozen=True)
class Collection:
    """The images of an argument, still unread."""

    sources: list[Any]
    argument: str
    stacked: bool  # They came as one array, and results go back as one.

    def named(self) -> list[tuple[Any, str]]:
        return [(source, f"{self.argument}[{i}]") for i, source in enumerate(self.sources)]


def _is_table(array: Array) -> bool:
    return array.ndim == 2 and array.dtype.kind in "OU"


def _is_blank(cell: object) -> bool:
    is_nan = isinstance(cell, float) and np.isnan(cell)
    return cell is None or is_nan or is_empty_path(cell) or type(cell).__name__ == "NAType"


def _rows(table: Array, argument: str) -> list[Source | Visit]:
    """Take each row as an image, or as a visit of the images that it has."""
    if table.shape[1] == 1:
        return list(table[:, 0])
    for number, row in enumerate(table):
        usable = (is_single_file_or_image(cell) or _is_blank(cell) for cell in row)
        if argument != "X" or _is_blank(row[0]) or not all(usable):
            raise ValueError(
                f"{argument} is a table of {table.shape[1]} columns, and its row {number} is no "
                "visit. Pass the column with the paths, or for X one column per contrast."
            )
    return [Visit(*(cell for cell in row if not _is_blank(cell))) for row in table]


def as_collection(images: Images, argument: str) -> Collection:
    """Split `images` along its first axis, which always counts images."""
    expected = f"{argument} must be an array (n_images, *spatial) or a list of images or paths"
    if is_single_file_or_image(images) or isinstance(images, Visit):
        shown = repr(images) if isinstance(images, str) else f"one {type(images).__name__}"
        raise ValueError(f"{expected}; got {shown}. For one image, pass [image].")
    if hasattr(images, "columns") or (isinstance(images, np.ndarray) and _is_table(images)):
        images = _rows(np.asarray(images), argument)
    if not isinstance(images, Iterable) or isinstance(images, Mapping | set | bytes):
        raise ValueError(f"{expected}; got {images!r:.80}.")
    stacked = isinstance(images, np.ndarray) and (images.dtype.kind not in "OU" or not images.ndim)
    if isinstance(images, np.ndarray) and stacked and images.ndim < 3:
        raise ValueError(
            f"{expected}; got a bare {images.ndim}D array of shape {images.shape}. The first axis "
            "counts images: for one image, pass [image] or image[None]."
        )
    sources = list(images)
    if not sources:
        raise ValueError(f"{expected}; got no images.")
    return Collection(sources, argument, stacked)


def check_same_length(first: Collection, second: Collection) -> None:
    """Require one image in `second` for each in `first`."""
    if len(first.sources) != len(second.sources):
        raise ValueError(
            f"{first.argument} has {len(first.sources)} images but {second.argument} has "
            f"{len(second.sources)}. Pass one label image for each."
        )
