"""Find a BIDS data set's scans, their partners, and which of them go together.

pybids would bring pandas and SQLAlchemy. The tests hold these names against it and the validator.
"""

import re
from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import replace
from pathlib import Path, PurePosixPath
from typing import Any

from ..._names import CONTRAST_OF_SUFFIX
from ..job import Job, Task
from ..kinds import EXTRAS, IMAGES
from ..plan import refuse_clashes
from .names import output_files, read_entities
from .times import years_of


def _stem(image: Path) -> str:
    return image.name.removesuffix(".gz").removesuffix(".nii")


def suffix_of(name: str) -> str:
    """Return the suffix of a scan's name."""
    return name.rpartition("_")[2]


def _magnitudes(anat: Path, suffixes: Collection[str]) -> list[Path]:
    return [
        path
        for path in sorted(anat.glob("[!.]*.nii*"))
        if suffix_of(_stem(path)) in suffixes
        and not re.search("_part-(phase|real|imag)", path.name)
    ]


def _partners(image: Path, suffixes: Sequence[str]) -> tuple[list[Path], list[str]]:
    """Return of each suffix the session's image whose name is most like this one's."""
    found, notes, parts = [], [], set(_stem(image).split("_"))
    for suffix in suffixes:
        distances = {
            path: len(parts ^ set(_stem(path).split("_")))
            for path in _magnitudes(image.parent, [suffix])
            if path != image
        }
        nearest = [path for path in distances if distances[path] == min(distances.values())]
        found += nearest[:1]
        if len(nearest) > 1:
            notes.append(
                f"{image} has {len(nearest)} {suffix} scans, and is paired with {nearest[0].name}."
            )
        elif not nearest and suffix != suffix_of(_stem(image)):
            notes.append(f"{image} is segmented without a {suffix} scan, as its session has none.")
    return found, notes


def _sidecars(sources: Sequence[Path]) -> dict[str, dict[str, Any]]:
    links = [f"bids:raw:{source.as_posix()}" for source in sources]
    return {
        key: {"Description": kind.description, "Sources": links, **kind.metadata}
        for key, kind in IMAGES.items()
    }


def _job(root: Path, image: Path, out: Path, partners: Sequence[str]) -> Job:
    name, anat = _stem(image), PurePosixPath(*image.parent.relative_to(root).parts)
    job = Job(image, None, name, out / anat.parts[0], {"record": f"qc/{name}{EXTRAS['record']}"})
    try:
        entities = read_entities(name, anat)
    except ValueError as error:
        return replace(job, fault=f"{image} {error}")
    others, notes = _partners(image, partners)
    return replace(
        job,
        files=output_files(entities, suffix_of(name), PurePosixPath(*anat.parts[1:])),
        sidecars=_sidecars([path.relative_to(root) for path in (image, *others)]),
        contrast=CONTRAST_OF_SUFFIX[suffix_of(name)],
        others=tuple(others),
        notes=tuple(notes),
    )


def _participants(root: Path, labels: Sequence[str]) -> list[Path]:
    present = {path.name: path for path in sorted(root.glob("sub-*")) if path.is_dir()}
    if not present:
        raise FileNotFoundError(
            f"{root} has no sub-* folders, so it is no BIDS data set. Name the data set's root, "
            "or use segmic2t segment for a plain folder."
        )
    wanted = dict.fromkeys("sub-" + label.removeprefix("sub-") for label in labels)
    if missing := [name for name in wanted if name not in present]:
        raise FileNotFoundError(f"{root} has no {', '.join(missing)}. Check --participant-label.")
    return [present[name] for name in wanted or present]


def plan_bids_jobs(
    root: Path,
    out: Path,
    labels: Sequence[str],
    suffixes: Collection[str],
    partners: Sequence[str] = (),
) -> tuple[list[Job], list[str]]:
    """Return a job for each scan, with its fault if it cannot run, and warnings."""
    root, out, jobs, notes = root.resolve(), out.resolve(), list[Job](), []
    kinds = " or ".join(suffixes)
    for participant in _participants(root, labels):
        folders = [participant / "anat", *sorted(participant.glob("ses-*/anat"))]
        images = [image for anat in folders for image in _magnitudes(anat, suffixes)]
        jobs += [_job(root, image, out, partners) for image in images]
        notes += [] if images else [f"{participant} has no {kinds} scan."]
    if not jobs:
        raise FileNotFoundError(
            f"No {kinds} scan was found in {root}. Choose others with --suffix."
        )
    return refuse_clashes(jobs), notes


def _natural(job: Job) -> list[str]:
    return [part.zfill(12) if part.isdigit() else part for part in re.split(r"(\d+)", job.name)]


def by_person(jobs: Sequence[Job]) -> list[Task]:
    """Put each participant's sessions of one suffix together, from the earliest."""
    groups, years, tasks = defaultdict(list), years_of(jobs), list[Task]()
    for job in sorted(jobs, key=_natural):
        groups[job.folder, suffix_of(job.name)].append(job)
    for visits in groups.values():
        if all(job.name in years for job in visits):
            visits.sort(key=lambda job: years[job.name])
        several = len({job.source.parent for job in visits}) > 1
        tasks += [tuple(visits)] if several else [(job,) for job in visits]
    return tasks
