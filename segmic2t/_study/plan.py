"""Pair each input with its mask and the names of its outputs."""

from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

from .._io.names import output_ending, partner_file, split_ending
from .job import Job
from .kinds import EXTRAS, IMAGES, lookup_of

_OUTPUT_STEMS = (*(kind.plain_suffix for kind in IMAGES.values()), "_qc", "_slices")
_UNREAD_FORMATS = {
    *(".nrrd", ".nhdr", ".mha", ".mhd", ".mif", ".vtk", ".vti", ".gipl", ".brik", ".v", ".h5"),
    *(".dcm", ".ima", ".par", ".jpg", ".jpeg", ".bmp", ".gif", ".npz", ".mat", ".nii"),
}


def _files(name: str, image: Path) -> dict[str, str]:
    ending, files = split_ending(image)[1], {kind: name + extra for kind, extra in EXTRAS.items()}
    for key, kind in IMAGES.items():
        files[key] = name + kind.plain_suffix + output_ending(ending, kind.holds_labels)
        files |= {lookup_of(key): f"{name}{kind.plain_suffix}.tsv"} if kind.lookup else {}
    return files


def _refuse_bids_root(folder: Path) -> None:
    if any(folder.glob("sub-*/anat")) or any(folder.glob("sub-*/ses-*")):
        raise ValueError(
            f"{folder} is a BIDS data set. Run: segmic2t bids {folder} OUT participant"
        )


def _list_folder(folder: Path, notes: list[str]) -> list[Path]:
    """List a folder's scans. A folder without any stays, and fails with its own message."""
    # Hidden files are other programs' notes.
    paths = [path for path in sorted(folder.iterdir()) if not path.name.startswith(".")]
    names = {path: split_ending(path) for path in paths}
    names = {path: parts for path, parts in names.items() if not parts[0].endswith(_OUTPUT_STEMS)}
    # A pair is listed by its header.
    scans = [path for path, (_, ending) in names.items() if ending and ending[:4] != ".img"]
    unread = [
        path.name
        for path, (_, ending) in names.items()
        if not ending and _UNREAD_FORMATS & set(map(str.lower, path.suffixes[-2:]))
    ]
    if unread:
        more = f" and {len(unread) - 10} more" * (len(unread) > 10)
        notes.append(
            f"In {folder}, these are left out, as their format is not read: "
            f"{', '.join(unread[:10])}{more}. Convert them to NIfTI."
        )
    if not scans:
        _refuse_bids_root(folder)
    return scans or [folder]


def _without_masks(scans: Sequence[Path], named: Sequence[Path], notes: list[str]) -> list[Path]:
    """Leave out what BET writes beside NAME in a folder: NAME_mask, or NAME_brain_mask."""
    names = {(scan.parent, split_ending(scan)[0]) for scan in scans}
    kept = []
    for scan in scans:
        owner = split_ending(scan)[0].removesuffix("_mask")
        owners = {(scan.parent, owner), (scan.parent, owner.removesuffix("_brain"))}
        if owner != split_ending(scan)[0] and owners & names and scan not in named:
            notes.append(f"{scan} is a mask by its name, and is left out. To use it, pass --mask.")
        else:
            kept.append(scan)
    return kept


def _fill_pattern(pattern: str, image: Path) -> Path:
    name = split_ending(image)[0]
    fields = {"{name}": name, "{base}": name.rsplit("_", 1)[0], "{dir}": str(image.parent)}
    for field, value in fields.items():
        pattern = pattern.replace(field, value)
    return Path(pattern)


def _pair(
    images: Sequence[Path], masks: Sequence[str], notes: list[str]
) -> list[tuple[Path, Path | None]]:
    scans = [
        scan for path in images for scan in (_list_folder(path, notes) if path.is_dir() else [path])
    ]
    if not masks:
        return [(scan, None) for scan in _without_masks(scans, images, notes)]
    # Masks kept beside the scans are not scans.
    known = {
        _fill_pattern(mask, scan).resolve() for mask in masks if len(masks) == 1 for scan in scans
    } | {Path(mask).resolve() for mask in masks}
    scans = [scan for scan in scans if scan.resolve() not in known] or scans
    scans = _without_masks(scans, images, notes)
    if len(masks) == 1:
        return [(scan, _fill_pattern(masks[0], scan)) for scan in scans]
    if len(masks) != len(scans):
        raise ValueError(
            f"There are {len(scans)} scans but {len(masks)} masks. Give one mask for all, one "
            "per scan, or a pattern such as 'masks/{name}_mask.nii.gz'."
        )
    return [(scan, Path(mask)) for scan, mask in zip(scans, masks, strict=True)]


def _distinct_names(images: Sequence[Path]) -> list[str]:
    """Prefix equal names with the folders in which they differ."""
    names = [split_ending(image)[0] for image in images]
    groups = defaultdict(list)
    for index, name in enumerate(names):
        groups[name.casefold()].append(index)
    for group in groups.values():
        folders = [images[index].parent.parts for index in group]
        shared = set(folders[0]).intersection(*folders)
        for index, parts in zip(group, folders, strict=True):
            names[index] = "_".join([*(p for p in parts if p not in shared), names[index]])
    return names


def _identity(path: Path) -> tuple[int, int] | None:
    if not path.exists():
        return None
    status = path.stat()
    return status.st_dev, status.st_ino


def plan_jobs(
    images: Sequence[Path], masks: Sequence[str], folder: Path
) -> tuple[list[Job], list[str], list[str]]:
    """Return the jobs that can run, a message for each scan that cannot, and warnings."""
    notes: list[str] = []
    unique: dict[tuple[Path, Path | None], None] = {}
    for image, mask in _pair(images, masks, notes):
        partner = partner_file(image)
        if partner is None or (_absolute(partner), mask and _absolute(mask)) not in unique:
            unique[_absolute(image), mask and _absolute(mask)] = None
    names = _distinct_names([image for image, _ in unique])
    jobs = [
        Job(image, mask, name, folder.resolve(), _files(name, image))
        for (image, mask), name in zip(unique, names, strict=True)
    ]
    return *refuse_clashes(jobs), notes


def refuse_clashes(jobs: Sequence[Job]) -> tuple[list[Job], list[str]]:
    """Set aside the jobs that would write over an input, or over each other."""
    inputs = {_identity(path) for job in jobs for path in (job.image, job.mask) if path} - {None}
    claims = defaultdict(list)
    for job in jobs:
        claims[job.name.casefold()].append(job)
    runnable, refusals = [], []
    for job in jobs:
        taken = [file for file in job.files.values() if _identity(job.folder / file) in inputs]
        if len(claims[job.name.casefold()]) > 1:
            refusals.append(
                f"{job.image} shares the output name {job.name!r} with another input. "
                "Rename one, or give each its own output folder."
            )
        elif taken:
            refusals.append(
                f"{job.image} would overwrite the input {job.folder / taken[0]}. "
                "Choose another output folder."
            )
        else:
            runnable.append(job)
    return runnable, refusals


def _absolute(path: Path) -> Path:
    # The name itself is not resolved: a link's target may have no meaningful one.
    return path.parent.resolve() / path.name
