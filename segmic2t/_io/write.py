"""Write results, byte for byte the same in every run, and make them appear whole."""

import io
import os
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from .._numerics.arrays import Array
from .._types.packed import zlib
from .._types.scan import Scan

_GZIP = 31  # zlib's code for a gzip header, which it leaves without a name or a time.
_PLANES_AT_ONCE = 4


def _nifti_pieces(cropped: Array, scan: Scan) -> Iterator[bytes | memoryview]:
    """Yield a NIfTI file in pieces, so that the whole grid is never in memory."""
    image = scan.grid.wrap(np.broadcast_to(cropped.dtype.type(0), scan.grid.shape))
    assert not isinstance(image, np.ndarray)
    header: Any = image.header
    stream = io.BytesIO()
    header.set_slope_inter(1, 0)
    header.write_to(stream)
    yield stream.getvalue().ljust(header.get_data_offset(), b"\0")

    *box, last = scan.box
    planes = cropped.reshape(scan.box_shape)
    for start in range(0, scan.grid.shape[-1], _PLANES_AT_ONCE):
        stop = min(start + _PLANES_AT_ONCE, scan.grid.shape[-1])
        slab = np.zeros((*scan.grid.shape[:-1], stop - start), cropped.dtype, order="F")
        low, high = max(start, last.start), min(stop, last.stop)
        if low < high:
            slab[*box, low - start : high - start] = planes[
                ..., low - last.start : high - last.start
            ]
        yield slab.ravel("F").data


def _write_packed(pieces: Iterable[bytes | memoryview], path: Path) -> None:
    packer = zlib.compressobj(1, wbits=_GZIP)
    with path.open("wb") as file:
        file.writelines(map(packer.compress, pieces))
        file.write(packer.flush())


def write_image(image: Any, path: Path) -> None:
    """Write a nibabel image as .nii.gz."""
    content = memoryview(image.to_bytes())
    _write_packed((content[start : start + 2**20] for start in range(0, len(content), 2**20)), path)


def write_map(cropped: Array, scan: Scan, final_name: str, path: Path) -> None:
    """Write a map on the input's grid to `path`, in the format that `final_name` ends in."""
    if final_name.endswith(".nii.gz"):
        return _write_packed(_nifti_pieces(cropped, scan), path)
    with path.open("wb") as file:
        values = scan.uncropped(cropped)
        if final_name.endswith(".npy"):
            np.save(file, values)
        elif final_name.endswith(".png"):
            import PIL.Image

            PIL.Image.fromarray(values).save(file, "png")
        else:
            import tifffile

            tifffile.imwrite(file, values, photometric="minisblack")


def itk_transform(matrix: Array) -> str:
    """Return ITK's text file for a 4 x 4 matrix from the fixed image's mm to the moving one's."""
    flip = np.diag([-1, -1, 1, 1])  # ITK's world axes run left and backwards.
    matrix = flip @ matrix @ flip
    numbers = " ".join(f"{number:z.9f}" for number in (*matrix[:3, :3].ravel(), *matrix[:3, 3]))
    return (
        "#Insight Transform File V1.0\n#Transform 0\nTransform: AffineTransform_double_3_3\n"
        f"Parameters: {numbers}\nFixedParameters: 0 0 0\n"
    )


def flush(path: Path) -> None:
    """Make sure that a file's content is on the disk."""
    with path.open("r+b") as file:
        os.fsync(file.fileno())


def move(source: Path, destination: Path, name: Path | None = None) -> None:
    """Rename a file in one step. An error calls it `name`, or by default `destination`."""
    try:
        source.replace(destination)
    except PermissionError as error:
        raise PermissionError(
            f"{name or destination} cannot be replaced, and is unchanged. If it is open in a "
            "spreadsheet or a viewer, close it and run the same command again."
        ) from error


def publish(finished: Path, destination: Path) -> None:
    """Give a finished file its final name in one step, once it is on the disk."""
    flush(finished)
    move(finished, destination)


def sync_folder(folder: Path) -> None:
    """Make the new names in a folder outlast a power cut. Windows cannot open a folder."""
    with suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
