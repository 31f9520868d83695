"""Find the series in a folder of DICOM files, and say which are anatomical scans.

Of the tags, only numbers and a hash go any further. Their text never reaches a path,
a command or a message.
"""

import hashlib
import os
import re
import warnings
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

from ..._checks import ImageError
from ..names import split_ending

_LEAST_SLICES = 5
# Of the usual step between slices. Positions are often rounded to a tenth of a millimetre.
_UNEVEN = 0.2
# By a word in the image type.
_NO_ANATOMY = {
    "a localiser": {"LOCALIZER"},
    "a phase image": {"P", "PHASE", "IMAGINARY"},
    "a diffusion, perfusion or functional scan": {
        "DIFFUSION",
        "ADC",
        "PERFUSION",
        "FMRI",
        "MOSAIC",
    },
    "a projection or a reformatted copy": {"MIP", "PROJECTION IMAGE", "MPR", "REFORMATTED"},
}


@dataclass(frozen=True)
class Series:
    """The files of one series and echo."""

    folder: Path  # As the user named it. The files may lie deeper.
    key: str  # A hash that stands for its identifier.
    label: str  # Such as "series-3", or "series-3-echo-2".
    files: tuple[Path, ...] = field(repr=False)
    slices: int
    not_anatomical: str | None = None  # What it is instead.
    fault: str | None = None

    def __str__(self) -> str:
        return f"{self.folder} ({self.label})"


@dataclass(frozen=True)
class _File:
    path: Path
    series: str
    number: int
    echo: int
    instance: int
    announced: int  # How many images the series says that it has.
    kind: str | None
    orientations: list[tuple[float, ...]]
    positions: list[tuple[float, ...]]


def is_dicom(path: Path) -> bool:
    """Say whether a file is DICOM, whatever its name."""
    try:
        with path.open("rb") as file:
            return file.read(132)[128:] == b"DICM" or path.suffix.lower() in (".dcm", ".ima")
    except OSError:
        return False


def holds_dicom(path: Path) -> bool:
    """Say whether a path can only be read as DICOM."""
    return path.is_dir() or (not split_ending(path)[1] and is_dicom(path))


def files_under(folder: Path, nested: bool = True) -> Iterator[Path]:
    """Yield the files in a folder, without hidden ones."""
    for parent, folders, names in os.walk(folder):
        folders[:] = sorted(name for name in folders if nested and not name.startswith("."))
        paths = (Path(parent, name) for name in sorted(names) if not name.startswith("."))
        yield from filter(Path.is_file, paths)


def require_dicom_extra(name: object) -> None:
    """Refuse DICOM while its readers are not installed."""
    if not (find_spec("pydicom") and find_spec("dcm2niix")):
        raise ImageError(
            f'{name} is DICOM, which needs the extra "dicom": pip install ".[dicom]" in a clone '
            "of segmic2t, or pip install dcm2niix pydicom."
        )


def _whole(value: Any) -> int:
    try:
        return abs(int(value)) % 10**9
    except (TypeError, ValueError):
        return 0


def _of_frames(tags: Any, sequence: str, tag: str) -> list[tuple[float, ...]]:
    """Return a tag of each frame. Enhanced files keep it by frame, or once for all."""
    for groups in ("PerFrameFunctionalGroupsSequence", "SharedFunctionalGroupsSequence"):
        items = [group[sequence][0] for group in tags.get(groups, []) if group.get(sequence)]
        if items:
            return [tuple(map(float, item.get(tag))) for item in items]
    return [tuple(map(float, tags.get(tag)))] if tags.get(tag) else []


def _kind(tags: Any) -> str | None:
    words = {str(word).upper() for word in np.ravel(tags.get("ImageType") or [])}
    if tags.get("Modality", "MR") not in ("MR", "OT", ""):
        return "no MR image"
    if re.search("locali[sz]er|scout|survey", str(tags.get("SeriesDescription")), re.IGNORECASE):
        return "a localiser"
    if "EP" in np.ravel(tags.get("ScanningSequence") or [""]):
        return "an echo-planar scan"
    return next((kind for kind, marks in _NO_ANATOMY.items() if words & marks), None)


def _read(path: Path) -> tuple[str, _File]:
    import pydicom

    tags = pydicom.dcmread(path, stop_before_pixels=True, force=True)
    return str(tags.get("SOPInstanceUID") or path), _File(
        path,
        str(tags.SeriesInstanceUID),
        _whole(tags.get("SeriesNumber")),
        _whole(tags.get("EchoNumbers")),
        _whole(tags.get("InstanceNumber")),
        _whole(tags.get("ImagesInAcquisition")),
        _kind(tags),
        _of_frames(tags, "PlaneOrientationSequence", "ImageOrientationPatient"),
        _of_frames(tags, "PlanePositionSequence", "ImagePositionPatient"),
    )


def _lost_ends(files: Sequence[_File]) -> str | None:
    """Tell from the numbers of a whole series whether it lacks its first or last images."""
    count, first = sum(len(file.positions) for file in files), min(f.instance for f in files)
    if count < (announced := max(file.announced for file in files)):
        return f"it has {count} of its {announced} images"
    return f"its images begin at number {first}" if 1 < first <= len(files) / 2 else None


def _judge(files: Sequence[_File]) -> tuple[int, str | None, str | None]:
    """Return a stack's number of slices, what it is if not anatomical, and its fault."""
    orientations = np.array([one for file in files for one in file.orientations if len(one) == 6])
    positions = np.array([one for file in files for one in file.positions if len(one) == 3])
    if files[0].kind or not (orientations.size and positions.size):
        return len(positions), files[0].kind or "no image with a position", None
    if np.ptp(orientations, axis=0).max() > 0.01:
        return len(positions), "a localiser", None
    steps = np.diff(np.sort(positions @ np.cross(orientations[0, :3], orientations[0, 3:])))
    gaps = steps[steps > 0.01]
    if len(gaps) + 1 < _LEAST_SLICES:
        return len(gaps) + 1, f"a stack of only {len(gaps) + 1} slice(s)", None
    # The frames of one enhanced file may be echoes, which dcm2niix tells apart.
    if len(files) > 1 and len(steps) >= 2 * len(gaps):
        return len(gaps) + 1, "a series of several volumes", None
    usual = np.median(gaps)
    if np.abs(gaps - usual).max() > _UNEVEN * usual:
        return len(gaps) + 1, None, f"its slices are {gaps.min():.3g} to {gaps.max():.3g} mm apart"
    return len(gaps) + 1, None, None


def _split(folder: Path, files: Sequence[_File]) -> Iterator[Series]:
    """Divide a series by echo, and magnitude from phase."""
    groups = defaultdict(list)
    for file in files:
        groups[file.echo, file.kind or ""].append(file)
    several = len({echo for echo, _ in groups}) > 1
    for (echo, kind), members in sorted(groups.items()):
        key = hashlib.sha256(f"{files[0].series} {echo} {kind}".encode(errors="replace"))
        label = f"series-{files[0].number}" + f"-echo-{echo}" * several
        slices, other, fault = _judge(members)
        paths = tuple(file.path for file in sorted(members, key=lambda file: file.positions))
        yield Series(
            folder, key.hexdigest()[:16], label, paths, slices, other, fault or _lost_ends(files)
        )


def find_series(folder: Path, nested: bool = True) -> tuple[list[Series], int]:
    """Return the series in a folder, and how many of its DICOM files cannot be read."""
    paths = [p for p in files_under(folder, nested) if p.name != "DICOMDIR" and holds_dicom(p)]
    if paths:
        require_dicom_extra(folder)
    by_series: dict[str, dict[str, _File]] = defaultdict(dict)
    unreadable = 0
    # pydicom's warnings and errors quote the tags.
    with warnings.catch_warnings(action="ignore"):
        for path in paths:
            try:
                instance, file = _read(path)
            except Exception:
                unreadable += 1
            else:
                by_series[file.series].setdefault(instance, file)
    found = [one for files in by_series.values() for one in _split(folder, list(files.values()))]
    return sorted(found, key=lambda one: (len(one.label), one.label, one.key)), unreadable


def only_series(path: Path) -> Series:
    """Return the one anatomical series of a folder, or the series that a file is part of."""
    if path.is_dir():
        found = find_series(path)[0]
    else:
        found = [one for one in find_series(path.parent, nested=False)[0] if path in one.files]
    scans = [one for one in found if one.not_anatomical is None]
    if len(scans) == 1:
        return scans[0]
    if not found:
        cause = "is a folder with no images, and no DICOM" if path.is_dir() else "is no DICOM image"
        raise ImageError(f"{path} {cause} that can be read. Check the path, or copy it again.")
    listed = "; ".join(f"{one.label} is {one.not_anatomical or 'one'}" for one in found[:12])
    raise ImageError(
        f"{path} holds {len(scans)} anatomical DICOM series, where one is needed: {listed}. Name a "
        "file of the series that you mean, or use the command line, which takes them all."
    )
