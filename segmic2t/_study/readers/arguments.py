"""Read the scans that a command names as files and folders, with --mask, --with and --lesions."""

import glob
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from os.path import lexists, realpath
from pathlib import Path

from ..._io.dicom.series import Series
from ..._io.formats import MAX_IMAGES, absolute, partner_file
from ..._messages import Message
from ..identity import identity_of
from ..job import ScanEntry
from .dicom import combine_series, patients_of, person_key, with_dicom_tags
from .folders import list_scans, without_masks
from .names import distinct_names


@dataclass(frozen=True)
class Options:
    """The flags that say which files go together. The first three hold paths or patterns."""

    masks: Sequence[str] = ()
    others: Sequence[str] = ()
    lesions: Sequence[str] = ()
    combine_series: bool = False
    longitudinal: bool = False


def expand_wildcards(arguments: Iterable[str | Path]) -> list[str]:
    """Do what a Unix shell has done already, and Windows' shells leave to the program."""
    paths = []
    for word in map(str, arguments):
        matches = [] if lexists(word) else sorted(glob.glob(word))  # noqa: PTH207
        paths += matches or [word]
    return paths


def _fill(pattern: str, scan: ScanEntry) -> Path:
    fields = {"name": scan.name, "base": scan.name.rsplit("_", 1)[0], "dir": scan.source.parent}
    for field, value in fields.items():
        pattern = pattern.replace(f"{{{field}}}", str(value))
    return absolute(Path(pattern))


def _only_scans(found: list[ScanEntry], options: Options, warnings: list[str]) -> list[ScanEntry]:
    """Leave out the masks and further images that lie among the scans."""
    given = [*options.masks, *options.others, *options.lesions]
    taken = {realpath(path) for path in given if "{" not in path}
    for pattern in (pattern for pattern in given if "{" in pattern):
        pairs = ((realpath(scan.source), realpath(_fill(pattern, scan))) for scan in found)
        taken |= {filled for own, filled in pairs if filled != own}
    scans = [scan for scan in found if realpath(scan.source) not in taken] or found
    by_image: dict[object, ScanEntry] = {}
    for scan in without_masks(scans, warnings):  # A .hdr + .img pair is one scan.
        if isinstance(scan.image, Series) or partner_file(scan.image) not in by_image:
            by_image[scan.image] = scan
    return list(by_image.values())


def _one_each(given: Sequence[str], scans: Sequence[ScanEntry], what: str) -> list[Path | None]:
    if len(given) < 2:
        return [_fill(given[0], scan) if given else None for scan in scans]
    if len(given) != len(scans):
        raise ValueError(
            f"There are {len(scans)} scans but {len(given)} {what}. Give one mask for all, one "
            "per scan, or a pattern such as 'masks/{name}_mask.nii.gz'."
        )
    return [absolute(Path(path)) for path in given]


def _further_images(
    options: Options, scans: Sequence[ScanEntry], warnings: list[str]
) -> list[list[Path]]:
    """Fill the patterns of --with for each scan. Its plain files go to the scans in order."""
    files = [one for one in options.others if "{" not in one]
    if len(scans) == 1 or not files or (len(files) == 1 and not options.longitudinal):
        return [[_fill(one, scan) for one in options.others] for scan in scans]
    each_is_named = len({scan.timing.values["given"] for scan in scans}) == len(scans)
    if len(files) != len(scans) or not each_is_named:
        raise ValueError(
            f"--with names {len(files)} file(s) for {len(scans)} scans, so it is not known which "
            "go together. Name each scan and one file for each, in the same order, or give a "
            "pattern such as 'flair/{base}_FLAIR.nii.gz'."
        )
    pairs = list(zip(scans, files, strict=True))
    if not options.longitudinal:
        paired = "; ".join(f"{scan.image} with {file}" for scan, file in pairs)
        warnings.append(f"--with is paired in order: {paired}")
    patterns = [one for one in options.others if "{" in one]
    return [[_fill(one, scan) for one in (file, *patterns)] for scan, file in pairs]


def _with_files(
    scan: ScanEntry, mask: Path | None, lesions: Path | None, others: Sequence[Path]
) -> ScanEntry:
    """Add a scan's masks and further images. A missing image or lesion mask is left out."""
    if len(others) >= MAX_IMAGES:
        raise ValueError(
            f"--with takes at most {MAX_IMAGES - 1} images. Pass one of each contrast."
        )
    present, absent = tuple(filter(lexists, others)), [one for one in others if not lexists(one)]
    warnings = [Message("further_image_missing", scan=str(scan.image), path=one) for one in absent]
    if lesions and not lexists(lesions):
        warnings.append(Message("lesion_mask_missing", scan=str(scan.image), path=lesions))
        lesions = None
    return replace(
        scan, mask=mask, lesions=lesions, others=scan.others + present, warnings=tuple(warnings)
    )


def read_arguments(named: Sequence[Path], options: Options) -> tuple[list[ScanEntry], list[str]]:
    """Return an entry for each scan, and warnings."""
    warnings: list[str] = []
    scans = _only_scans(list_scans(named, warnings), options, warnings)
    scans = combine_series(scans, warnings) if options.combine_series else scans
    for pattern in (*options.others, *options.lesions):
        if not any(lexists(_fill(pattern, scan)) for scan in scans):
            raise FileNotFoundError(
                f"{pattern} is there for no scan: {scans[0].image} has no "
                f"{_fill(pattern, scans[0])}. Check the path or the pattern."
            )
    further = _further_images(options, scans, warnings)
    masks = _one_each(options.masks, scans, "masks")
    lesion_masks = _one_each(options.lesions, scans, "lesion masks")
    scans, entries = list(map(_with_files, scans, masks, lesion_masks, further)), []
    several_patients = len(patients_of(scans)) > 1
    for scan, name in zip(scans, distinct_names(scans), strict=True):
        scan = replace(scan, name=name, timing=replace(scan.timing, label=name))
        # --longitudinal says that the scans are one person's, unless DICOM's tags contradict it.
        by_tags = several_patients and isinstance(scan.image, Series)
        person = "" if options.longitudinal and not by_tags else person_key(scan)
        session = str(scan.image) if options.longitudinal else identity_of(name).session or ""
        entries.append(with_dicom_tags(replace(scan, person=person, session=session)))
    return entries, warnings
