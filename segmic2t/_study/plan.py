"""Pair each input with its mask and the names of its outputs."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from .._io.names import partner_file, split_ending
from .._io.write import output_ending
from .._segment import TISSUES

_OUTPUT_NAME = re.compile(r"_(dseg|label-\w+_probseg|desc-corrected|desc-biasfield|qc)$")


@dataclass(frozen=True)
class Job:
    """One scan to segment. The paths are absolute, as a worker may start elsewhere."""

    image: Path
    mask: Path | None
    name: str
    folder: Path

    @property
    def files(self) -> dict[str, str]:
        """The file name of each output, with the record last."""
        ending = split_ending(self.image)[1]
        maps = output_ending(ending, labels=False)
        suffixes = {
            "labels": "_dseg" + output_ending(ending, labels=True),
            "lookup": "_dseg.tsv",
            **{tissue: f"_label-{tissue}_probseg{maps}" for tissue in TISSUES},
            "corrected": f"_desc-corrected{maps}",
            "bias_field": f"_desc-biasfield{maps}",
            "picture": "_qc.png",
            "record": ".json",
        }
        return {key: self.name + suffix for key, suffix in suffixes.items()}


def _is_scan(path: Path) -> bool:
    name, ending = split_ending(path)
    # A pair is listed by its header, and hidden files are other programs' notes.
    listed = bool(ending) and not ending.startswith(".img") and not name.startswith(".")
    return listed and not _OUTPUT_NAME.search(name)


def _expand(path: Path) -> list[Path]:
    """List a folder's scans. A folder without any stays, and fails with its own message."""
    scans = sorted(filter(_is_scan, path.iterdir())) if path.is_dir() else []
    return scans or [path]


def _fill_pattern(pattern: str, image: Path) -> Path:
    name = split_ending(image)[0]
    fields = {"{name}": name, "{base}": name.rsplit("_", 1)[0], "{dir}": str(image.parent)}
    for field, value in fields.items():
        pattern = pattern.replace(field, value)
    return Path(pattern)


def _pair(images: Sequence[Path], masks: Sequence[str]) -> list[tuple[Path, Path | None]]:
    scans = [scan for path in images for scan in _expand(path)]
    if not masks:
        return [(scan, None) for scan in scans]
    # Masks kept beside the scans are not scans.
    known = {
        _fill_pattern(mask, scan).resolve() for mask in masks if len(masks) == 1 for scan in scans
    } | {Path(mask).resolve() for mask in masks}
    scans = [scan for scan in scans if scan.resolve() not in known] or scans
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
) -> tuple[list[Job], list[str]]:
    """Return the jobs that can run, and a message for each scan that cannot."""
    unique: dict[tuple[Path, Path | None], None] = {}
    for image, mask in _pair(images, masks):
        partner = partner_file(image)
        if partner is None or (_absolute(partner), mask and _absolute(mask)) not in unique:
            unique[_absolute(image), mask and _absolute(mask)] = None
    names = _distinct_names([image for image, _ in unique])
    jobs = [Job(*pair, name, folder.resolve()) for pair, name in zip(unique, names, strict=True)]

    inputs = {_identity(path) for pair in unique for path in pair if path} - {None}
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
