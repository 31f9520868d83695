"""Find a BIDS data set's scans, their partners, and which of them go together.

pybids would bring pandas and SQLAlchemy. The tests hold these names against it and the validator.
"""

import re
from collections.abc import Collection, Sequence
from dataclasses import replace
from pathlib import Path, PurePosixPath
from typing import Any

from ..._measures import all_maps
from ..._names import CONTRAST_OF_SUFFIX
from ..job import EXTRAS, Job
from ..plan import refuse_clashes
from .names import output_files, read_entities
from .times import Times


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


def _is_plainest(image: Path) -> bool:
    """Say whether a scan has the suffix and the entities of its session's plainest name."""

    def form(path: Path) -> tuple[bool, int, list[str]]:
        keys = [pair.partition("-")[0] for pair in _stem(path).split("_")]
        return keys[-1] != "T1w", len(keys), keys

    return form(image) == min(map(form, _magnitudes(image.parent, CONTRAST_OF_SUFFIX)))


def _sidecars(sources: Sequence[Path]) -> dict[str, dict[str, Any]]:
    links = [f"bids:raw:{source.as_posix()}" for source in sources]
    sidecars = {
        key: {"Description": kind.description, "Sources": links, **kind.metadata}
        for key, kind in all_maps().items()
    }
    # The tissues are described at the data set's top, lest another dseg image inherit that.
    return sidecars | {"labels": {"Sources": links}}


def _job(root: Path, image: Path, out: Path, partners: Sequence[str], times: Times | None) -> Job:
    name, anat = _stem(image), PurePosixPath(*image.parent.relative_to(root).parts)
    job = Job(image, None, name, out / anat.parts[0], {"record": f"qc/{name}{EXTRAS['record']}"})
    try:
        entities = read_entities(name, anat)
    except ValueError as error:
        return replace(job, fault=f"{image} {error}")
    others, notes = _partners(image, partners)
    origin = replace(
        times.origin(image) if times else job.origin,
        person=f"{entities['sub']} {suffix_of(name)}",
        protocol=re.sub("_(ses|run)-[^_]*", "", name),
        penalty=("ce" in entities, len(entities), int(entities.get("run", 0))),
    )
    files, former = output_files(
        entities, suffix_of(name), PurePosixPath(*anat.parts[1:]), _is_plainest(image)
    )
    return replace(
        job,
        files=files,
        former=former,
        origin=origin,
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
    timed: bool = True,
) -> tuple[list[Job], list[str]]:
    """Return a job for each scan, with its fault if it cannot run, and warnings."""
    root, out, jobs, notes = root.resolve(), out.resolve(), list[Job](), []
    kinds, times = " or ".join(suffixes), Times(root) if timed else None
    for participant in _participants(root, labels):
        folders = [participant / "anat", *sorted(participant.glob("ses-*/anat"))]
        images = [image for anat in folders for image in _magnitudes(anat, suffixes)]
        jobs += [_job(root, image, out, partners, times) for image in images]
        notes += [] if images else [f"{participant} has no {kinds} scan."]
    if not jobs:
        raise FileNotFoundError(
            f"No {kinds} scan was found in {root}. Choose others with --suffix."
        )
    return refuse_clashes(jobs), notes


def expected_jobs(
    root: Path, out: Path, suffixes: Sequence[str] = ()
) -> tuple[list[Job], list[str]]:
    """Return the data set's scans of the suffixes that were asked for, now or in an earlier run."""
    begun = {suffix_of(path.name.partition(".")[0]) for path in out.glob("sub-*/qc/*.json")}
    try:
        return plan_bids_jobs(root, out, [], sorted({*suffixes, *begun}) or ["T1w"])
    except FileNotFoundError as error:
        return [], [f"The results cannot be checked against their scans. {error}"]
