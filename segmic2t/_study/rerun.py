"""Decide which scans are segmented, which are finished, and whose results must not be replaced.

Without --overwrite, a finished scan keeps whatever the command does not mention, such as its mask.
"""

import os
from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cache, partial
from pathlib import Path

from .._io.staging import locked, replace_files, staging
from .._measures import MEASURES
from .._version import __version__
from .atlases import lacking_atlases
from .commit import stage_record
from .edits import touched_images
from .folder import OutputFolder
from .inputs import InputChecker, describe_inputs
from .job import ORIGINALS, Job, Outcome, Request, Task, failure
from .record import Inputs, Record, lacks, record_path
from .request import measures_for, parameters_of, presets_for

_REMEDY = "Choose another output folder, or pass --overwrite."


def _compare_settings(record: Record, request: Request) -> tuple[list[str], list[str]]:
    """Return the settings that the request changes, and those of the record that it omits."""
    changed, omitted = list[str](), list[str]()
    if record.spacing != request.spacing:
        (changed if request.spacing else omitted).append("spacing")
    if record.joint and not request.longitudinal:
        omitted.append("other visits")
    if request.preset not in (record.requested_preset, record.preset):
        return [*changed, "preset"], omitted
    asked = parameters_of(presets_for(request)[record.preset])
    different = {key for key, value in asked.items() if record.parameters.get(key, value) != value}
    given = {*request.overrides, *(() if request.contrast == "auto" else ["segment__contrast"])}
    if different & given:
        changed.append("parameters")
    elif different and record.version == __version__:  # Another release has other defaults.
        omitted.append("parameters")
    return changed, omitted


def _has_its_files(job: Job, record: Record) -> bool:
    kinds = record.files.keys() & job.files.keys() - {ORIGINALS}
    if record.migrated_from == 1:  # It had no slices, and a picture only with matplotlib.
        kinds -= {"picture", "slices"}
    return all(job.path(kind).exists() for kind in kinds)


def _has_same_visits(jobs: Sequence[Job], records: Sequence[Record]) -> bool:
    """Say whether the records are of one run on these visits, in this order."""
    wanted, stored = jobs[0].joint, [r.joint for r in records if r.preset == "anatomical"]
    if wanted is None:
        return not any(stored)
    return len({joint and joint.key for joint in stored}) < 2 and all(
        joint and (joint.visits, joint.order is None) == (wanted.visits, wanted.order is None)
        for joint in stored
    )


def _is_in_copied_project(job: Job, earlier: Path) -> bool:
    """Say whether a scan lies, seen from the output folder, where its result's scan did."""
    with suppress(ValueError):  # On Windows, they may be on different drives.
        relative = job.source.relative_to(os.path.commonpath([job.source, job.folder]))
        return earlier.parts[-len(relative.parts) :] == relative.parts
    return False


class WorkPlan:
    """Sorts a run's jobs into `tasks` for the workers, and `outcomes` that need no work."""

    def __init__(self, folder: OutputFolder, jobs: Sequence[Job], request: Request) -> None:
        self._folder, self._request, self._checker = folder, request, InputChecker(folder.path)
        self._records, self._errors = folder.records(jobs)
        self._named = {name for job in jobs for name in (job.name, *job.supersedes)}
        self._inputs: dict[str, Inputs] = {}
        self._failed = [job for job in jobs if job.error]
        # In BIDS a run names all of a person's scans, so any other has left the data set.
        self._finished = cache(lambda: set() if folder.bids else set(folder.finished()))
        self.tasks: list[Task] = []
        self.outcomes = [(job, failure(job, str(job.error))) for job in self._failed]
        self.lacking: dict[str, list[str]] = defaultdict(list)  # Skipped scans, by measure.
        self.touched: list[str] = []  # Skipped scans whose label images have been saved since.
        self.keeping: dict[str, list[str]] = defaultdict(list)  # By what the command omits.

    def _compare_inputs(self, job: Job, record: Record) -> tuple[list[str], list[str]]:
        """Return the inputs that have changed, and those still on disk that the job omits."""
        old, new = record.inputs, describe_inputs(job, record.inputs)
        self._inputs[job.name] = new
        changed = [role for role, value in new.hashes.items() if old.hashes[role] != value]
        if "input" in changed and old.image.source != new.image.source:
            raise FileExistsError(
                f"{job.path('record')} holds the results of another scan, {old.image.path}. Give "
                f"this one {'another label' if job.table else 'another name'}, choose another "
                "output folder, or pass --overwrite to replace those results."
            )
        fewer = len(new.others) < len(old.others)
        dropped = {
            "mask": [old.mask] if old.mask and not new.mask else [],
            "lesions": [old.lesions] if old.lesions and not new.lesions else [],
            "further images": [one for one in old.others if fewer and one not in new.others],
        }
        gone = partial(self._checker.is_gone, inputs=old)
        omitted = [role for role in changed if not all(map(gone, dropped.get(role, ())))]
        return [role for role in changed if role not in omitted], omitted

    def _is_current(self, job: Job, record: Record, request: Request) -> tuple[bool, list[str]]:
        """Say whether a result answers the request, and what it has that the request omits."""
        inputs, omitted_inputs = self._compare_inputs(job, record)
        settings, omitted = _compare_settings(record, request)
        # With --longitudinal, a person's results are made anew as visits are added or corrected.
        if settings or (inputs and not request.longitudinal):
            differences = ", ".join(inputs + settings)
            raise FileExistsError(
                f"{job.path('record')} holds results that differ in {differences}. {_REMEDY}"
            )
        return not inputs and _has_its_files(job, record), omitted_inputs + omitted

    def _missing_visits(self, jobs: Sequence[Job], records: Sequence[Record]) -> list[str]:
        """Return the visits that these were segmented with, and would be separated from."""
        partners = {name for one in records if one.joint for name in one.joint.visits}
        if not (partners and self._request.longitudinal):
            return []
        missing = partners & {job.name for job in self._failed}
        # A failed visit may be a mistyped path of the one that is not named.
        if not self._request.overwrite or any(j.person == jobs[0].person for j in self._failed):
            missing |= {name for name in partners - self._named if name in self._finished()}
        return sorted(missing)

    def _corrected(self, job: Job, record: Record) -> Record:
        """Return a finished scan's record with its present labels, dates and paths."""
        old, new = record.inputs, self._inputs[job.name]
        if job.participant_id:
            record = replace(record, participant_id=job.participant_id, session_id=job.session_id)
        if (
            "table" in job.timing.values
            and job.joint
            and record.joint
            and job.joint.visits == record.joint.visits
        ):
            record = replace(record, joint=replace(job.joint, key=record.joint.key))
        found = {one.sha256: one for one in new.files if one not in old.files}
        if not found.keys() & {one.sha256 for one in old.files}:
            return record
        inputs = Inputs(
            new.image,
            old.mask and found.get(old.mask.sha256, old.mask),
            old.lesions and found.get(old.lesions.sha256, old.lesions),
            tuple(found.get(one.sha256, one) for one in old.others),
            {**old.stamps, **new.stamps},
        )
        # An earlier release's record is left as it is, unless the scan would then lose its row.
        needed = self._checker.is_gone(old.image, old) or self._checker.changed(old, old.image.path)
        if all(one.path.exists() for one in inputs.files) and (needed or not record.migrated_from):
            return replace(record, inputs=inputs, listed=job.listed)
        return record

    def _skip(self, job: Job, record: Record, request: Request, notes: list[str]) -> Outcome:
        if not job.path("slices").exists():  # Release 0.1.0 wrote none.
            from .run import add_slices

            add_slices(job, request)
        first = record.inputs.image.path
        if first != job.source and first.exists() and not _is_in_copied_project(job, first):
            notes = [*notes, f"{job.source} is the same image as {first}, and gets no other row."]
        elif not self._folder.bids and (new := self._corrected(job, record)) != record:
            with staging(job.folder, job.name) as scratch, locked(job.folder):
                if (
                    self._folder.records([job])[0].get(job.name) is record
                ):  # No other run came first.
                    usual = job.path("record")
                    replace_files(
                        scratch, [], [stage_record(scratch, usual, new, record_path(usual))]
                    )
        for measure in measures_for(request):
            if lacks(record, measure):
                self.lacking[measure.name].append(job.name)
        for atlas in lacking_atlases(record, request.atlases):
            self.lacking[atlas].append(job.name)
        if record.label_digests and touched_images(job, record):
            self.touched.append(job.name)
        return Outcome("skipped", (*map(str, record.warnings), *notes))

    def _decide(self, jobs: Sequence[Job]) -> None:
        stored = {job.name: self._records[job.name] for job in jobs if job.name in self._records}
        valid = {
            n: one for n, one in stored.items() if not one.superseded_by or n in self._finished()
        }
        request, records = self._request, list(valid.values())
        request = replace(request, contrast=jobs[0].contrast or request.contrast)
        if request.inherited and records:
            request = replace(request, preset=records[0].requested_preset)
        current, omitted = len(valid) == len(jobs) and not request.overwrite, {}
        for job in () if request.overwrite else jobs:
            if job.name in self._errors:
                raise FileExistsError(self._errors[job.name])
            if job.name in valid:
                unchanged, omitted[job.name] = self._is_current(job, valid[job.name], request)
                current &= unchanged
        apart = [name for name, record in valid.items() if not record.longitudinal]
        if len(apart) > 1 and not request.overwrite:
            raise FileExistsError(
                f"{', '.join(apart)} were segmented without --longitudinal. {_REMEDY}"
            )
        missing = ", ".join(self._missing_visits(jobs, records))
        together = f"was segmented together with {missing}, which this run lacks."
        if current and (missing or not request.longitudinal or _has_same_visits(jobs, records)):
            for job in jobs:
                notes = [f"{job.name} {together} Its results stay as they are."] if missing else []
                self.outcomes.append((job, self._skip(job, valid[job.name], request, notes)))
                for what in omitted[job.name]:
                    self.keeping[what].append(job.name)
            return
        if missing:
            raise FileExistsError(
                f"{min(valid)} {together} Name all of the person's visits, or name only those to "
                "keep and pass --overwrite."
            )
        if lost := [f"{name} ({', '.join(what)})" for name, what in omitted.items() if what]:
            raise FileExistsError(
                f"{', '.join(lost)} would be segmented again without what was given then. Give "
                "that again, or pass --overwrite."
            )
        # A scan that is segmented again keeps the measures and the atlases that it had.
        had = (name for one in stored.values() for name in one.measures if name in MEASURES)
        request = replace(request, measures=(*(one.name for one in measures_for(request)), *had))
        atlases = {name: file for one in stored.values() for name, file in one.atlas_files.items()}
        atlases = {name: file for name, file in atlases.items() if Path(file["path"]).exists()}
        request = replace(request, atlases=atlases | dict(request.atlases))
        hashes = {name: record.inputs.image.sha256 for name, record in stored.items()}
        self.tasks.append(
            Task(tuple(replace(j, replaces=hashes.get(j.name)) for j in jobs), request)
        )

    def add(self, jobs: Sequence[Job]) -> None:
        """Decide on one scan, or on one person's visits."""
        try:
            self._decide(jobs)
        except (OSError, ValueError) as error:
            self.outcomes += [(job, failure(job, str(error))) for job in jobs]
