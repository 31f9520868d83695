"""What goes through the steps: one person's images from one day."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._numerics.arrays import Array, lift_zeros
from .._numerics.space.resample import resample_image, resample_mask
from .._numerics.tissues.result import Tissues
from .grid import FROM_A_STEP, Grid, Image
from .limits import ImageError
from .load import load_scan
from .masks import read_lesions
from .read import Source, name_of
from .scan import Scan
from .visit import Visit

# Of the first image's brain. A further image on its grid that misses more is a partial one.
_STRAY_GAPS = 0.01
_MOST_LABELS = 10


@dataclass(frozen=True)
class Sample:
    """One scan per channel. A single image is the case of one channel."""

    scans: tuple[Scan, ...]
    # Per image that was given, its channel. An image that is given twice counts once.
    channels: tuple[int, ...] = (0,)
    is_visit: bool = False
    # The channel on whose grid a user's lesion mask lies, and that mask, uncropped.
    drawn: tuple[int, Array] | None = None
    intracranial_ml: float | None = None
    tissues: Tissues | None = None
    meaningless: str | None = None  # Why its volumes must stay out of a table.

    @property
    def first(self) -> Scan:
        return self.scans[0]

    @property
    def warnings(self) -> tuple[Warning, ...]:
        return tuple(warning for scan in self.scans for warning in scan.warnings)

    def with_first(self, scan: Scan) -> "Sample":
        return replace(self, scans=(scan, *self.scans[1:]))

    def warn(self, warning: str | Warning) -> "Sample":
        return self.with_first(self.first.warn(warning))

    def map(self, step: Callable[[Scan], Scan]) -> "Sample":
        return replace(self, scans=tuple(map(step, self.scans)))

    def drawn_on(self, scan: Scan) -> Array | None:
        """Return the user's lesion mask, cropped like one of the scans."""
        if self.drawn is None:
            return None
        owner, mask = self.scans[self.drawn[0]], self.drawn[1]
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
        """Keep of each head what pictures show: what lies near the same sample's brain."""
        pairs = zip(self.scans, brains.scans, strict=True)
        return replace(self, scans=tuple(head.around(brain) for head, brain in pairs))

    def placed(self) -> "Sample":
        """Require that each further image was aligned, or else cut it like the first."""
        first, *others = self.scans
        cut = (scan if scan.alignment is not None else _cut_like(scan, first) for scan in others)
        return replace(self, scans=(first, *cut))

    def hand_over(self) -> Image | Visit:
        """Return the scans as what came in, for the next step."""
        images = [scan.hand_over() for scan in self.scans]
        notes = getattr(images[0], "extra", {}).get(FROM_A_STEP, {})
        notes["intracranial_ml"] = self.intracranial_ml
        if not self.is_visit:
            return images[0]
        lesions = self.drawn and self.scans[self.drawn[0]].wrap(self.drawn[1].astype(np.uint8))
        return Visit(*(images[channel] for channel in self.channels), lesions=lesions)


def _cut_like(scan: Scan, first: Scan) -> Scan:
    if scan.grid is not first.grid:
        raise ImageError(
            f"{first.name} and {scan.name} are on different grids: the first has "
            f"{first.grid.describe()}, the second {scan.grid.describe()}. The preset "
            '"anatomical" aligns whole brains; otherwise resample one onto the other.'
        )
    brain = first.values != 0
    values = first.crop(scan.uncropped(scan.values)) * brain
    texture = None if scan.texture is None else first.crop(scan.uncropped(scan.texture)) * brain
    seen = np.count_nonzero(values) / np.count_nonzero(brain)
    if seen < 0.1:
        raise ImageError(
            f"{scan.name} covers only {seen:.0%} of the brain in {first.name}. Check the file."
        )
    if seen > 1 - _STRAY_GAPS:
        lift_zeros(values, brain)
    return replace(scan, values=values, texture=texture, box=first.box, masked=first.masked)


def _same_image(one: Scan, other: Scan) -> bool:
    one, other = one.unmasked or one, other.unmasked or other
    return (
        one.shares_voxels_with(other)
        and one.box == other.box
        and np.array_equal(one.values, other.values)
    )


def _is_labels(scan: Scan) -> bool:
    values = scan.values[::4]
    return bool(1 <= values.max() <= _MOST_LABELS and not (values % 1).any())


def _with_lesions(sample: Sample, source: Source, name: str) -> Sample:
    grids: list[tuple[Grid, str]] = [(scan.grid, scan.name) for scan in sample.scans]
    return replace(
        sample, drawn=read_lesions(source, name_of(source, f"the lesions of {name}"), grids)
    )


def load_sample(
    source: Source | Visit,
    name: str,
    *,
    mask: Source | None = None,
    spacing: float | Sequence[float] | None = None,
    pair: bool = False,
) -> Sample:
    """Read an image or a visit. `mask` and `spacing` are the first image's."""
    visit = source if isinstance(source, Visit) else Visit(source)
    scans, channels = [load_scan(visit.images[0], name, mask=mask, spacing=spacing, pair=pair)], [0]
    for number, image in enumerate(visit.images[1:], 2):
        scan = load_scan(image, f"image {number} of {name}", pair=pair, like=scans[0])
        if _is_labels(scan) and not _is_labels(scans[0]):
            raise ImageError(
                f"{scan.name} holds labels, and is no further scan of {scans[0].name}. Pass a "
                "truth as y, and a mask of lesions as Visit(image, lesions=mask) or with --lesions."
            )
        twins = [channel for channel, known in enumerate(scans) if _same_image(scan, known)]
        channels.append(twins[0] if twins else len(scans))
        scans += [] if twins else [scan]
    # Sums over the channels are then the same to the bit, in whatever order they were given.
    order = [
        0,
        *sorted(range(1, len(scans)), key=lambda n: float(scans[n].values.sum(dtype=float))),
    ]
    notes = getattr(visit.images[0], "extra", {}).get(FROM_A_STEP, {})
    sample = Sample(
        tuple(scans[n] for n in order),
        tuple(map(order.index, channels)),
        isinstance(source, Visit),
        intracranial_ml=notes.get("intracranial_ml"),
    )
    return sample if visit.lesions is None else _with_lesions(sample, visit.lesions, name)
