"""Find the scans among the files and folders that a user names."""

import os
from collections.abc import Collection, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from ..._checks import ImageError
from ..._io.dicom.series import (
    Series,
    describe,
    files_under,
    find_series,
    holds_dicom,
    series_of_file,
)
from ..._io.formats import VOLUME_ENDINGS, split_ending
from ..._io.staging import BESIDE
from ..._measures import all_maps
from ..._numerics.norms.model import first_few
from ..job import EXTRAS, Image
from ..record import is_record

_UNREAD_FORMATS = {
    *(".mha", ".mhd", ".mif", ".vtk", ".vti", ".gipl", ".brik", ".v", ".h5"),
    *(".par", ".jpg", ".jpeg", ".bmp", ".gif", ".npz", ".mat", ".nii"),
}


@dataclass(frozen=True)
class Found:
    """How a scan came to be in the study."""

    argument: int  # Its place in the command.
    listed: bool  # The command named its folder, and not the file.
    left_out: str | None = None  # What the other series there are.


def absolute(path: Path) -> Path:
    """Return an absolute path. A link to a file keeps its name, as its target's may be a hash."""
    if path.name in ("", ".."):
        return Path(os.path.realpath(path))
    return Path(os.path.realpath(path.parent), path.name)  # Path.resolve raises on a loop of links.


def _is_output(path: Path) -> bool:
    """Say whether a file is one of our results, by its name and the record beside it."""
    endings = [(one.plain_suffix, one.ending) for one in all_maps().values()]
    suffixes = [suffix + (end or split_ending(path)[1]) for suffix, end in endings]
    owners = (path.name.removesuffix(one) for one in (*suffixes, *EXTRAS.values()))
    records = (f"{o}{mark}.json" for o in owners if o != path.name for mark in ("", BESIDE))
    return any(is_record(path.with_name(record)) for record in records)


def _refuse_bids_root(folder: Path) -> None:
    if any(folder.glob("sub-*/anat")) or any(folder.glob("sub-*/ses-*/anat")):
        raise ValueError(
            f"{folder} is a BIDS data set. Run: segmic2t bids {folder} OUT participant"
        )


def _series_in(folder: Path, notes: list[str]) -> tuple[Sequence[Image], str | None]:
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


def _list_folder(folder: Path, notes: list[str]) -> tuple[Sequence[Image], str | None]:
    """List a folder's scans and its other series. An empty one stays, to fail by name."""
    paths = sorted(folder.glob("[!.]*"))
    endings = {path: split_ending(path)[1] for path in paths}
    endings = {path: end for path, end in endings.items() if not (end and _is_output(path))}
    # A .hdr + .img pair is listed by its header.
    scans = [path for path, ending in endings.items() if ending and ending[:4] != ".img"]
    if not scans:
        _refuse_bids_root(folder)
    if not set(endings.values()) & set(VOLUME_ENDINGS) and (dicom := _series_in(folder, notes))[0]:
        return dicom
    unread = [
        p.name
        for p, ending in endings.items()
        if not ending and _UNREAD_FORMATS & set(map(str.lower, p.suffixes[-2:]))
    ]
    if unread:
        notes.append(
            f"In {folder}, these are left out, as their format is not read: "
            f"{first_few(unread, 10)}. Convert them to NIfTI."
        )
    if scans and (loose := [p.name for p in files_under(folder, nested=False) if holds_dicom(p)]):
        notes.append(
            f"In {folder}, these DICOM files are left out, as the scans may be their copies: "
            f"{first_few(loose, 10)}. To segment a series, name one of its files."
        )
    return scans or [folder], None


def list_scans(named: Sequence[Path], notes: list[str]) -> dict[Image, Found]:
    """Return each scan once."""
    beside = cache(lambda folder: find_series(folder, nested=False)[0])
    scans: dict[Image, Found] = {}
    for argument, path in enumerate(named):
        found, left_out = _list_folder(path, notes) if path.is_dir() else ([path], None)
        if not path.is_dir() and holds_dicom(path):
            with suppress(ImageError):
                found = series_of_file(absolute(path), beside(absolute(path).parent)) or found
        for scan in found:
            whole = scan if isinstance(scan, Series) else absolute(scan)
            first = scans.setdefault(whole, Found(argument, path.is_dir(), left_out))
            one, other = (named[n].absolute() for n in (first.argument, argument))
            nested = one.is_relative_to(other) or other.is_relative_to(one)
            if isinstance(whole, Path) and not nested:
                notes.append(f"{one} and {other} lead to the same file, which is segmented once.")
    return scans


def without_masks(
    scans: Collection[Image], listed: Collection[Image], notes: list[str]
) -> list[Image]:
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
