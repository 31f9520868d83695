"""Move finished results to the names that a corrected table of scans gives them."""

import os
import shutil
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace

from .._io.staging import locked, recover, replace_files, staged, staging
from .commit import check_not_foreign, stage_record
from .folder import OutputFolder
from .inputs import describe_inputs
from .job import Job, source_of
from .plan import output_files
from .record import Record, record_path


def _moves(jobs: Sequence[Job], records: Mapping[str, Record]) -> dict[str, Job]:
    """Return, by its present name, the job that each result belongs to under another name."""
    by_source = defaultdict(list)
    for name, record in records.items():
        image = record.inputs.image
        if not record.superseded_by:  # A scan that has been moved is known by its content alone.
            by_source[image.source if image.path.exists() else None].append(name)
    found, counts = [], Counter(job.name for job in jobs)
    for job in (job for job in jobs if job.participant_id and counts[job.name] == 1):
        if names := by_source[source_of(job.image)] or by_source[None]:
            with suppress(OSError):
                known = records[job.name if job.name in names else names[0]].inputs
                sha256 = describe_inputs(job, known).image.sha256
                found.append((job, [n for n in names if records[n].inputs.image.sha256 == sha256]))
    staying, moves = {job.name for job, names in found if job.name in names}, dict[str, Job]()
    for job, names in (one for one in found if one[0].name not in staying):
        if old := next((name for name in names if name not in staying and name not in moves), None):
            moves[old] = job
    # A name can be taken only if its result moves too, as when two labels are swapped.
    while blocked := [
        n for n, job in moves.items() if job.name in records and job.name not in moves
    ]:
        moves = {name: job for name, job in moves.items() if name not in blocked}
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
        table=job.table,
        former_names=[*record.former_names, old],
        # NAME_qc.png shows the old name, and is dropped.
        files={k: job.files[k] for k in record.files if k in job.files and k != "picture"},
    )


def relabel(folder: OutputFolder, jobs: Sequence[Job]) -> list[str]:
    """Rename the results whose labels have changed, all at once. Return a warning for each."""
    if not _moves(jobs, folder.records()[0]):
        return []
    with staging(place := jobs[0].folder, "") as scratch, locked(place):
        recover(place)
        records = folder.records()[0]
        moves, files, old_files, names = _moves(jobs, records), list[str](), set[str](), []
        for old, record in records.items():
            if not moves.keys() & {old, *(record.joint.visits if record.joint else ())}:
                continue
            path, new = record_path(place / f"{old}.json"), _renamed(record, old, moves)
            usual = moves[old].path("record") if old in moves else place / f"{old}.json"
            names.append(stage_record(scratch, usual, new, like=path))
            before = output_files(old, record.inputs.image.path) if old in moves else {}
            old_files |= {path.name, *(before[kind] for kind in before.keys() & record.files)}
            for kind in (k for k in new.files if k in before and (place / before[k]).is_file()):
                files.append(moves[old].files[kind])
                try:
                    os.link(place / before[kind], staged(scratch, files[-1]))
                except OSError:  # Not every file system has hard links.
                    shutil.copy2(place / before[kind], staged(scratch, files[-1]))
        check_not_foreign(scratch, set(files) - old_files)
        replace_files(scratch, files, names, sorted(old_files - {*files, *names}))
    notes = [
        f"The results of {old} are now {job.name}, as the table has it."
        for old, job in moves.items()
    ]
    if (place / "review.tsv").exists() and moves.keys() & {job.name for job in moves.values()}:
        notes.append("Some names now belong to other scans. Check their marks in review.tsv.")
    return notes
