"""Notice label images that were edited by hand, and never lose one.

Each result has a hidden archive of its label images as they were written. It tells an edit from a
file that was only saved again, and shows `segmic2t update` which voxels have changed. While a scan
is edited, the archive also holds the automatic result.
"""

import shutil
import zipfile
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import count
from pathlib import Path

import numpy as np

from .._corrections import without_parcels
from .._io.digest import digest
from .._io.formats import split_ending
from .._io.read import read_image, read_labels
from .._io.staging import staged
from .._io.write import write_image
from .._measures import all_maps
from .job import ORIGINALS, Job
from .record import Record, read_record
from .status import ScanStatus

#: The kinds of image whose edits `segmic2t update` applies.
EDITABLE = ("structures", "parcels", "mask", "lesions")
_EDITORS_ENDINGS = ".nii", ".nii.gz", ".nrrd", ".seg.nrrd", ".nii.seg.nrrd", ".mgz", ".mha"
_AUTOMATIC = "automatic/"
Paths = Mapping[str, Path]  # By kind of file.


def _label_kinds(job: Job, record: Record) -> list[str]:
    maps = all_maps().items()
    native = [kind for kind, one in maps if one.holds_labels and "space" not in one.entities]
    return [kind for kind in native if kind in record.files and kind in job.files]


def stage_originals(
    job: Job, scratch: Path, record: Record, unstaged: Paths, automatic: Paths
) -> Record:
    """Archive a result's label images, staged or not, and the files of its automatic result."""
    kinds, paths = _label_kinds(job, record), {}
    for kind in dict.fromkeys([*kinds, "structures"]):
        if (path := staged(scratch, job.files[kind])).exists():
            paths[kind] = path
        elif kind in unstaged:
            paths[kind] = unstaged[kind]
    entries = paths | {_AUTOMATIC + kind: path for kind, path in automatic.items() if path.exists()}
    with zipfile.ZipFile(staged(scratch, job.files[ORIGINALS]), "w") as archive:
        for name, path in entries.items():
            archive.writestr(zipfile.ZipInfo(name), path.read_bytes())  # Without a date.
    digests = {kind: digest([paths[kind]]) for kind in kinds}
    files = {**record.files, ORIGINALS: job.files[ORIGINALS]}
    return replace(record, files=files, label_digests=digests)


def automatic_files(job: Job, written: Paths, scratch: Path) -> Paths:
    """Return a scan's files from before its first edit. Until then, they are those `written`."""
    copies: dict[str, Path] = {}
    with (
        suppress(FileNotFoundError, zipfile.BadZipFile),
        zipfile.ZipFile(job.path(ORIGINALS)) as archive,
    ):
        for kind in job.files:
            if _AUTOMATIC + kind in archive.namelist():
                copies[kind] = scratch / f"automatic-{len(copies)}{split_ending(job.path(kind))[1]}"
                copies[kind].write_bytes(archive.read(_AUTOMATIC + kind))
        if copies:
            return copies
    return {k: path for k, path in written.items() if k != ORIGINALS} | {"record": job.record_path}


def automatic_record(current: Record, automatic: Paths) -> Record:
    """Return the record from before the first edit, with the scan's present names and inputs."""
    kept = "participant_id", "session_id", "former_names", "inputs", "listed", "joint", "files"
    stored = read_record(automatic["record"]) or current
    return replace(stored, **{name: getattr(current, name) for name in kept})


def _derive_original(job: Job, kind: str, copy: Path) -> Path | None:
    """Rebuild an image from another one, for a release that kept no archive."""
    with suppress(KeyError, OSError, ValueError):
        other = {"mask": "labels", "structures": "parcels"}[kind]
        written = max(p.stat().st_mtime for p in (job.record_path, job.path("GM")))
        if job.path(other).stat().st_mtime <= written:  # That one has not been edited itself.
            raw = read_labels(job.path(other), other)
            labels = without_parcels(raw.values)
            image = raw.grid.wrap((labels > 0 if kind == "mask" else labels).astype(np.uint8))
            if copy.name.endswith(".nii.gz"):
                write_image(image, copy)
                return copy
    return None


def extract_original(job: Job, kind: str, scratch: Path) -> Path | None:
    """Return a copy of a label image as it was written, or None if that cannot be had."""
    copy = scratch / f"{kind}{split_ending(job.path(kind))[1]}"
    try:
        with zipfile.ZipFile(job.path(ORIGINALS)) as archive:
            copy.write_bytes(archive.read(kind))
    except (FileNotFoundError, KeyError, zipfile.BadZipFile):
        return _derive_original(job, kind, copy)
    return copy


def stored_files(job: Job, record: Record, scratch: Path) -> dict[str, Path]:
    """Return a result's files, with a copy of its structures if only the archive has those."""
    paths = job.paths(record.files)
    is_unlisted = record.structures_ml and "structures" not in paths
    if is_unlisted and (copy := extract_original(job, "structures", scratch)):
        paths["structures"] = copy
    return paths


def modified_images(job: Job, record: Record) -> list[str]:
    """Return the label images whose files are not those that were written. None is decoded."""
    kinds = [kind for kind in _label_kinds(job, record) if job.path(kind).is_file()]
    if record.label_digests:
        return [
            kind for kind in kinds if digest([job.path(kind)]) != record.label_digests.get(kind)
        ]
    # Earlier releases stored no hashes, so a file that is newer than all the others is suspect.
    later = {"slices"} if record.migrated_from == 1 else set()  # Those were added on a later run.
    others = [job.record_path, *job.paths(record.files.keys() - {*kinds, *later}).values()]
    written = max(path.stat().st_mtime for path in others if path.exists())
    return [kind for kind in kinds if job.path(kind).stat().st_mtime > written]


def has_modified_images(job: Job, record: Record) -> bool:
    """Say whether the stored hashes show that a label image has been saved since it was made."""
    return bool(record.label_digests and modified_images(job, record))


def scans_with_modified_images(scans: Iterable[ScanStatus]) -> list[str]:
    """Return the names of the scans that may have edits which `segmic2t update` has not applied."""
    return [
        scan.name for scan in scans if scan.record and has_modified_images(scan.job, scan.record)
    ]


def is_edited(job: Job, kind: str, scratch: Path) -> bool:
    """Say whether a modified image has other voxels or another grid, or may have."""
    if (copy := extract_original(job, kind, scratch)) is None:
        return True
    try:
        original, now = (read_image(path, kind, labels=True) for path in (copy, job.path(kind)))
        values = now.on_grid(original.grid, kind).values
        return not np.allclose(values, original.values, rtol=0, atol=0.02)  # Editors may rescale.
    except (ValueError, OSError):
        return True


def saved_elsewhere(job: Job, record: Record, present: Collection[str]) -> Iterator[str]:
    """Warn of label images that an editor has saved in another format, among these file names."""
    for path in job.paths(kind for kind in EDITABLE if kind in record.files).values():
        for name in (split_ending(path)[0] + ending for ending in _EDITORS_ENDINGS):
            if name != path.name and name in present:
                yield (
                    f"{path.with_name(name)} is not read. If it holds your edits, save it as "
                    f"{path.name}, and delete this file."
                )


def possibly_edited(job: Job, record: Record | None, scratch: Path) -> list[str]:
    """Return the label images that may hold hand edits, whether `update` applied those or not."""
    present = [kind for kind in EDITABLE if job.path(kind).is_file()]
    if record is None:  # If there are images, their record is damaged.
        return [kind for kind in present if is_edited(job, kind, scratch)]
    # An earlier release stored no hashes, and copying a folder loses the files' times.
    is_unknown = record.structures_ml and not record.label_digests
    kinds = [kind for kind in present if is_unknown or kind in record.edited]
    modified = [kind for kind in modified_images(job, record) if kind not in kinds]
    return kinds + [kind for kind in modified if is_edited(job, kind, scratch)]


def describe_edit(path: Path, original: Path) -> tuple[int, int, int]:
    """Return how many voxels an edit has relabelled, added and erased."""
    before = read_labels(original, str(original))
    old, new = before.values, read_labels(path, str(path)).on_grid(before.grid, str(path)).values
    old, new = old[old != new], new[old != new]
    return int(np.sum((old > 0) & (new > 0))), int(np.sum(old == 0)), int(np.sum(new == 0))


def _stage_copies(job: Job, paths: Paths, folder: Path, scratch: Path) -> list[str]:
    names = []
    for kind, path in paths.items():
        names.append((folder / job.path(kind).name).as_posix())
        shutil.copyfile(path, staged(scratch, names[-1]))
    return names


def back_up_automatic(job: Job, automatic: Paths, scratch: Path) -> list[str]:
    """Stage the automatic label images for edits/NAME/0, from where a user can restore them."""
    editable = {kind: automatic[kind] for kind in EDITABLE if kind in automatic}
    return _stage_copies(job, editable, job.edits_folder / "0", scratch)


def back_up(job: Job, kinds: Sequence[str], scratch: Path) -> list[str]:
    """Stage copies of label images for edits/NAME/1, or the next number. Return their names."""
    numbered = (job.edits_folder / str(number) for number in count(1))
    unused = next(folder for folder in numbered if not (job.folder / folder).exists())
    return _stage_copies(job, job.paths(kinds), unused, scratch)
