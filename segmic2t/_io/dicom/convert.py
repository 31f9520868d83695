"""Turn one DICOM series into a volume, with dcm2niix."""

import shutil
import subprocess
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from tempfile import TemporaryDirectory

import nibabel as nib
import numpy as np

from ..._checks import ImageError
from ..limits import spatial_shape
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


def _gather(series: Series, folder: Path) -> None:
    """Show dcm2niix this series alone, under plain names."""
    folder.mkdir()
    for number, path in enumerate(series.files):
        try:
            (folder / f"{number}.dcm").symlink_to(path.resolve())
        except OSError:
            shutil.copyfile(path, folder / f"{number}.dcm")


def _refuse(series: Series, cause: str) -> ImageError:
    return ImageError(
        f"{series} is not whole: {cause}. A slice is missing or damaged, or they are unevenly "
        "spaced. Export the series again."
    )


def read_series(series: Series) -> nib.Nifti1Image:
    """Return a series' voxels and geometry, and nothing else of it."""
    require_dicom_extra(series)
    import dcm2niix

    if series.fault:
        raise _refuse(series, series.fault)
    with TemporaryDirectory(dir=_scratch.get()) as name:
        scratch = Path(name)
        _gather(series, scratch / "in")
        # Relative paths, as dcm2niix cuts long ones short. Its output quotes tags, and is dropped.
        command = [dcm2niix.bin, *_FLAGS, "-o", ".", "in"]
        status = subprocess.run(command, cwd=scratch, capture_output=True, check=False).returncode
        made = sorted(scratch.glob("*.nii"), key=lambda path: (len(path.name), path.name))
        if status or not made:
            raise _refuse(series, f"dcm2niix could not convert it, and ended with status {status}")
        # The shortest name is the first echo's magnitude, before any resampling.
        stored = nib.Nifti1Image.from_filename(made[0], mmap=False)
        if series.slices not in spatial_shape(stored.shape, str(series)):
            raise _refuse(series, f"dcm2niix did not find its {series.slices} slices")
        values = np.asarray(stored.dataobj)
    return nib.Nifti1Image(values, stored.affine, stored.header)
