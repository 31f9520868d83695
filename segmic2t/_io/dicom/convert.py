"""Turn one DICOM series into a volume, with dcm2niix."""

import errno
import os
import re
import shutil
import subprocess
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from math import prod
from pathlib import Path
from tempfile import TemporaryDirectory, gettempdir
from typing import Any

import nibabel as nib
import numpy as np
from nibabel.filebasedimages import ImageFileError
from nibabel.wrapstruct import WrapStructError

from ..._checks import ImageError
from ..formats import MAX_VOXELS, spatial_shape
from .series import Series, require_dicom_extra

_scratch: ContextVar[Path | None] = ContextVar("scratch", default=None)
# No defaults from the home folder, no sidecar, no comment, and a name that holds no tag.
_FLAGS = ("-g", "i", "-b", "n", "-c", "", "-z", "n", "-f", "scan")


@contextmanager
def converting_in(folder: Path) -> Iterator[None]:
    """Keep converted images in this folder while they are read, and not in the system's."""
    token = _scratch.set(folder)
    try:
        yield
    finally:
        _scratch.reset(token)


def _rewrite(file: Any, wanted: Sequence[int], target: Path) -> None:
    """Save some frames of a file, uncompressed, without the patient's details or dates."""
    from pydicom import encaps, uid

    count = len(file.get("PerFrameFunctionalGroupsSequence") or [0])
    if len(wanted) < count:
        if file.file_meta.TransferSyntaxUID.is_compressed:
            frames = list(encaps.generate_frames(file.PixelData, number_of_frames=count))
            file.PixelData = encaps.encapsulate([frames[index] for index in wanted])
        else:
            size = file.Rows * file.Columns * file.SamplesPerPixel * file.BitsAllocated // 8
            file.PixelData = b"".join(file.PixelData[n * size : (n + 1) * size] for n in wanted)
        groups = file.PerFrameFunctionalGroupsSequence
        file.PerFrameFunctionalGroupsSequence = [groups[index] for index in wanted]
        file.NumberOfFrames = len(wanted)
    if file.file_meta.TransferSyntaxUID.is_deflated:
        file.file_meta.TransferSyntaxUID = uid.ExplicitVRLittleEndian
    # A run that is killed leaves this copy behind until the next one.
    for element in list(file):
        if element.tag.group == 0x10 or element.VR in ("PN", "DA", "DT"):
            del file[element.tag]
    file.save_as(target)


def _copy_series(series: Series, folder: Path) -> None:
    """Collect one volume's files under plain names, in a transfer syntax that dcm2niix reads."""
    import pydicom

    folder.mkdir()
    for number, path in enumerate(series.files):
        target, frames = folder / f"{number}.dcm", [f for f in series.frames if f.path == path]
        if frames[0].deflated or len(frames) < frames[0].frames_in_file:
            _rewrite(pydicom.dcmread(path), sorted(frame.index for frame in frames), target)
            continue
        try:
            target.symlink_to(path.resolve())
        except OSError:
            shutil.copyfile(path, target)


def _refuse(series: Series, cause: str) -> ImageError:
    return ImageError(f"{series} is not whole: {cause}. Export the series again.")


def _convert(series: Series, scratch: Path) -> nib.Nifti1Image:
    import dcm2niix

    # Relative paths, as dcm2niix cuts long ones short. Its output quotes tags, and is dropped.
    command = [dcm2niix.bin, *_FLAGS, "-o", ".", "in"]
    ran = subprocess.run(command, cwd=scratch, capture_output=True, check=False)
    # The shortest name is the volume before any resampling.
    made = min(scratch.glob("*.nii"), key=lambda path: (len(path.name), path.name), default=None)
    voxels = sum(frame.pixels for frame in series.frames)
    if made and not ran.returncode:
        with suppress(OSError, ImageFileError, WrapStructError):
            stored = nib.Nifti1Image.from_filename(made, mmap=False)
            if voxels in (0, prod(spatial_shape(stored.shape, str(series)))):
                return nib.Nifti1Image(np.asarray(stored.dataobj), stored.affine, stored.header)
    # dcm2niix does not report a failed write, so a write is tried here.
    (made or scratch / "scan.nii").write_bytes(bytes(4 * min(voxels, MAX_VOXELS)))
    if re.search(b"unsupported transfer syntax", ran.stdout + ran.stderr, re.IGNORECASE):
        raise ImageError(
            f"{series} is compressed in a way that dcm2niix does not read. Export it without "
            "compression, or unpack it with gdcmconv --raw."
        )
    if ran.returncode < 0:
        raise ImageError(f"dcm2niix was stopped by signal {-ran.returncode} as it read {series}.")
    cause = f"dcm2niix could not make one volume of its {len(series.frames)} slices"
    raise _refuse(series, f"{cause}, so a file is cut short or damaged, or unlike the others")


def check_series(series: Series) -> None:
    """Refuse a series whose tags show that it is incomplete."""
    require_dicom_extra(series)
    if series.fault:
        raise _refuse(series, series.fault)


def read_series(series: Series) -> nib.Nifti1Image:
    """Return a series' voxels and geometry, and nothing else of it."""
    check_series(series)
    try:
        with TemporaryDirectory(dir=_scratch.get()) as name:
            with warnings.catch_warnings(action="ignore"):
                _copy_series(series, Path(name, "in"))
            return _convert(series, Path(name))
    except (ImageError, MemoryError):
        raise
    except OSError as error:
        # pydicom raises a copy that lacks the errno.
        code = error.errno or getattr(error.__cause__, "errno", None)
        if code not in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            raise
        raise ImageError(
            f"{series} cannot be converted, as the disk is full: there is no room in "
            f"{_scratch.get() or gettempdir()} ({os.strerror(code)}). Make space, and run again."
        ) from error
    except Exception:  # pydicom's errors quote the tags.
        raise _refuse(series, "one of its files is damaged") from None
