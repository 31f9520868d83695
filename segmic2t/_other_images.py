"""Transfer a scan's labels to another image of the same person, such as PET, ASL or EPI."""

import numpy as np

from ._checks import ImageError
from ._io.atlas import read_label_volume
from ._io.read import Source
from ._io.series_mean import read_mean
from ._measures.parcels import parcel_labels
from ._measures.template import frame_of
from ._messages import Message
from ._names import CSF, GM, STRUCTURES, WM, Part
from ._numerics.arrays import Array
from ._numerics.blocks import for_slabs
from ._numerics.space.resample import apply_matrix, nearest
from ._numerics.space.tissue_alignment import MARGIN, align_to_tissues
from ._numerics.threads import serial_blas
from ._types.grid import Image
from ._types.result import Result

# These get their own intensity in the model, because they stand out with many tracers.
_DISTINCT_STRUCTURES = (
    (CSF, [s.number for s in STRUCTURES if s.kind.part == Part.VENTRICLES]),
    (GM, [s.number for s in STRUCTURES if s.kind.name in ("Caudate", "Putamen")]),
    (GM, [s.number for s in STRUCTURES if s.kind.name == "Thalamus"]),
    (GM, [s.number for s in STRUCTURES if s.region == "cerebellum"]),
)


def _tissue_maps(result: Result) -> tuple[Array, Array]:
    """Return maps of 2 mm that divide the brain into tissues, and their affine."""
    frame, tissues = frame_of(result), result.tissues
    frame = frame.part(tuple(slice(-MARGIN, length + MARGIN) for length in frame.shape))
    maps = [frame.reduce(tissues.fractions[tissue - 1]) for tissue in (CSF, GM, WM)]
    if tissues.structures is not None:
        for tissue, numbers in _DISTINCT_STRUCTURES:
            inside = np.isin(np.arange(256), numbers)[tissues.structures.labels]
            maps.append(frame.reduce(tissues.fractions[tissue - 1] * inside))
            maps[tissue - 1] -= maps[-1]
    return np.array(maps), result.scan.affine @ frame.to_image


def _label_volume(result: Result, labels: Source | None) -> tuple[Array, Array]:
    """Return the labels to carry, and the affine from their indices to the scan's world."""
    scan = result.scan
    if labels is None:
        if result.tissues.structures is None:
            raise ValueError(
                f"{scan.name} was segmented without anatomy, so it has no parcels. Pass the labels "
                "to transfer, as in labels_on(image, result.labels)."
            )
        return parcel_labels(result), scan.affine
    raw = read_label_volume(labels, "labels")
    raw = raw.on_grid(scan.grid, scan.name)
    return np.ascontiguousarray(raw.values), scan.grid_affine


def labels_on(result: Result, image: Source, labels: Source | None) -> tuple[Image, list[Message]]:
    """Return the labels on the grid of `image`, and any warning about its alignment."""
    scan = result.scan
    if not scan.is_volume or scan.grid.orientation is None:
        raise ImageError(
            f"{scan.name} is not a 3D image with an orientation, so nothing can be aligned with "
            "it. Segment a whole brain from a NIfTI file or a nibabel image."
        )
    other = read_mean(image, "the image")
    if not other.grid.oriented or other.values.ndim < 3 or min(other.values.shape) < 4:
        raise ImageError(
            f"{other.name} is not a 3D image with an orientation, so it cannot be aligned. Pass "
            "a 3D or 4D NIfTI file or nibabel image of at least four slices, with a qform or sform."
        )
    if not np.ptp(other.values):
        raise ImageError(f"{other.name} is blank, or its mean over time is. Check the file.")
    volume, affine = _label_volume(result, labels)
    with serial_blas():
        to_scan, fits = align_to_tissues(*_tissue_maps(result), other.values, other.grid.affine_mm)
    to_labels = np.linalg.solve(affine, to_scan @ other.grid.affine_mm)
    found = np.zeros(other.grid.shape, volume.dtype)

    def run(rows: slice) -> None:
        points = np.indices(found[rows].shape, np.float32).reshape(3, -1)
        points[0] += rows.start
        found[rows] = nearest(volume, apply_matrix(to_labels, points)).reshape(found[rows].shape)

    for_slabs(run, found.shape)
    warning = Message("poor_image_alignment", image=other.name, scan=scan.name)
    return other.grid.wrap(found), [] if fits else [warning]
