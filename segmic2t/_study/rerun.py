"""Decide which scans are segmented, which are finished, and whose results must not be replaced.

Without --overwrite, a finished scan keeps whatever the command does not mention, such as its mask.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property

from .._measures import MEASURES
from .._messages import first_few
from .._version import __version__
from .atlases import available_atlases, lacking_atlases
from .edits import has_modified_images
from .folder import OutputFolder
from .inputs import InputChecker, describe_inputs
from .job import ORIGINALS, Job, Outcome, Request, Task, failures
from .record import Inputs, Record, lacks, read_record
from .relabel import correct_record, is_second_copy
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
    given = set(request.overrides)
    if request.contrast != "auto":
        given.add("segment__contrast")
    if different & given:
        changed.append("parameters")
    elif different and record.version == __version__:  # Another release has other defaults.
        omitted.append("parameters")
    return changed, omitted


def _compare_inputs(old: Inputs, new: Inputs, checker: InputChecker) -> tuple[list[str], list[str]]:
    """Return the inputs that have changed, and those still on disk that the new ones omit."""
    has_fewer = len(new.others) < len(old.others)
    dropped = {
        "mask": [old.mask] if old.mask and not new.mask else [],
        "lesions": [old.lesions] if old.lesions and not new.lesions else [],
        "further images": [one for one in old.others if has_fewer and one not in new.others],
    }
    changed, omitted = list[str](), list[str]()
    for role, hashes in new.hashes.items():
        if hashes != old.hashes[role]:
            is_on_disk = any(not checker.is_gone(file, old) for file in dropped.get(role, ()))
            (omitted if is_on_disk else changed).append(role)
    return changed, omitted


def _has_its_files(job: Job, record: Record) -> bool:
    # Release 0.1.0 wrote no slices, and a picture only with matplotlib.
    optional = {ORIGINALS, "picture", "slices"} if record.migrated_from == 1 else {ORIGINALS}
    return all(path.exists() for path in job.paths(record.files.keys() - optional).values())


def _has_same_visits(jobs: Sequence[Job], records: Mapping[str, Record]) -> bool:
    """Say whether the records are of one run on these visits, in this order."""
    wanted = jobs[0].joint
    stored = [record.joint for record in records.values() if record.preset == "anatomical"]
    if wanted is None:
        return not any(stored)
    is_one_run = len({joint and joint.key for joint in stored}) < 2
    return is_one_run and all(
        joint and joint.visits == wanted.visits and bool(joint.order) == bool(wanted.order)
        for joint in stored
    )


def _task(jobs: Sequence[Job], stored: Mapping[str, Record], request: Request) -> Task:
    """Return a task whose scans keep the measures and the atlases that they had."""
    had = [name for record in stored.values() for name in record.measures if name in MEASURES]
    measures = *(measure.name for measure in measures_for(request)), *had
    atlases = available_atlases(*stored.values()) | request.atlases
    hashes = {name: record.inputs.image.sha256 for name, record in stored.items()}
    return Task(
        tuple(replace(job, replaces=hashes.get(job.name)) for job in jobs),
        replace(request, measures=measures, atlases=atlases),
    )


class WorkPlan:
    """Sorts a run's jobs into `tasks` for the workers, and `outcomes` that need no work.

    Each of the `groups` is one scan, or one person's visits.
    """

    def __init__(
        self, folder: OutputFolder, groups: Sequence[Sequence[Job]], request: Request
    ) -> None:
        self.jobs = jobs = [job for group in groups for job in group]
        self._folder, self._request, self._checker = folder, request, InputChecker(folder.path)
        self._records = folder.records(jobs)
        self._named = {name for job in jobs for name in (job.name, *job.supersedes)}
        self._invalid = [job for job in jobs if job.error]
        self._inputs: dict[str, Inputs] = {}
        self.tasks: list[Task] = []
        self.outcomes = [one for job in self._invalid for one in failures([job], job.error)]
        self.retained: dict[str, list[str]] = defaultdict(list)  # Scans, by what the command omits.
        for group in groups:
            if group[0].error:
                continue
            try:
                self._decide(group)
            except (OSError, ValueError) as error:
                self.outcomes += failures(group, error)

    @cached_property
    def _finished(self) -> set[str]:
        # In BIDS a run names all of a person's scans, so any other has left the data set.
        return set() if self._folder.bids else set(self._folder.finished())

    def _compare(self, job: Job, request: Request) -> tuple[bool, list[str]]:
        """Say whether a result answers the request, and what it has that the request omits."""
        if (record := self._records.get(job.name)) is None:
            read_record(job.record_path)  # This raises if it is damaged.
            return False, []
        if record.superseded_by and job.name not in self._finished:
            return False, []
        old = record.inputs
        new = self._inputs[job.name] = describe_inputs(job, old)
        if old.image.sha256 != new.image.sha256 and old.image.source != new.image.source:
            raise FileExistsError(
                f"{job.record_path} holds the results of another scan, {old.image.path}. Give this "
                f"one another {'label' if job.participant_id else 'name'}, choose another output "
                "folder, or replace those results by running only this person with --overwrite."
            )
        inputs, omitted_inputs = _compare_inputs(old, new, self._checker)
        settings, omitted_settings = _compare_settings(record, request)
        # With --longitudinal, a person's results are made anew as visits are added or corrected.
        if settings or (inputs and not request.longitudinal):
            raise FileExistsError(
                f"{job.record_path} holds results that differ in {', '.join(inputs + settings)}. "
                f"{_REMEDY}"
            )
        return not inputs and _has_its_files(job, record), omitted_inputs + omitted_settings

    def _absent_visits(self, person: str, records: Mapping[str, Record]) -> str | None:
        """Name the visits that these were segmented with and that this run lacks, for a message."""
        partners = {name for one in records.values() if one.joint for name in one.joint.visits}
        if not (partners and self._request.longitudinal):
            return None
        absent = partners & {job.name for job in self._invalid}
        # An invalid visit may be a mistyped path of the one that is not named.
        if not self._request.overwrite or any(job.person == person for job in self._invalid):
            absent |= {name for name in partners - self._named if name in self._finished}
        names = ", ".join(sorted(absent))
        return f"was segmented together with {names}, which this run lacks." if absent else None

    def _skip(self, job: Job, request: Request, absent: str | None) -> Outcome:
        """Keep a finished scan's result, and bring its labels, dates and paths up to date."""
        record = self._records[job.name]
        warnings = list(map(str, record.warnings))
        if absent:
            warnings.append(f"{job.name} {absent} Its results stay as they are.")
        if record.joint and not request.longitudinal and "date" in job.timing.values:
            warnings.append("Any changes to the dates are applied only with --longitudinal.")
        if not job.path("slices").exists():  # Release 0.1.0 wrote none.
            from .run import add_slices

            add_slices(job, request)
        if is_second_copy(job, first := record.inputs.image.path):
            warnings.append(f"{job.source} is the same image as {first}, and gets no other row.")
        elif not self._folder.bids:
            correct_record(job, record, self._inputs[job.name], self._checker)
        return Outcome(job, "skipped", tuple(warnings))

    def _decide(self, jobs: Sequence[Job]) -> None:
        """Skip a group, give it a task, or raise if that would lose part of its results."""
        stored = {job.name: self._records[job.name] for job in jobs if job.name in self._records}
        valid = {n: r for n, r in stored.items() if not r.superseded_by or n in self._finished}
        request = replace(self._request, contrast=jobs[0].contrast or self._request.contrast)
        if request.inherited and valid:
            request = replace(request, preset=next(iter(valid.values())).requested_preset)
        absent = self._absent_visits(jobs[0].person, valid)
        is_current, omitted = not request.overwrite, {}
        if not request.overwrite:
            for job in jobs:
                is_unchanged, omitted[job.name] = self._compare(job, request)
                is_current &= is_unchanged
            apart = [name for name, record in valid.items() if not record.longitudinal]
            if len(apart) > 1:
                raise FileExistsError(
                    f"{', '.join(apart)} were segmented without --longitudinal. {_REMEDY}"
                )
        if is_current and (absent or not request.longitudinal or _has_same_visits(jobs, valid)):
            for job in jobs:
                self.outcomes.append(self._skip(job, request, absent))
                for what in omitted[job.name]:
                    self.retained[what].append(job.name)
        elif absent:
            raise FileExistsError(
                f"{min(valid)} {absent} Name all of the person's visits, or name only those to "
                "keep and pass --overwrite."
            )
        elif lost := [f"{name} ({', '.join(what)})" for name, what in omitted.items() if what]:
            raise FileExistsError(
                f"{', '.join(lost)} would be segmented again without those earlier inputs. Give "
                "them again, or pass --overwrite."
            )
        else:
            self.tasks.append(_task(jobs, stored, request))

    def update_hints(self) -> Iterator[str]:
        """Yield warnings about the skipped scans that `segmic2t update` has work to do on."""
        gaps, modified, measures = {}, [], measures_for(self._request)
        for job in (outcome.job for outcome in self.outcomes if outcome.status == "skipped"):
            record = self._records[job.name]
            lacking = [measure.name for measure in measures if lacks(record, measure)]
            lacking += lacking_atlases(record, self._request.atlases)
            if lacking:
                gaps[job.name] = lacking
            if has_modified_images(job, record):
                modified.append(job.name)
        if gaps:
            names = ", ".join(dict.fromkeys(name for some in gaps.values() for name in some))
            yield (
                f"{len(gaps)} finished scan(s), such as {min(gaps)}, have n/a for {names}. Add "
                "those with segmic2t update, or pass --overwrite."
            )
        if modified:
            yield (
                f"Label images of {first_few(modified)} have been saved since they were made. Run "
                "segmic2t update to apply any edits."
            )
