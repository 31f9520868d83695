"""Correct the labels, dates and paths of finished results, without segmenting them again."""

import os
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from .._io.staging import locked_for_replacing, replace_files, stage_link, staging
from .._messages import Message
from .commit import check_not_foreign, stage_record
from .folder import OutputFolder
from .inputs import InputChecker, describe_inputs
from .job import Job, source_of
from .plan import stored_job
from .record import Inputs, Record, read_record
from .review import check_marks_are_tied

_UNCONFIRMED = Message("label_unconfirmed")


def _was_copied_along(job: Job, earlier: Path) -> bool:
    """Say whether a scan lies, seen from the output folder, where its result's scan did."""
    with suppress(ValueError):  # On Windows, they may be on different drives.
        relative = job.source.relative_to(os.path.commonpath([job.source, job.folder]))
        return earlier.parts[-len(relative.parts) :] == relative.parts
    return False


def is_second_copy(job: Job, first: Path) -> bool:
    """Say whether a scan is a second copy of the file that its result was made from."""
    return first != job.source and first.exists() and not _was_copied_along(job, first)


def _moved_inputs(old: Inputs, new: Inputs) -> Inputs | None:
    """Return the old inputs at their new paths, or None if none has moved or any is missing."""
    found = {file.sha256: file for file in new.files if file not in old.files}
    if not any(file.sha256 in found for file in old.files):
        return None
    mask, lesions = (file and found.get(file.sha256, file) for file in (old.mask, old.lesions))
    others = tuple(found.get(file.sha256, file) for file in old.others)
    moved = Inputs(new.image, mask, lesions, others, {**old.stamps, **new.stamps})
    return moved if all(file.path.exists() for file in moved.files) else None


def _replace_record(job: Job, old: Record, new: Record) -> None:
    with staging(job.folder, job.name) as scratch, locked_for_replacing(job.folder):
        if read_record(job.record_path) == old:  # No other run came first.
            name = stage_record(scratch, job.path("record"), new, like=job.record_path)
            replace_files(scratch, [], [name])


def correct_record(job: Job, old: Record, inputs: Inputs, checker: InputChecker) -> None:
    """Store the present labels, dates and paths of a finished scan that keeps its name."""
    new, before = old, old.inputs
    if job.participant_id:
        new = replace(new, participant_id=job.participant_id, session_id=job.session_id)
    is_from_table = "table" in job.timing.values
    if is_from_table and job.joint and old.joint and job.joint.visits == old.joint.visits:
        new = replace(new, joint=replace(job.joint, key=old.joint.key))
    # An earlier release's record is left as it is, unless the scan would then lose its row.
    moved = _moved_inputs(before, inputs)
    if moved and (
        not old.migrated_from
        or checker.is_gone(before.image, before)
        or checker.changed(before, before.image.path)
    ):
        new = replace(new, inputs=moved, listed=job.listed)
    if new != old:
        _replace_record(job, old, new)


def flag_unconfirmed(job: Job) -> None:
    """Warn in a relabelled visit's record, unless it was segmented with its new person's visits."""
    if not (job.joint and (old := read_record(job.record_path))):
        return
    is_confirmed = old.joint and set(old.joint.visits) == set(job.joint.visits)
    if not is_confirmed and _UNCONFIRMED not in old.warnings:
        _replace_record(job, old, replace(old, warnings=[*old.warnings, _UNCONFIRMED]))


def _results_of(jobs: Sequence[Job], records: Mapping[str, Record]) -> dict[str, list[str]]:
    """Return, by each job's name, the present names of the results of its image."""
    by_source, by_file_name = defaultdict[object, list[str]](list), defaultdict(list)
    moved, found = list[str](), dict[str, list[str]]()
    for name, record in records.items():
        image = record.inputs.image
        if not record.superseded_by:
            (by_source[image.source] if image.path.exists() else moved).append(name)
            by_file_name[image.path.name].append(name)
    for job in jobs:
        # If the whole project was copied, its results still name the original's scans.
        namesakes = by_file_name[job.source.name]
        copied = (n for n in namesakes if _was_copied_along(job, records[n].inputs.image.path))
        # A scan that has been moved is known by its content alone.
        if names := by_source[source_of(job.image)] or [*moved, *copied]:
            with suppress(OSError):
                known = records[job.name if job.name in names else names[0]].inputs
                sha256 = describe_inputs(job, known).image.sha256
                found[job.name] = [n for n in names if records[n].inputs.image.sha256 == sha256]
    return found


def _moves(jobs: Sequence[Job], records: Mapping[str, Record]) -> dict[str, Job]:
    """Return, by its present name, the job that each result belongs to under another name."""
    counts, moves = Counter(job.name for job in jobs), dict[str, Job]()
    labelled = [job for job in jobs if job.participant_id and counts[job.name] == 1]
    results = _results_of(labelled, records)
    staying = {name for name, present in results.items() if name in present}
    for job in labelled:
        free = [n for n in results.get(job.name, ()) if n not in staying and n not in moves]
        if free and job.name not in staying:
            moves[free[0]] = job
    # A result can move to an occupied name only if the occupant moves too, as in a swap.
    while taken := {job.name for job in moves.values()} & (records.keys() - moves.keys()):
        moves = {name: job for name, job in moves.items() if job.name not in taken}
    return moves


def _renamed(record: Record, old: str, moves: Mapping[str, Job]) -> Record:
    if joint := record.joint:
        names = {name: moves[name].name if name in moves else name for name in joint.visits}
        years = {names[name]: value for name, value in joint.years.items()}
        record = replace(record, joint=replace(joint, visits=list(names.values()), years=years))
    if (job := moves.get(old)) is None:
        return record
    return replace(
        record,
        participant_id=job.participant_id,
        session_id=job.session_id,
        former_names=[*record.former_names, old],
        warnings=[warning for warning in record.warnings if warning != _UNCONFIRMED],
        # NAME_qc.png shows the old name, and is dropped.
        files={kind: job.files[kind] for kind in job.paths(record.files) if kind != "picture"},
    )


def _renamed_edit_copies(old: Job, new: Job) -> dict[Path, str]:
    """Return the new name of each copy in a scan's folder of edits."""
    names = {}
    for copy in (old.folder / old.edits_folder).glob("*/*"):
        file_name = copy.name.replace(old.name, new.name, 1)
        names[copy] = (new.edits_folder / copy.parent.name / file_name).as_posix()
    return names


def relabel(folder: OutputFolder, jobs: Sequence[Job]) -> dict[str, str]:
    """Rename the results whose labels have changed, all at once. Map old names to new ones."""
    if not _moves(jobs, folder.records()):
        return {}
    with staging(place := jobs[0].folder, "") as scratch, locked_for_replacing(place):
        moves = _moves(jobs, records := folder.records())
        check_marks_are_tied(place, moves.keys() & {job.name for job in moves.values()})
        files, record_files, outdated = list[str](), list[str](), set[str]()
        for name, record in records.items():
            if moves.keys().isdisjoint([name, *(record.joint.visits if record.joint else ())]):
                continue
            old, new = stored_job(place / f"{name}.json", record), _renamed(record, name, moves)
            job = moves.get(name, old)
            record_files.append(stage_record(scratch, job.path("record"), new, old.record_path))
            if name in moves:
                outdated |= {p.name for p in (old.record_path, *old.paths(record.files).values())}
                targets = {old.path(kind): job.files[kind] for kind in new.files}
                edited = _renamed_edit_copies(old, job)
                outdated |= {copy.relative_to(old.folder).as_posix() for copy in edited}
                for path, target in (targets | edited).items():
                    if path.is_file():
                        files.append(stage_link(scratch, path, target))
        check_not_foreign(scratch, set(files) - outdated)
        replace_files(scratch, files, record_files, outdated)
    return {name: job.name for name, job in moves.items()}
