"""Pair each scan with its other inputs and the names of its outputs."""

from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from math import prod
from pathlib import Path

from .._io.dicom.series import Series, describe
from .._io.formats import MAX_IMAGES, output_ending, partner_file, split_ending
from .._measures import all_maps
from .job import EXTRAS, Job, Origin, Scan, lookup_of, place_of
from .listing import Found, absolute, list_scans, without_masks
from .record import Record, scan_name
from .visits import years_of

_BEST_FIRST = ("t1", "t2", "flair", "pd", None)


@dataclass(frozen=True)
class Companions:
    """The files or patterns of --mask, --with and --lesions, and --combine-series."""

    masks: Sequence[str] = ()
    others: Sequence[str] = ()
    lesions: Sequence[str] = ()
    series: bool = False


def _files(name: str, scan: Scan) -> dict[str, str]:
    ending = split_ending(scan)[1] if isinstance(scan, Path) else ""
    files = {kind: name + extra for kind, extra in EXTRAS.items()}
    for key, kind in all_maps().items():
        files[key] = (
            name + kind.plain_suffix + (kind.ending or output_ending(ending, kind.holds_labels))
        )
        files |= {lookup_of(key): f"{name}{kind.plain_suffix}.tsv"} if kind.lookup else {}
    return files


def _own_name(scan: Scan) -> str:
    return scan.folder.name if isinstance(scan, Series) else split_ending(scan)[0]


def _fill(pattern: str, scan: Scan) -> Path:
    name = _own_name(scan)
    fields = {"{name}": name, "{base}": name.rsplit("_", 1)[0], "{dir}": str(place_of(scan).parent)}
    for field, value in fields.items():
        pattern = pattern.replace(field, value)
    return absolute(Path(pattern))


def _scans(named: Sequence[Path], companions: Companions, notes: list[str]) -> dict[Scan, Found]:
    found = list_scans(named, notes)
    patterns = [*companions.masks, *companions.others, *companions.lesions]
    plain = [pattern for pattern in patterns if "{" not in pattern]
    # What is kept beside the scans to go with them is no scan. A pattern may fit its own file.
    taken = {Path(path).resolve() for path in plain}
    for pattern in set(patterns) - set(plain):
        pairs = [(place_of(scan).resolve(), _fill(pattern, scan).resolve()) for scan in found]
        taken |= {filled for own, filled in pairs if filled != own}
    scans = [scan for scan in found if place_of(scan).resolve() not in taken] or list(found)
    kept: dict[Scan, Found] = {}
    for scan in without_masks(scans, {scan for scan in found if found[scan].listed}, notes):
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
        folders = [place_of(scans[index]).parent.parts for index in group]
        shared = set(folders[0]).intersection(*folders)
        for index, parts in zip(group, folders, strict=True):
            names[index] = "_".join([*(p for p in parts if p not in shared), names[index]])
    keys = [(str(place_of(scan)), getattr(scan, "key", None)) for scan in scans]
    return [recorded.get(key, name) for key, name in zip(keys, names, strict=True)]


def _further_images(
    given: Sequence[str], scans: Mapping[Scan, Found], longitudinal: bool, notes: list[str]
) -> list[list[Path]]:
    """Fill the patterns of --with for each scan. A file of --with goes to one scan, in order."""
    files = [one for one in given if "{" not in one]
    if len(scans) == 1 or not files or (len(files) == 1 and not longitudinal):
        return [[_fill(one, scan) for one in given] for scan in scans]
    if not len(files) == len(scans) == len({found.argument for found in scans.values()}):
        raise ValueError(
            f"--with names {len(files)} file(s) for {len(scans)} scans, so it is not known which "
            "go together. Name each scan and one file for each, in the same order, or give a "
            "pattern such as 'flair/{base}_FLAIR.nii.gz'."
        )
    pairs = list(zip(scans, files, strict=True))
    if not longitudinal:
        notes.append("--with is paired in order: " + "; ".join(f"{a} with {b}" for a, b in pairs))
    patterns = [one for one in given if "{" in one]
    return [[_fill(one, scan) for one in (file, *patterns)] for scan, file in pairs]


def _penalty(series: Series) -> tuple[float, ...]:
    """Rank T1 first, and the finest first. Gadolinium is worth avoiding at the same millimetre."""
    coarsest = min(max(series.voxel_size), 99)
    contrast = _BEST_FIRST.index(series.contrast)
    return bool(series.fault), contrast, round(coarsest), series.gadolinium, prod(series.voxel_size)


def _session(series: Series) -> str:
    study = series.study
    return f"{study.person} {study.key or series.folder} {study.moment and study.moment.date()}"


def _combined(scans: Collection[Scan], notes: list[str]) -> dict[Scan, Sequence[Scan]]:
    """Return the best series of each DICOM study, with its others. Any other scan has none."""
    studies, visits = defaultdict(list), dict[Scan, Sequence[Scan]]()
    for scan in scans:
        if isinstance(scan, Series):
            studies[_session(scan)].append(scan)
        else:
            visits[scan] = ()
    for study in studies.values():
        first, *others = ranked = sorted(study, key=_penalty)
        # Where there are too many, a new contrast tells more than a second scan of one.
        best = {one.contrast: one for one in reversed(ranked)}.values()
        taken = sorted((one for one in others if not one.fault), key=lambda one: one not in best)
        visits[first] = taken[: MAX_IMAGES - 1]
        if rest := describe(one for one in others if one not in visits[first]):
            cause = f"are incomplete, or beyond the {MAX_IMAGES} images of a visit"
            notes.append(f"{first} is segmented without these, which {cause}: {rest}.")
    return {scan: visits[scan] for scan in scans if scan in visits}


def _origin(scan: Scan, name: str, found: Found, patients: Collection[str]) -> Origin:
    """Tell whose a scan is. The user's word that it is one person holds unless DICOM denies it."""
    clocks: dict[str, float] = {"given": found.argument}
    if not isinstance(scan, Series):
        return Origin("", str(scan), clocks, name)
    study = scan.study
    return Origin(
        (study.person or "") if len(patients) > 1 else "",
        f"{_session(scan)} {scan.folder}",
        clocks | ({"dicom": years_of(study.moment)} if study.moment else {}),
        scan.folder.name,
        protocol=f"{scan.contrast} {scan.gadolinium}",
        penalty=_penalty(scan),
    )


def _with_companions(job: Job, others: Sequence[Path], lesions: Path | None) -> Job:
    notes = [
        f"{job.image} is segmented without {path}, which is not there."
        for path in others
        if not path.exists()
    ]
    if lesions is not None and not lesions.exists():
        notes.append(f"{job.image} has no mask {lesions}, so its lesions are those that are found.")
        lesions = None
    present = (*job.others, *(path for path in others if path.exists()))
    return replace(job, others=present, lesions=lesions, notes=tuple(notes))


def plan_jobs(
    named: Sequence[Path],
    companions: Companions,
    folder: Path,
    records: Iterable[tuple[Path, Record]] = (),
    longitudinal: bool = False,
) -> tuple[list[Job], list[str]]:
    """Return a job for each scan, with its fault if it cannot run, and warnings."""
    notes: list[str] = []
    found = _scans(named, companions, notes)
    visits = _combined(found, notes) if companions.series else dict.fromkeys(found, ())
    scans, jobs = list(visits), []
    for pattern in (*companions.others, *companions.lesions[: len(companions.lesions) == 1]):
        if not any(_fill(pattern, scan).exists() for scan in scans):
            raise FileNotFoundError(
                f"{pattern} is there for no scan: {scans[0]} has no {_fill(pattern, scans[0])}. "
                "Check the path or the pattern."
            )
    further = _further_images(companions.others, {s: found[s] for s in scans}, longitudinal, notes)
    if max(map(len, further)) >= MAX_IMAGES:
        raise ValueError(
            f"--with takes at most {MAX_IMAGES - 1} images. Pass one of each contrast."
        )
    names = _names(scans, {(one["input"], one["series"]): scan_name(p) for p, one in records})
    masks = _one_each(companions.masks, scans, "masks")
    drawn = _one_each(companions.lesions, scans, "lesion masks")
    patients = {s.study.person for s in scans if isinstance(s, Series) and s.study.person}
    for scan, name, mask, lesions, others in zip(scans, names, masks, drawn, further, strict=True):
        job = Job(
            scan,
            mask,
            name,
            folder.resolve(),
            _files(name, scan),
            others=tuple(visits[scan]),
            listed=found[scan].listed,
            left_out=found[scan].left_out,
            origin=_origin(scan, name, found[scan], patients),
        )
        jobs.append(_with_companions(job, others, lesions))
    return refuse_clashes(jobs), notes


def _identity(path: Path) -> tuple[int, int] | None:
    try:
        status = path.stat()
    except OSError:
        return None
    return status.st_dev, status.st_ino


def refuse_clashes(jobs: Sequence[Job]) -> list[Job]:
    """Give a fault to the jobs that would write over an input, or over each other."""
    inputs = {_identity(path) for job in jobs for path in job.inputs} - {None}
    claims = Counter(job.name.casefold() for job in jobs)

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
