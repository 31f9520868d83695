"""`Sample`, which the steps pass on: the images of one visit."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from .._checks import ImageError
from .._messages import Message
from .._numerics.arrays import Array, lift_zeros
from .._numerics.space.resample import resample_image, resample_mask
from .scan import Decomposed, Scan

# A further image that misses more than this share of the first one's brain has partial coverage.
_MAX_MISSING = 0.01


@dataclass(frozen=True)
class Head:
    """What the extractor has measured. The later steps work without it too."""

    intracranial_ml: float | None  # None without a skull.
    contrasts: tuple[str, ...]  # Per channel.
    ghosts: float  # Their brightness in the air, relative to tissue.
    may_have_lesions: bool = True  # If not, the corrector need not look for any.


@dataclass(frozen=True)
class Sample:
    """One scan per channel. A single image is the case of one channel."""

    scans: tuple[Scan, ...]
    # Per image that was given, its channel. An image that is given twice counts once.
    channels: tuple[int, ...] = (0,)
    is_visit: bool = False
    # The channel on whose grid a user's lesion mask lies, and that mask, uncropped.
    given_lesions: tuple[int, Array] | None = None
    # Warnings are collected here, because a worker process cannot issue them in its parent.
    warnings: tuple[Message, ...] = ()
    head: Head | None = None  # Set by the extractor.
    no_volumes: Message | None = None  # If set, the reason why no measure is valid.

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "drawn" in state:  # As releases 0.3.0 and 0.4.0 stored it.
            state["given_lesions"] = state.pop("drawn")
        vars(self).update(state)

    @property
    def first(self) -> Scan:
        return self.scans[0]

    def with_first(self, scan: Scan) -> Self:
        return replace(self, scans=(scan, *self.scans[1:]))

    def warn(self, *warnings: Message | str | Warning | None) -> Self:
        """Return the sample with these warnings, each once. None stands for no warning."""
        messages = (Message.of(one) for one in (*self.warnings, *warnings) if one)
        return replace(self, warnings=tuple(dict.fromkeys(messages)))

    def map(self, step: Callable[[Scan], Scan]) -> Self:
        return replace(self, scans=tuple(map(step, self.scans)))

    def given_lesions_on(self, scan: Scan) -> Array | None:
        """Return the user's lesion mask, cropped like one of the scans."""
        if self.given_lesions is None:
            return None
        owner, mask = self.scans[self.given_lesions[0]], self.given_lesions[1]
        if scan.shares_voxels_with(owner):
            return scan.crop(mask)
        return resample_mask(mask, owner.grid_affine, scan.affine, scan.values.shape)

    def on_first(self, scan: Scan, values: Array) -> Array:
        """Return a map of one of the scans on the first one's brain, with zero where unknown."""
        first = self.first
        if scan is first:
            return values
        if scan.shares_voxels_with(first):
            return first.crop(scan.uncropped(values)) * (first.values != 0)
        return resample_image(values, scan.affine, first.affine, first.values != 0)

    def around(self, brains: "Sample") -> "Sample":
        """Crop each head to the surroundings of its brain, which is all that pictures show."""
        pairs = zip(self.scans, brains.scans, strict=True)
        return replace(self, scans=tuple(head.around(brain) for head, brain in pairs))

    def aligned(self) -> "Sample":
        """Return the sample with each further image either aligned, or masked like the first."""
        first, *others = self.scans
        cut = (scan if _is_aligned(scan, first) else _masked_like(scan, first) for scan in others)
        return replace(self, scans=(first, *cut))


def _is_aligned(scan: Scan, first: Scan) -> bool:
    """Say whether a scan was registered to the first, or already lies inside its brain mask."""
    if scan.alignment is not None or scan.grid is first.grid:
        return scan.alignment is not None
    if not all(one.is_volume and one.grid.oriented for one in (scan, first)):
        return False
    inside = resample_mask(first.values != 0, first.affine, scan.affine, scan.values.shape)
    return bool(np.mean(inside[scan.values != 0]) > 1 - _MAX_MISSING / 2)


def _masked_like(scan: Scan, first: Scan) -> Scan:
    if scan.grid is not first.grid:
        raise ImageError(
            f"{first.name} and {scan.name} are on different grids: the first has "
            f"{first.grid.describe()}, the second {scan.grid.describe()}. The preset "
            '"anatomical" aligns whole brains; otherwise resample one onto the other.'
        )
    brain = first.values != 0
    values = first.crop(scan.uncropped(scan.values)) * brain
    seen = np.count_nonzero(values) / np.count_nonzero(brain)
    if seen < 0.1:
        raise ImageError(
            f"{scan.name} covers only {seen:.0%} of the brain in {first.name}. Check the file."
        )
    if seen > 1 - _MAX_MISSING:
        lift_zeros(values, brain)
    if isinstance(scan, Decomposed):
        scan = replace(scan, texture=first.crop(scan.uncropped(scan.texture)) * brain)
    return replace(scan, values=values, box=first.box)
