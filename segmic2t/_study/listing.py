"""Find the scans among the files and folders that a user names."""

from collections.abc import Collection, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from .._checks import ImageError
from .._io.dicom.series import (
    Series,
    describe,
    files_under,
    find_series,
    holds_dicom,
    series_of_file,
)
from .._io.formats import VOLUME_ENDINGS, split_ending
from .._measures import all_maps
from .job import EXTRAS, Scan
from .record import is_record
from .staging import BESIDE, claimed_names

_UNREAD_FORMATS = {
    *(".mha", ".mhd", ".mif", ".vtk", ".vti", ".gipl", ".brik", ".v", ".h5"),
    *(".par", ".jpg", ".jpeg", ".bmp", ".gif", ".npz", ".mat", ".nii"),
}


@dataclass(frozen=True)
class Found:
    """How a scan came to be in the study."""

    argument: int  # Which one of the command.
    listed: bool  # That named its folder.
    left_out: str | None = None  # What the other series there are.


def absolute(path: Path) -> Path:
    """Return a path from the root. A file's own name stays, as a link's target may have none."""
    return path.resolve() if path.name in ("", "..") else path.parent.resolve() / path.name


def _is_output(path: Path) -> bool:
    """Say whether a record covers this file, or a stopped run was publishing it."""
    name = split_ending(path)[0]
    pictures = [Path(extra).stem for extra in EXTRAS.values() if path.name.endswith(extra)]
    for stem in (*(kind.plain_suffix for kind in all_maps().values()), *pictures):
        if name.endswith(stem):
            owner = name.removesuffix(stem)
            records = (path.with_name(f"{owner}{mark}.json") for mark in ("", BESIDE))
            if any(map(is_record, records)) or path.name in claimed_names(path.parent, owner):
                return True
    return False


def _some(names: Sequence[str]) -> str:
    return ", ".join(names[:10]) + f" and {len(names) - 10} more" * (len(names) > 10)


def _refuse_bids_root(folder: Path) -> None:
    if any(folder.glob("sub-*/anat")) or any(folder.glob("sub-*/ses-*/anat")):
        raise ValueError(
            f"{folder} is a BIDS data set. Run: segmic2t bids {folder} OUT participant"
        )


def _series_in(folder: Path, notes: list[str]) -> tuple[Sequence[Scan], str | None]:
    try:
        found, unreadable = find_series(absolute(folder))
    except ImageError:  # The folder then fails as a scan, with that message.
        return [], None
    scans = [series for series in found if series.not_anatomical is None]
    others = describe(series for series in found if series.not_anatomical) or None
    if scans and others:
        notes.append(
            f"In {folder}, these are left out: {others}. To segment one, name one of its files."
        )
    if scans and unreadable:
        notes.append(f"In {folder}, {unreadable} DICOM file(s) hold no image or cannot be read.")
    return scans, others


def _list_folder(folder: Path, notes: list[str]) -> tuple[Sequence[Scan], str | None]:
    """List a folder's scans, and its other series. One without any stays, and fails by name."""
    # Hidden files are other programs' notes.
    paths = [
        p for p in sorted(folder.iterdir()) if not p.name.startswith(".") and not _is_output(p)
    ]
    endings = {path: split_ending(path)[1] for path in paths}
    # A pair is listed by its header.
    scans = [path for path, ending in endings.items() if ending and ending[:4] != ".img"]
    if not scans:
        _refuse_bids_root(folder)
    if not set(endings.values()) & set(VOLUME_ENDINGS) and (dicom := _series_in(folder, notes))[0]:
        return dicom
    unread = [
        p.name
        for p in paths
        if not endings[p] and _UNREAD_FORMATS & set(map(str.lower, p.suffixes[-2:]))
    ]
    if unread:
        notes.append(
            f"In {folder}, these are left out, as their format is not read: {_some(unread)}. "
            "Convert them to NIfTI."
        )
    if scans and (loose := [p.name for p in files_under(folder, nested=False) if holds_dicom(p)]):
        notes.append(
            f"In {folder}, these DICOM files are left out, as the other scans may be their copies: "
            f"{_some(loose)}. To segment a series, name one of its files."
        )
    return scans or [folder], None


def list_scans(named: Sequence[Path], notes: list[str]) -> dict[Scan, Found]:
    """Return each scan once."""
    beside = cache(lambda folder: find_series(folder, nested=False)[0])
    scans: dict[Scan, Found] = {}
    for argument, path in enumerate(named):
        found, left_out = _list_folder(path, notes) if path.is_dir() else ([path], None)
        if not path.is_dir() and holds_dicom(path):
            with suppress(ImageError):
                found = series_of_file(absolute(path), beside(absolute(path).parent)) or found
        for scan in found:
            whole = scan if isinstance(scan, Series) else absolute(scan)
            scans.setdefault(whole, Found(argument, path.is_dir(), left_out))
    return scans


def without_masks(
    scans: Collection[Scan], listed: Collection[Scan], notes: list[str]
) -> list[Scan]:
    """Leave out what BET writes beside NAME in a folder: NAME_mask, or NAME_brain_mask."""
    names = {scan: (scan.parent, split_ending(scan)[0]) for scan in scans if isinstance(scan, Path)}
    known, masks = set(names.values()), set()
    for scan, (folder, name) in names.items():
        owner = name.removesuffix("_mask")
        owners = {(folder, owner), (folder, owner.removesuffix("_brain"))}
        if owner != name and owners & known and scan in listed:
            notes.append(f"{scan} is a mask by its name, and is left out. To use it, pass --mask.")
            masks.add(scan)
    return [scan for scan in scans if scan not in masks]
