"""Turn an array, a nibabel image or a path into voxels and their grid."""

import errno
import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import nibabel as nib
import numpy as np
from nibabel.spatialimages import SpatialImage

from .._checks import ImageError
from .._numerics.arrays import Array, Spacing
from .._types.grid import Grid, Image, conform, nibabel_grid, plain_file_grid
from .dicom.convert import read_series
from .dicom.series import Series, holds_dicom, only_series
from .formats import (
    PLAIN_ENDINGS,
    VOLUME_ENDINGS,
    as_nifti,
    is_foreign_image,
    partner_file,
    real_values,
    spatial_shape,
    split_ending,
)
from .nrrd_file import is_segmentation, read_nrrd

try:
    from isal import igzip as gzip  # It is twice as fast.
except ImportError:
    import gzip  # type: ignore[no-redef]

Source = Image | str | os.PathLike[str] | Series


@dataclass(frozen=True)
class RawImage:
    """Real voxel values as stored, which may be the caller's own array."""

    values: Array
    grid: Grid
    name: str

    def on_grid(self, grid: Grid, owner: str) -> "RawImage":
        """Return these voxels as those of `grid`, which is the image `owner`'s."""
        if self.values.ndim > len(self.grid.shape):  # A cartoon and its texture.
            both = [conform(self.values[..., n], self.grid, self.name, grid, owner) for n in (0, 1)]
            return RawImage(np.stack(both, axis=-1), grid, self.name)
        return RawImage(conform(self.values, self.grid, self.name, grid, owner), grid, self.name)


def is_single_file_or_image(source: object) -> bool:
    """Say whether `source` is a path or an image object."""
    return isinstance(source, str | os.PathLike | SpatialImage) or is_foreign_image(source)


def is_empty_path(source: object) -> bool:
    """Say whether `source` is a blank text, which pathlib would take for the current folder."""
    return isinstance(source, str) and not source.strip()


def name_of(source: Source, fallback: str) -> str:
    """Return the file's name if there is one."""
    if isinstance(source, str | os.PathLike | Series):
        return fallback if is_empty_path(source) else str(source)
    return (source.get_filename() if isinstance(source, SpatialImage) else None) or fallback


@contextmanager
def _reading(name: str) -> Iterator[None]:
    try:
        yield
    except (ImageError, PermissionError, MemoryError):
        raise
    except ImportError as error:
        raise ImageError(f"{name} needs a package to be read: pip install {error.name}") from error
    except Exception as error:  # Each format's reader fails in ways of its own.
        cause = " ".join(str(error).split()) or type(error).__name__
        raise ImageError(
            f"{name} cannot be read; it may be truncated or corrupt ({cause}). "
            "Copy or convert it again."
        ) from error


def check_path(path: Path) -> None:
    """Refuse a path that leads nowhere, or to a file in a format that is not read."""
    try:
        path.stat()
    except OSError as error:
        if error.errno == errno.ELOOP:
            cause = "is a link that leads back to itself. Point it at the image."
        elif not isinstance(error, FileNotFoundError | NotADirectoryError):
            cause = f"cannot be opened ({error.strerror}). Check the path and its permissions."
        elif path.is_symlink():
            cause = (
                "is a link to a file that is not there. In a DataLad data set, fetch it with "
                "datalad get."
            )
        else:
            cause = "does not exist. Check the path."
        raise FileNotFoundError(f"{path} {cause}") from None
    if not (split_ending(path)[1] or holds_dicom(path)):
        endings = " ".join(VOLUME_ENDINGS + PLAIN_ENDINGS)
        raise ImageError(f"{path} has an unknown ending. Convert it to one of: {endings}")


def _load_volume(path: Path, ending: str, name: str) -> Any:
    if ending in (".nrrd", ".nhdr"):
        return read_nrrd(path, name)
    if ending.startswith(".nii") and not path.name.endswith(ending):
        # nibabel rewrites an ending in mixed case, and then misses the file.
        with nib.openers.ImageOpener(str(path)) as stream:
            second = nib.Nifti2Header.may_contain_header(stream.read(540))
        kind = nib.Nifti2Image if second else nib.Nifti1Image
        return kind.from_file_map({"image": nib.FileHolder(str(path))}, mmap=False)
    return nib.load(path, mmap=False)


def _voxels(image: Any) -> Array:
    values = np.asarray(image.dataobj)
    slope, intercept = getattr(image.dataobj, "slope", 1), getattr(image.dataobj, "inter", 0)
    if intercept and image.dataobj.dtype.kind in "iu":
        # Scaled integers may have no exact zero; the step nearest to it is the background.
        values[np.abs(values) <= abs(slope) / 2] = 0
    elif isinstance(image, nib.Minc1Image) and values.dtype.kind == "f":
        _zero_each_slices_background(values)
    return values


def _read_to_end(stream: Any) -> None:
    while stream.read(1 << 20):
        pass


def _checked_voxels(image: Any, path: Path, ending: str) -> Array:
    """Read a file's voxels. nibabel stops before gzip's checksum, so damage could pass unseen."""
    if ending == ".nii.gz":  # The usual format is decompressed only once.
        with gzip.open(path) as stream:
            holder = nib.FileHolder(fileobj=stream)
            values = _voxels(type(image).from_file_map({"image": holder}, mmap=False))
            _read_to_end(stream)
        return values
    for file in (path, partner_file(path)):
        if file and file.name.lower().endswith((".gz", ".mgz")):
            with gzip.open(file) as stream:
                _read_to_end(stream)
    return _voxels(image)


def _zero_each_slices_background(values: Array) -> None:
    """Set each slice's value nearest to zero to 0, as MINC scales the slices separately."""
    widest_step = np.ptp(values) / 255
    for plane in values:
        nearest = plane.flat[np.abs(plane).argmin()]
        if abs(nearest) <= widest_step:
            plane[plane == nearest] = 0


def _read_plain_file(
    path: Path, ending: str, name: str, pair: bool, labels: bool
) -> tuple[Array, Spacing | None]:
    if ending == ".npy":
        mapped = np.load(path, mmap_mode="r", allow_pickle=False)
        spatial_shape(mapped.shape, name, pair)
        return np.array(mapped), None
    if ending == ".png":
        from .pictures import read_png

        return read_png(path, name, labels), None
    from .pictures import read_tiff

    return read_tiff(path, name, labels)


def _read_file(path: Path, name: str, pair: bool, labels: bool) -> tuple[Array, Grid]:
    check_path(path)
    ending = split_ending(path)[1]
    with _reading(name):
        if ending in PLAIN_ENDINGS:
            values, sizes = _read_plain_file(path, ending, name, pair, labels)
            shape = spatial_shape(values.shape, name, pair)
            return values, plain_file_grid(shape, ending == ".npy", sizes)
        image = _load_volume(path, ending, name)
        grid = nibabel_grid(image, spatial_shape(image.shape, name, pair))
        return _checked_voxels(image, path, ending), grid


def _as_array(source: Array, name: str) -> Array:
    if isinstance(source, np.ma.MaskedArray):
        return source.filled(0)
    try:
        return np.asarray(source)
    except ValueError as error:
        raise ImageError(f"{name} is ragged. Pass an array, a nibabel image or a path.") from error


def read_image(source: Source, name: str, *, pair: bool = False, labels: bool = False) -> RawImage:
    """Read a 2D or 3D image, or with `pair` a cartoon and texture on a last axis.

    `name` stands for the image in errors, unless it has a file name.
    """
    if is_empty_path(source):
        raise ImageError(f"{name} is an empty string. Pass the path of an image.")
    name = name_of(source, name)
    if is_foreign_image(source):
        source = as_nifti(source, name)
    if isinstance(source, str | os.PathLike) and holds_dicom(path := Path(source).expanduser()):
        source = only_series(path)
    if isinstance(source, Series):
        with _reading(name):
            source = read_series(source)
    if not isinstance(source, str | os.PathLike | SpatialImage):
        values = _as_array(source, name)
        grid = Grid(spatial_shape(values.shape, name, pair), is_array=True)
    elif isinstance(source, SpatialImage):
        shape = spatial_shape(source.shape, name, pair)
        with _reading(name):
            grid, values = nibabel_grid(source, shape), _voxels(source)
    else:
        values, grid = _read_file(Path(source).expanduser(), name, pair, labels)
    values = real_values(values, name).reshape(grid.shape + ((2,) if pair else ()))
    return RawImage(values, grid, name)


def read_segments(source: Source) -> RawImage | None:
    """Read a segmentation of 3D Slicer's with its layers merged, or return None for all else."""
    if not isinstance(source, str | os.PathLike):
        return None
    if not is_segmentation(path := Path(source).expanduser()):
        return None
    with _reading(name := str(source)):
        image = read_nrrd(path, name, layers=True)
    return RawImage(np.asarray(image.dataobj), nibabel_grid(image, image.shape), name)


def whole_numbers(raw: RawImage) -> Array:
    """Return an image's labels, rounding values such as 2.00007."""
    values = raw.values
    if values.dtype.kind == "f":
        values = np.rint(values)
        with np.errstate(invalid="ignore"):
            wrong = ~(np.abs(raw.values - values) < 0.02)
        if wrong.any():
            raise ImageError(
                f"{raw.name} holds {raw.values[wrong][0]:g}, which is not a label. Pass whole "
                "numbers: turn fractions into labels, and resample by nearest neighbour."
            )
    return values


def read_labels(source: Source, name: str) -> RawImage:
    """Read a label image as integers."""
    values = whole_numbers(raw := read_image(source, name, labels=True))
    low, high = values.min(), values.max()
    if low < 0 or high > 2**31:
        raise ImageError(
            f"{raw.name} holds the label {low if low < 0 else high:g}. "
            "Number the tissues from 1, with 0 for background."
        )
    return RawImage(values.astype(np.min_scalar_type(int(high)), copy=False), raw.grid, raw.name)
