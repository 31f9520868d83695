"""Pair each scan with its other inputs and the names of its outputs."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from .._io.dicom.series import Series
from .._io.names import output_ending, partner_file, split_ending
from .job import Job
from .kinds import EXTRAS, IMAGES, lookup_of
from .listing import absolute, list_scans, without_masks
from .record import Record, scan_name

Scan = Path | Series


@dataclass(frozen=True)
class Companions:
    """The files or patterns of --mask, --with and --lesions."""

    masks: Sequence[str] = ()
    others: Sequence[str] = ()
    lesions: Sequence[str] = ()


def _files(name: str, scan: Scan) -> dict[str, str]:
    ending = split_ending(scan)[1] if isinstance(scan, Path) else ""
    files = {kind: name + extra for kind, extra in EXTRAS.items()}
    for key, kind in IMAGES.items():
        files[key] = name + kind.plain_suffix + output_ending(ending, kind.holds_labels)
        files |= {lookup_of(key): f"{name}{kind.plain_suffix}.tsv"} if kind.lookup else {}
    return files


def _place(scan: Scan) -> Path:
    return scan.folder if isinstance(scan, Series) else scan


def _own_name(scan: Scan) -> str:
    return scan.folder.name if isinstance(scan, Series) else split_ending(scan)[0]


def _fill(pattern: str, scan: Scan) -> Path:
    name = _own_name(scan)
    fields = {"{name}": name, "{base}": name.rsplit("_", 1)[0], "{dir}": str(_place(scan).parent)}
    for field, value in fields.items():
        pattern = pattern.replace(field, value)
    return absolute(Path(pattern))


def _scans(named: Sequence[Path], companions: Companions, notes: list[str]) -> dict[Scan, bool]:
    found = list_scans(named, notes)
    patterns = [*companions.masks, *companions.others, *companions.lesions]
    plain = [pattern for pattern in patterns if "{" not in pattern]
    # What is kept beside the scans to go with them is no scan. A pattern may fit its own file.
    taken = {Path(path).resolve() for path in plain}
    for pattern in set(patterns) - set(plain):
        pairs = [(_place(scan).resolve(), _fill(pattern, scan).resolve()) for scan in found]
        taken |= {filled for own, filled in pairs if filled != own}
    scans = [scan for scan in found if _place(scan).resolve() not in taken] or list(found)
    kept: dict[Scan, bool] = {}
    for scan in without_masks(scans, {scan for scan in found if found[scan]}, notes):
        if isinstance(scan, Series) or partner_file(scan) not in kept:
            kept[scan] = found[scan]
    return kept


def _one_each(given: Sequence[str], scans: Sequence[Scan], what: str) -> list[Path | None]:
    if len(given) < 2:
        return [_fill(given[0], scan) if given else None for scan in scans]
    if len(given) != len(scans):
        raise ValueError(
            f"There are {len(scans)} scans but {len(given)} {what}. Give one mask for all, one "
            "per scan, or a pattern such as 'masks/{name}_mask.nii.gz'."
        )
    return [absolute(Path(path)) for path in given]


def _labelled(scans: Sequence[Scan]) -> list[str]:
    """Tell the series of one folder apart by their numbers, or else by their keys."""
    series = [scan for scan in scans if isinstance(scan, Series)]
    in_folder, alike = (
        Counter(s.folder for s in series),
        Counter((s.folder, s.label) for s in series),
    )
    extras = {
        s: f"_{s.label}" * (in_folder[s.folder] > 1)
        + f"-{s.key[:6]}" * (alike[s.folder, s.label] > 1)
        for s in series
    }
    return [_own_name(scan) + (extras[scan] if isinstance(scan, Series) else "") for scan in scans]


def _names(scans: Sequence[Scan], recorded: Mapping[tuple[str, str | None], str]) -> list[str]:
    """Prefix equal names with the folders in which they differ. A scan keeps the name it has."""
    names, groups = _labelled(scans), defaultdict(list)
    for index, name in enumerate(names):
        groups[name.casefold()].append(index)
    for group in groups.values():
        folders = [_place(scans[index]).parent.parts for index in group]
        shared = set(folders[0]).intersection(*folders)
        for index, parts in zip(group, folders, strict=True):
            names[index] = "_".join([*(p for p in parts if p not in shared), names[index]])
    keys = [(str(_place(scan)), getattr(scan, "key", None)) for scan in scans]
    return [recorded.get(key, name) for key, name in zip(keys, names, strict=True)]


def _with_companions(job: Job, others: Sequence[Path], lesions: Path | None) -> Job:
    notes = [
        f"{job.image} is segmented without {path}, which is not there."
        for path in others
        if not path.exists()
    ]
    if lesions is not None and not lesions.exists():
        notes.append(f"{job.image} has no mask {lesions}, so its lesions are those that are found.")
        lesions = None
    present = tuple(path for path in others if path.exists())
    return replace(job, others=present, lesions=lesions, notes=tuple(notes))


def plan_jobs(
    named: Sequence[Path],
    companions: Companions,
    folder: Path,
    records: Iterable[tuple[Path, Record]] = (),
) -> tuple[list[Job], list[str]]:
    """Return a job for each scan, with its fault if it cannot run, and warnings."""
    notes: list[str] = []
    listed = _scans(named, companions, notes)
    scans, jobs = list(listed), []
    for pattern in (*companions.others, *companions.lesions[: len(companions.lesions) == 1]):
        if not any(_fill(pattern, scan).exists() for scan in scans):
            raise FileNotFoundError(
                f"{pattern} is there for no scan: {scans[0]} has no {_fill(pattern, scans[0])}. "
                "Check the path or the pattern."
            )
    names = _names(
        scans, {(record["input"], record["series"]): scan_name(p) for p, record in records}
    )
    masks, drawn = (
        _one_each(companions.masks, scans, "masks"),
        _one_each(companions.lesions, scans, "lesion masks"),
    )
    for scan, name, mask, lesions in zip(scans, names, masks, drawn, strict=True):
        job = Job(scan, mask, name, folder.resolve(), _files(name, scan), listed=listed[scan])
        jobs.append(_with_companions(job, [_fill(one, scan) for one in companions.others], lesions))
    return refuse_clashes(jobs), notes


def _identity(path: Path) -> tuple[int, int] | None:
    try:
        status = path.stat()
    except OSError:
        return None
    return status.st_dev, status.st_ino


def refuse_clashes(jobs: Sequence[Job]) -> list[Job]:
    """Give a fault to the jobs that would write over an input, or over each other."""
    paths = (
        path for job in jobs for path in (job.source, job.mask, job.lesions, *job.others) if path
    )
    inputs, claims = (
        set(map(_identity, paths)) - {None},
        Counter(job.name.casefold() for job in jobs),
    )

    def fault(job: Job) -> str | None:
        if claims[job.name.casefold()] > 1:
            return (
                f"{job.image} shares the output name {job.name!r} with another input. "
                "Rename one, or give each its own output folder."
            )
        for path in map(job.path, job.files):
            if _identity(path) in inputs:
                return (
                    f"{job.image} would overwrite the input {path}. Choose another output folder."
                )
        return job.fault

    return [replace(job, fault=fault(job)) for job in jobs]
