"""Find a BIDS data set's scans, and the further contrasts of each.

pybids would bring pandas and SQLAlchemy. The tests check our names with it and the validator.
"""

import re
from collections.abc import Collection, Sequence
from dataclasses import replace
from pathlib import Path, PurePosixPath

from ..._messages import Message
from ..._names import CONTRAST_OF_SUFFIX
from ..job import NON_BIDS_ENDINGS, Job
from .names import output_files, read_entities
from .times import TimeTables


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


def _partners(image: Path, suffixes: Sequence[str]) -> tuple[list[Path], list[Message]]:
    """Return, for each suffix, the session's image whose name is most like this one's."""
    found, warnings, parts = [], [], set(_stem(image).split("_"))
    for suffix in suffixes:
        distances = {
            path: len(parts ^ set(_stem(path).split("_")))
            for path in _magnitudes(image.parent, [suffix])
            if path != image
        }
        nearest = [path for path in distances if distances[path] == min(distances.values())]
        found += nearest[:1]
        if len(nearest) > 1:
            warnings.append(
                Message("several_partners", scan=image, suffix=suffix, chosen=found[-1].name)
            )
        elif not nearest and suffix != suffix_of(_stem(image)):
            warnings.append(Message("no_partner", scan=image, suffix=suffix))
    return found, warnings


def _job(
    root: Path, image: Path, out: Path, partners: Sequence[str], times: TimeTables | None
) -> Job:
    name, anat = _stem(image), PurePosixPath(*image.parent.relative_to(root).parts)
    person, suffix, session = anat.parts[0], suffix_of(name), anat.parent.name
    files = {"record": f"qc/{name}{NON_BIDS_ENDINGS['record']}"}
    job = Job(
        image=image, name=name, person=person, session=session, folder=out / person, files=files
    )
    try:
        entities = read_entities(name, anat)
    except ValueError as error:
        return replace(job, error=f"{image} {error}")
    others, warnings = _partners(image, partners)
    return replace(
        job,
        files=output_files(entities, suffix, PurePosixPath(*anat.parts[1:])),
        suffix=suffix,
        protocol=re.sub("_(ses|run)-[^_]*", "", name),
        # Without a contrast agent first, then the plainest name, then the first run.
        rank=("ce" in entities, len(entities), int(entities.get("run", 0))),
        timing=times.timing(image) if times else job.timing,
        contrast=CONTRAST_OF_SUFFIX[suffix],
        others=tuple(others),
        warnings=tuple(warnings),
    )


def _participants(root: Path, labels: Sequence[str]) -> list[Path]:
    present = {path.name: path for path in sorted(root.glob("sub-*")) if path.is_dir()}
    if not present:
        raise FileNotFoundError(
            f"{root} has no sub-* folders, so it is not a BIDS data set. Name the data set's root, "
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
    """Return a job for each scan, with its error if it cannot run, and warnings."""
    root, out, jobs, warnings = root.resolve(), out.resolve(), list[Job](), []
    kinds, times = " or ".join(suffixes), TimeTables(root) if timed else None
    for participant in _participants(root, labels):
        folders = [participant / "anat", *sorted(participant.glob("ses-*/anat"))]
        images = [image for anat in folders for image in _magnitudes(anat, suffixes)]
        jobs += [_job(root, image, out, partners, times) for image in images]
        if not images:
            warnings.append(f"{participant} has no {kinds} scan.")
    if not jobs:
        raise FileNotFoundError(
            f"No {kinds} scan was found in {root}. Choose others with --suffix."
        )
    return jobs, warnings


def expected_jobs(
    root: Path, out: Path, suffixes: Sequence[str] = ()
) -> tuple[list[Job], list[str]]:
    """Return the data set's scans of the suffixes that were asked for, now or in an earlier run."""
    begun = {suffix_of(path.name.partition(".")[0]) for path in out.glob("sub-*/qc/*.json")}
    try:
        return plan_bids_jobs(root, out, [], sorted({*suffixes, *begun}) or ["T1w"])
    except FileNotFoundError as error:
        return [], [f"The results cannot be checked against their scans. {error}"]
