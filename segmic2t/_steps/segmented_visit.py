"""Keep what the measurement of change needs of a finished visit, in little memory."""

from dataclasses import dataclass, replace
from math import ceil
from typing import Any, cast

import numpy as np
from nibabel.affines import from_matvec, voxel_sizes

from .._names import WM
from .._numerics.arrays import Array, bounding_box
from .._numerics.space.frame import Frame
from .._numerics.space.resample import blurred, cell_means
from .._numerics.space.rigid import CoarseHead
from .._numerics.visits.images import VisitImage
from .._types.packed import Packed
from .._types.result import Result
from .._types.sample import Sample
from .._types.scan import Raw, Scan
from .comparability import Protocol
from .lesion_course import LesionVisit

# In voxels of 2 mm: the margin around the head, and how far the bias field is extrapolated.
_MARGIN, _FIELD_SIGMA = 4, 2.0
_NEAR_MM = 6  # The margin that is kept around the brain.


def _head(source: Sample, result: Result) -> Scan:
    """Return the raw scan near its brain, with the skull even if a user's mask has removed it."""
    scan = source.first
    return scan.unmasked.around(result.scan) if isinstance(scan, Raw) and scan.unmasked else scan


def _image(head: Scan, result: Result, frame: Frame) -> VisitImage:
    """Correct the raw head for the bias field. Denoising would blur the noisier visit more."""
    tissues = result.tissues
    assert tissues.structures is not None and tissues.lesions is not None

    def on_head(cropped: Array) -> Array:
        return head.crop(result.scan.uncropped(cropped)).copy()

    field = on_head(result.fit.field)
    fractions = np.array([on_head((255 * one + 0.5).astype(np.uint8)) for one in tissues.fractions])
    sums = blurred(np.stack([frame.reduce(field), frame.reduce(field != 0)]), _FIELD_SIGMA) + 1e-6
    values = head.values / frame.enlarge(sums[:1] / sums[1:])[0]
    values /= np.median(values[on_head(tissues.labels) == WM][::7])
    structures, lesions = on_head(tissues.structures.labels), on_head(tissues.lesions)
    return VisitImage(values.astype(np.float32), head.affine, fractions, structures, lesions)


def _near_brain(image: VisitImage) -> VisitImage:
    """Crop away the skull, which the registration of the brain does not read."""
    tight, reaches = bounding_box(image.structures > 0), _NEAR_MM / voxel_sizes(image.affine)
    assert tight is not None
    box = tuple(
        slice(max(part.start - ceil(reach), 0), part.stop + ceil(reach))
        for part, reach in zip(tight, reaches, strict=True)
    )
    return VisitImage(
        image.values[box].copy(),
        image.affine @ from_matvec(np.eye(3), [part.start for part in box]),
        image.fractions[:, *box].copy(),
        image.structures[box].copy(),
        image.lesions[box].copy(),
    )


def _coarse_head(image: VisitImage, frame: Frame) -> CoarseHead:
    tissues = cell_means(np.array([frame.reduce(one) for one in image.fractions])) / 255
    scanned = cell_means(frame.reduce(np.ones_like(image.values)))
    maps, body = np.array([*blurred(tissues, 1.0), scanned]), tissues.sum(axis=0) > 0.5
    return CoarseHead(image.affine @ frame.to_image, frame.reduce(image.values), maps, body)


class _PackedImage:
    """Stands in for a `VisitImage`, and decompresses only the map that is read."""

    def __init__(self, image: VisitImage) -> None:
        self._maps = {name: Packed(values) for name, values in vars(image).items()}

    def __getattr__(self, name: str) -> Any:
        return self._maps[name].open()


@dataclass(frozen=True)
class SegmentedVisit:
    """A visit that was segmented as a single scan."""

    source: Packed[Sample]  # The raw head, for the pictures.
    result: Packed[Result]
    image: VisitImage
    coarse_head: CoarseHead
    protocol: Protocol
    tissues_ml: Array
    structures_ml: Array
    intracranial_ml: float | None
    cut: tuple[str, ...]
    lesions: LesionVisit

    @classmethod
    def of(cls, source: Sample, result: Result, keep_heads: bool) -> "SegmentedVisit":
        head = _head(source, result)
        assert head.grid.orientation is not None and result.structures_ml is not None
        frame = Frame.over(head.values.shape, head.spacing, head.grid.orientation)
        frame = frame.part(tuple(slice(-_MARGIN, length + _MARGIN) for length in frame.shape))
        image, packed = _image(head, result, frame), Packed(result)
        return cls(
            Packed(source if keep_heads else replace(source, scans=(), given_lesions=None)),
            packed,
            cast(VisitImage, _PackedImage(_near_brain(image))),
            _coarse_head(image, frame),
            Protocol.of(result),
            np.array(list(result.volumes_ml.values())),
            np.array(list(result.structures_ml.values())),
            result.intracranial_ml,
            result.tissues.cut,
            LesionVisit.of(result, packed),
        )

    @property
    def rank(self) -> tuple[bool, float, float]:
        """A sort key that puts uncut, fine scans first, and breaks ties by the image itself."""
        size = round(self.protocol.voxel_size[-1], 2)
        return bool(self.cut), size, float(self.coarse_head.image.sum(dtype=float))
