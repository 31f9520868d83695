"""Segment one scan, or one person's visits, and store the files. This is all that a worker runs."""

from collections.abc import Generator, Sequence
from dataclasses import asdict, dataclass, replace
from functools import partial
from pathlib import Path

from .._io.dicom.convert import converting_in
from .._io.load import load_sample
from .._io.read import read_labels
from .._io.visit import Visit
from .._measures import MEASURES
from .._measures.lesions import lesion_change
from .._measures.volumes import quality_figures
from .._pictures.change import Planes, write_change
from .._pictures.strips import boundary_strip, write_strips
from .._steps.pipeline import run_pipeline, run_visits
from .._types.result import Result
from .._types.sample import Sample
from .._version import __version__
from .inputs import contents, describe_inputs, forgets
from .job import Job, Outcome, Request, Task, failure
from .outputs import Writer, stage_outputs, stored_files
from .record import FORMAT_VERSION, Record, check_format, is_record, lacks, read_record, stored_row
from .request import measures_for, other_inputs, other_settings, parameters_of, presets_for
from .staging import (
    Bundle,
    claimed_names,
    clear_leftovers,
    digest_of,
    locked,
    other_content,
    own_path,
    publish_all,
    staging,
    writing,
)


@dataclass(frozen=True)
class _Case:
    """A job with its inputs' hashes, and the record that it had."""

    job: Job
    inputs: Record
    stored: Record | None

    @classmethod
    def of(cls, job: Job) -> "_Case":
        record_name = str(own_path(job.path("record"), is_record).relative_to(job.folder))
        job = replace(job, files={**job.files, "record": record_name})
        clear_leftovers(job.folder, job.name)
        return cls(job, describe_inputs(job), read_record(job.path("record")))


def _load(job: Job, request: Request) -> Sample:
    visit = Visit(job.image, *job.others, lesions=job.lesions)
    sample = load_sample(visit, job.name, mask=job.mask, spacing=request.spacing)
    return sample.warn(*job.notes)


def _make_record(case: _Case, request: Request, result: Result, joint: Record | None) -> Record:
    found = zip(case.inputs["others"], result.others, strict=True)
    reason = result.no_volumes
    rows = {one.name: one.row(result) for one in measures_for(request) if one.applies_to(result)}
    return {
        "format_version": FORMAT_VERSION,
        "software": "segmic2t",
        "version": __version__,
        **case.inputs,
        "others": [
            given | {"contrast": other.contrast, "alignment": other.alignment.round(6).tolist()}
            for given, other in found
        ],
        "spacing": request.spacing,
        "longitudinal": request.longitudinal,
        "joint": joint,
        "requested_preset": request.preset,
        "preset": result.preset,
        "parameters": parameters_of(presets_for(request)[result.preset]),
        "contrast": result.contrast,
        "voxel_size_mm": list(result.scan.voxel_size),
        "noise": result.scan.noise,
        "no_volumes": reason,
        "volumes_ml": None if reason else result.volumes_ml,
        "regions_ml": result.regions_ml,
        "structures_ml": result.structures_ml,
        "cut": list(result.tissues.cut),
        "lesioned": list(result.tissues.lesioned),
        "lesions_ml": result.lesions_ml,
        "intracranial_ml": result.intracranial_ml,
        "quality": {} if reason else quality_figures(result),
        "iterations": len(result.fit.history.change),
        "warnings": [str(warning) for warning in result.warnings]
        + [warning for row in rows.values() for warning in row.warnings],
        "measures": {name: stored_row(row) for name, row in rows.items()},
    }


def _company(joint: Record | None) -> object:
    """Return what a joint result depends on. The times between the visits are not part of it."""
    return joint and (joint["visits"], joint["key"], joint.get("order", "given") is None)


def _is_current(case: _Case, request: Request, joint: Record | None) -> bool:
    """Say whether a scan's stored result can stay, and refuse one that must not be replaced."""
    job, stored = case.job, case.stored
    if not stored or request.overwrite or not job.source.exists():
        return False
    check_format(stored, job.path("record"))
    settings, inputs = other_settings(stored, request), other_inputs(stored, case.inputs)
    if "input" in inputs and any(stored[key] != case.inputs[key] for key in ("input", "series")):
        raise FileExistsError(
            f"{job.path('record')} holds the results of another scan, {stored['input']}. Give "
            "the files other names, choose another output folder, or pass --overwrite to replace "
            "those results."
        )
    # Following people over time means that their results are made anew as visits come.
    if settings or (inputs and (not request.longitudinal or forgets(stored, case.inputs))):
        raise FileExistsError(
            f"{job.path('record')} holds results that differ in {', '.join(inputs + settings)}. "
            "Choose another output folder, or pass --overwrite."
        )
    files = stored_files(job, stored)
    if stored.get("migrated_from") == 1:  # It had no slices, and a picture only with matplotlib.
        files -= {job.files["picture"], job.files["slices"]}
    files -= {
        job.files.get(kind) for kind, name in job.former.items() if (job.folder / name).exists()
    }
    same_company = _company(stored["joint"]) == _company(joint) or stored["preset"] != "anatomical"
    return not inputs and same_company and all((job.folder / name).exists() for name in files)


def _skip(case: _Case, request: Request) -> Outcome:
    job = case.job
    if not job.path("slices").exists():  # Release 0.1.0 finished it.
        scan = _load(job, request).first
        labels = scan.crop(read_labels(job.path("labels"), job.name).values)
        with writing(job.path("slices")) as path:
            write_strips([boundary_strip(scan, scan, labels)], path)
    assert case.stored is not None
    missing = (one.name for one in measures_for(request) if lacks(case.stored, one))
    return Outcome("skipped", tuple(case.stored["warnings"]), tuple(missing))


def _bundle(job: Job, scratch: Path, names: Sequence[str], replacing: bool) -> Bundle:
    """Check that the staged files replace nothing that they must not."""
    known, stored = set(job.files.values()), read_record(job.path("record"))
    known |= set(job.former.values())
    ours = claimed_names(job.folder, job.name) & known
    if stored:
        ours |= stored_files(job, stored) if stored["format_version"] == FORMAT_VERSION else known
        ours |= set(job.former.values())
    if taken := other_content(scratch, job.folder, set(names) - ours):
        raise FileExistsError(
            f"{taken} is not a result of ours, so not even --overwrite replaces it. "
            "Move it, or choose another output folder."
        )
    # The record may name an older version or path, and is free to replace.
    if stored and not replacing and (taken := other_content(scratch, job.folder, names[:-1])):
        raise FileExistsError(
            f"{taken} exists with other content. Choose another output, or pass --overwrite."
        )
    return Bundle(job.name, names, ours - set(names))


def _results(jobs: Sequence[Job], request: Request) -> Generator[tuple[Sample, Result]]:
    """Yield each scan as it came, and its result."""
    presets, loaders = presets_for(request), [partial(_load, job, request) for job in jobs]
    if len(jobs) == 1:
        yield run_pipeline(loaders[0], presets, keep_heads=True)
    else:
        yield from run_visits(loaders, presets, keep_heads=True)


def _segment(cases: Sequence[_Case], request: Request, joint: Record | None) -> list[Outcome]:
    jobs, staged, outcomes, baseline = [case.job for case in cases], [], [], None
    folder = jobs[0].folder
    with staging(folder, jobs[0].name) as scratch, converting_in(scratch):
        results = _results(jobs, request)
        for case in cases:
            source, result = next(results)
            record = _make_record(case, request, result, joint if result.visit else None)
            more: dict[str, Writer] = {}
            if result.visit:
                change = lesion_change(result) if "lesions" in record["measures"] else None
                planes = Planes.of(result, change)
                baseline = baseline or planes
                # Where the scans differ, so do the boundaries, and that is no change to paint.
                against = planes if result.visit.obstacle else baseline
                more["change"] = partial(write_change, planes, against)
                del change
            staged.append(stage_outputs(case.job, scratch, source, result, record, more))
            outcomes.append(Outcome("segmented", tuple(record["warnings"])))
            del source, result  # Or two would be in memory while the next is labelled.
        results.close()
        with locked(folder):
            replacing = request.overwrite or request.longitudinal
            pairs = zip(jobs, staged, strict=True)
            publish_all(
                scratch, folder, [_bundle(job, scratch, names, replacing) for job, names in pairs]
            )
    return outcomes


def _run(task: Task, request: Request) -> list[Outcome]:
    cases, joint = [_Case.of(job) for job in task], None
    request = replace(request, contrast=task[0].contrast or request.contrast)
    stored = next((case.stored for case in cases if case.stored), {})
    if request.inherited and stored.get("format_version") == FORMAT_VERSION:
        request = replace(request, preset=stored["requested_preset"])
    if timeline := task[0].timeline:
        key = digest_of(repr([contents(case.inputs) for case in cases]))
        joint = asdict(timeline) | {"key": key}
    current = [_is_current(case, request, joint) for case in cases]
    if all(current):
        return [_skip(case, request) for case in cases]
    if request.measures:  # A scan that is segmented again keeps the measures that it had.
        had = (name for case in cases for name in (case.stored or {}).get("measures", ()))
        request = replace(request, measures=(*request.measures, *(n for n in had if n in MEASURES)))
    return _segment(cases, request, joint)


def run_task(task: Task, request: Request) -> list[Outcome]:
    """Run a task. No fault in one scan may stop the others, so none is raised."""
    try:
        return _run(task, request)
    except FileExistsError as error:
        cause, status = str(error), "refused"
    except (ValueError, OSError) as error:
        cause, status = str(error), "failed"
    except Exception as error:
        cause, status = f"{type(error).__name__}: {error}", "failed"
    return [failure(job, cause, status) for job in task]
