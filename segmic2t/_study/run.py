"""Segment one scan, or one person's visits, and store the results. This is what a worker runs."""

from collections.abc import Generator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

from .._io.dicom.convert import converting_in
from .._io.dicom.series import Series, describe_series
from .._io.formats import itk_offset_mm
from .._io.load import load_sample
from .._io.read import read_labels
from .._io.staging import short_hash, staging, writing
from .._io.visit import Visit
from .._measures import MEASURES
from .._measures.volumes import quality_figures
from .._messages import Message
from .._numerics.anatomy.runtime import release_memory
from .._pictures.sheet_layout import write_strips
from .._pictures.strips import boundary_strip
from .._steps.pipeline import run_pipeline, run_visits
from .._types.packed import Packed
from .._types.result import Result
from .._types.sample import Sample
from .._version import __version__
from .atlases import with_atlases
from .commit import commit
from .edits import stage_originals
from .inputs import describe_inputs
from .job import Job, Outcome, Request, Task, failures
from .outputs import stage_outputs
from .record import Inputs, Record
from .request import measures_for, parameters_of, presets_for
from .result_state import state_of

# These measures only sum images that the result holds. The others need memory of their own.
_LIGHT_MEASURES = {"volumes", "structures"}


def _load(job: Job, request: Request) -> Sample:
    visit = Visit(job.image, *job.others, lesions=job.lesions)
    sample = load_sample(visit, job.name, mask=job.mask, spacing=request.spacing)
    return sample.warn(*job.warnings)


def add_slices(job: Job, request: Request) -> None:
    """Draw the report's slices from a finished scan's labels."""
    scan = _load(job, request).first
    labels = scan.crop(read_labels(job.path("labels"), job.name).values)
    with writing(job.path("slices")) as path:
        write_strips([boundary_strip(scan, scan, labels)], path)


def _header_warnings(result: Result, measures: Sequence[str]) -> list[Message]:
    """Warn if ITK would place the scan elsewhere than the transforms that are written assume."""
    maps = (one for name in measures for one in MEASURES[name].maps.values())
    distance = itk_offset_mm(result.scan.grid)
    if distance and any(one.suffix == "xfm" and one.of(result) is not None for one in maps):
        return [Message("qform_differs", scan=result.scan.name, distance_mm=distance)]
    return []


def _make_record(job: Job, inputs: Inputs, request: Request, result: Result) -> Record:
    rows = {one.name: one.row(result) for one in measures_for(request) if one.applies_to(result)}
    warnings = [*result.warnings, *(one for row in rows.values() for one in row.messages)]
    return Record(
        version=__version__,
        participant_id=job.participant_id,
        session_id=job.session_id,
        inputs=inputs,
        listed=job.listed,
        described=describe_series(one for one in job.inputs if isinstance(one, Series)) or None,
        left_out=job.left_out,
        spacing=request.spacing,
        longitudinal=request.longitudinal,
        requested_preset=request.preset,
        preset=result.preset,
        parameters=parameters_of(presets_for(request)[result.preset]),
        joint=job.joint if result.visit else None,
        contrast=result.contrast,
        other_contrasts=[other.contrast for other in result.others],
        alignments=[other.alignment.round(6).tolist() for other in result.others],
        voxel_size_mm=list(result.scan.voxel_size),
        noise=result.scan.noise,
        no_volumes=Message.of(result.no_volumes) if result.no_volumes else None,
        volumes_ml=None if result.no_volumes else result.volumes_ml,
        regions_ml=result.regions_ml,
        structures_ml=result.structures_ml,
        cut=list(result.tissues.cut),
        lesioned=list(result.tissues.lesioned),
        lesions_ml=result.lesions_ml,
        intracranial_ml=result.intracranial_ml,
        quality={} if result.no_volumes else quality_figures(result),
        iterations=len(result.fit.history.change),
        warnings=warnings + _header_warnings(result, list(rows)),
        measures=rows,
        state=state_of(result),
    )


def _results(jobs: Sequence[Job], request: Request) -> Generator[tuple[Sample, Result]]:
    """Yield each scan as it was read, and its result."""
    presets, loaders = presets_for(request), [partial(_load, job, request) for job in jobs]
    if len(jobs) == 1:
        yield run_pipeline(loaders[0], presets, keep_heads=True)
    else:
        yield from run_visits(loaders, presets, keep_heads=True)


def stage_results(
    jobs: Sequence[Job], inputs: Sequence[Inputs], request: Request, scratch: Path
) -> list[Record]:
    """Segment the scans, write their files into the staging folder, and return their records."""
    results, records = _results(jobs, request), []
    measures = {measure.name for measure in measures_for(request)}
    saves_memory = bool(request.atlases or measures - _LIGHT_MEASURES)
    for job, its_inputs in zip(jobs, inputs, strict=True):
        source, result = next(results)
        # Only the pictures need the head, so it waits compressed while the measures use memory.
        head = Packed(source) if saves_memory else source
        del source
        if result.tissues.structures is not None:
            release_memory()  # The network's pool of 100 MB.
        record = _make_record(job, its_inputs, request, result)
        record = with_atlases(record, result, request.atlases)
        head = head.open() if isinstance(head, Packed) else head
        record = stage_outputs(job, scratch, head, result, record)
        records.append(stage_originals(job, scratch, record, {}, {}))
        del head, result  # Otherwise two would be in memory while the next is labelled.
    results.close()
    return records


def _segment(jobs: Sequence[Job], request: Request) -> list[Outcome]:
    inputs = [describe_inputs(job) for job in jobs]
    if joint := jobs[0].joint:
        joint = replace(joint, key=short_hash(repr([one.hashes for one in inputs])))
        jobs = [replace(job, joint=joint) for job in jobs]
    with staging(jobs[0].folder, jobs[0].name) as scratch, converting_in(scratch):
        records = stage_results(jobs, inputs, request, scratch)
        warnings = commit(scratch, jobs, records, request.overwrite or request.longitudinal)
    return [
        Outcome(job, "segmented", (*map(str, record.warnings), *warnings[job.name]))
        for job, record in zip(jobs, records, strict=True)
    ]


def run_task(task: Task) -> list[Outcome]:
    """Run a task. An error in one scan must not stop the others, so none is raised."""
    try:
        if not task.request.update:
            return _segment(task.jobs, task.request)
        from .update import update_scan  # It imports parts of SciPy that segmenting may not need.

        return [update_scan(task.jobs[0], task.request)]
    except (ValueError, OSError) as error:
        return failures(task.jobs, error)
    except Exception as error:
        return failures(task.jobs, f"{type(error).__name__}: {error}")
