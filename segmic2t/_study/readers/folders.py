"""Find the scans among the files and folders that a user names."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import cache
from pathlib import Path

from ..._checks import ImageError
from ..._io.dicom import series as dicom
from ..._io.formats import VOLUME_ENDINGS, absolute, split_ending
from ..._io.staging import BESIDE
from ..._measures import all_maps
from ..._messages import first_few
from ..job import NON_BIDS_ENDINGS, InputImage, ScanEntry, Timing
from ..record import is_record

_UNREAD_FORMATS = {
    *(".mha", ".mhd", ".mif", ".vtk", ".vti", ".gipl", ".brik", ".v", ".h5"),
    *(".par", ".jpg", ".jpeg", ".bmp", ".gif", ".npz", ".mat", ".nii"),
}


def _is_output(path: Path) -> bool:
    """Say whether a file is one of our results, by its name and the record beside it."""
    endings = [(one.plain_suffix, one.ending) for one in all_maps().values()]
    suffixes = [suffix + (end or split_ending(path)[1]) for suffix, end in endings]
    owners = (path.name.removesuffix(one) for one in (*suffixes, *NON_BIDS_ENDINGS.values()))
    records = (f"{o}{mark}.json" for o in owners if o != path.name for mark in ("", BESIDE))
    return any(is_record(path.with_name(record)) for record in records)


def _series_in(folder: Path, warnings: list[str]) -> tuple[Sequence[InputImage], str | None]:
    try:
        found, unreadable = dicom.find_series(absolute(folder))
    except ImageError:  # The folder then fails as a scan, with that message.
        return [], None
    scans = [series for series in found if series.not_anatomical is None]
    others = dicom.describe_series(series for series in found if series.not_anatomical) or None
    if scans and others:
        warnings.append(
            f"In {folder}, these are left out: {others}. To segment one, name one of its files."
        )
    if scans and unreadable:
        warnings.append(f"In {folder}, {unreadable} DICOM file(s) hold no image or cannot be read.")
    return scans, others


def _list_folder(folder: Path, warnings: list[str]) -> tuple[Sequence[InputImage], str | None]:
    """List a folder's scans and its other series. An empty one stays, to fail by name."""
    paths = sorted(folder.glob("[!.]*"))
    endings = {path: split_ending(path)[1] for path in paths}
    endings = {path: end for path, end in endings.items() if not (end and _is_output(path))}
    # A .hdr + .img pair is listed by its header.
    scans = [path for path, ending in endings.items() if ending and not ending.startswith(".img")]
    if not scans and (any(folder.glob("sub-*/anat")) or any(folder.glob("sub-*/ses-*/anat"))):
        raise ValueError(
            f"{folder} is a BIDS data set. Run: segmic2t bids {folder} OUT participant"
        )
    if not set(endings.values()) & set(VOLUME_ENDINGS):
        series, left_out = _series_in(folder, warnings)
        if series:
            return series, left_out
    others = [path for path, ending in endings.items() if not ending]
    unread = [p.name for p in others if _UNREAD_FORMATS & set(map(str.lower, p.suffixes[-2:]))]
    if unread:
        warnings.append(
            f"In {folder}, these are left out, as their format is not read: "
            f"{first_few(unread, 10)}. Convert them to NIfTI."
        )
    files = dicom.files_under(folder, nested=False) if scans else []
    if loose := [path.name for path in files if dicom.holds_dicom(path)]:
        warnings.append(
            f"In {folder}, these DICOM files are left out, as the scans may be their copies: "
            f"{first_few(loose, 10)}. To segment a series, name one of its files."
        )
    return scans or [folder], None


def list_scans(named: Sequence[Path], warnings: list[str]) -> list[ScanEntry]:
    """Return each scan once, named after its file or its folder."""
    beside = cache(lambda folder: dicom.find_series(folder, nested=False)[0])
    scans = list[ScanEntry]()
    arguments: dict[InputImage, Path] = {}  # The first of the named paths that led to each image.
    for place, path in enumerate(named):
        listed, timing = path.is_dir(), Timing({"given": place})
        images, left_out = _list_folder(path, warnings) if listed else ([path], None)
        if not listed and dicom.holds_dicom(path):
            with suppress(ImageError):
                images = dicom.series_of_file(file := absolute(path), beside(file.parent)) or images
        for image in (absolute(one) if isinstance(one, Path) else one for one in images):
            if image not in arguments:
                arguments[image] = path.absolute()
                name = split_ending(image)[0] if isinstance(image, Path) else image.folder.name
                scans.append(
                    ScanEntry(
                        image=image, name=name, timing=timing, listed=listed, left_out=left_out
                    )
                )
            one, other = arguments[image], path.absolute()
            is_nested = one.is_relative_to(other) or other.is_relative_to(one)
            if isinstance(image, Path) and not is_nested:
                warnings.append(
                    f"{one} and {other} lead to the same file, which is segmented once."
                )
    return scans


def without_masks(scans: Sequence[ScanEntry], warnings: list[str]) -> Iterator[ScanEntry]:
    """Leave out what BET writes beside NAME in a folder: NAME_mask, or NAME_brain_mask."""
    files = [scan for scan in scans if isinstance(scan.image, Path)]
    masks = {(s.source.parent, s.name + end) for s in files for end in ("_mask", "_brain_mask")}
    for scan in scans:
        if scan.listed and (scan.source.parent, scan.name) in masks:
            warnings.append(
                f"{scan.image} is a mask by its name, and is left out. To use it, pass --mask."
            )
        else:
            yield scan
