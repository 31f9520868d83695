"""Segment one scan and store its files. This is all that a worker runs."""

from dataclasses import replace

from sklearn.pipeline import Pipeline

from .._io.load import load_scan
from .._io.read import read_labels
from .._io.scan import Scan
from .._pictures.sheets import write_slices
from .._presets import candidate_pipelines
from .._segment import segment_with_first_that_fits
from .._version import __version__
from .job import Job, Outcome, Request, failure
from .outputs import kinds_of, names_of, quality_figures, stage_outputs
from .record import FORMAT_VERSION, Record, check_format, file_digest, is_record, read_record
from .staging import (
    claimed_names,
    clear_leftovers,
    other_content,
    own_path,
    publish_all,
    staging,
    writing,
)


def build_pipelines(request: Request) -> dict[str, Pipeline]:
    """Return the pipelines to try, and raise on an invalid parameter."""
    pipelines = candidate_pipelines(request.preset, request.contrast)
    for pipeline in pipelines.values():
        known = pipeline.get_params()
        if known["segment__prior_weight"] is None:
            if len(pipelines) == 1 and "segment__prior_weight" in request.overrides:
                raise ValueError(f'The preset "{request.preset}" has no prior to weight.')
            del known["segment__prior_weight"]
        pipeline.set_params(**{k: v for k, v in request.overrides.items() if k in known})
        for step in pipeline:
            step.check_parameters()
    return pipelines


def _parameters(pipeline: Pipeline) -> Record:
    return {
        key: value
        for key, value in pipeline.get_params().items()
        if "__" in key and not key.endswith(("n_jobs", "memory", "estimator"))
    }


def _require_same_request(job: Job, record: Record, request: Request, inputs: Record) -> None:
    """Refuse a record that answers another question than this run's."""
    check_format(record, job.path("record"))
    changed = [key.removesuffix("_sha256") for key in inputs if record.get(key) != inputs[key]]
    if request.preset not in (record["requested_preset"], record["preset"]):
        changed.append("preset")
    elif record["parameters"] != _parameters(build_pipelines(request)[record["preset"]]):
        changed.append("parameters")
    if changed:
        raise FileExistsError(
            f"{job.path('record')} holds results that differ in {', '.join(changed)}. "
            "Choose another output folder, or pass --overwrite."
        )


def _make_record(
    job: Job, request: Request, inputs: Record, preset: str, pipeline: Pipeline, result: Scan
) -> Record:
    assert result.tissues and result.fit
    return {
        "format_version": FORMAT_VERSION,
        "software": "segmic2t",
        "version": __version__,
        "input": str(job.image),
        "mask": job.mask and str(job.mask),
        **inputs,
        "requested_preset": request.preset,
        "preset": preset,
        "parameters": _parameters(pipeline),
        "contrast": result.tissues.contrast,
        "voxel_size_mm": list(result.voxel_size),
        "noise": result.noise,
        "volumes_ml": result.volumes_ml,
        "regions_ml": result.regions_ml,
        "quality": quality_figures(result),
        "iterations": len(result.fit.history.change),
        "warnings": [str(warning) for warning in result.warnings],
    }


def _load(job: Job, request: Request) -> Scan:
    return load_scan(job.image, job.name, mask=job.mask, spacing=request.spacing)


def _is_finished(job: Job, record: Record) -> bool:
    # Format 1 had no slices, and a picture only where matplotlib was installed.
    optional = {"picture", "slices"} if record.get("migrated_from") else set()
    return all(
        (job.folder / name).exists() for name in names_of(job, kinds_of(job, record) - optional)
    )


def _add_slices(job: Job, request: Request) -> None:
    """Give a scan that an earlier release finished its slices for the report."""
    scan = _load(job, request)
    labels = scan.crop(read_labels(job.path("labels"), job.name).values)
    with writing(job.path("slices")) as path:
        write_slices(path, scan, scan, labels)


def _segment(job: Job, request: Request, inputs: Record, stored: Record | None) -> Outcome:
    source, pipelines = _load(job, request), build_pipelines(request)
    preset, result = segment_with_first_that_fits(source, pipelines)
    record = _make_record(job, request, inputs, preset, pipelines[preset], result)
    ours = claimed_names(job.folder, job.name) & names_of(job, job.files)
    ours |= names_of(job, kinds_of(job, stored)) if stored else set()
    with staging(job.folder, job.name) as scratch:
        names = stage_outputs(job, scratch, source, result, record)
        if taken := other_content(scratch, job.folder, set(names) - ours):
            raise FileExistsError(
                f"{taken} is not a result of ours, so not even --overwrite replaces it. "
                "Move it, or choose another output folder."
            )
        # The record may name an older version or path, and is free to replace.
        if not request.overwrite and (taken := other_content(scratch, job.folder, names[:-1])):
            raise FileExistsError(
                f"{taken} exists with other content. Choose another output, or pass --overwrite."
            )
        publish_all(scratch, job.folder, job.name, names, stale=ours - set(names))
    return Outcome("segmented", tuple(record["warnings"]))


def _run(job: Job, request: Request) -> Outcome:
    record_name = str(own_path(job.path("record"), is_record).relative_to(job.folder))
    job = replace(job, files={**job.files, "record": record_name})
    stored = read_record(job.path("record"))
    request = replace(request, contrast=job.contrast or request.contrast)
    if stored and request.inherited and stored.get("format_version") == FORMAT_VERSION:
        request = replace(request, preset=stored["requested_preset"])
    inputs = {
        "input_sha256": file_digest(job.image),
        "mask_sha256": file_digest(job.mask),
        "spacing": request.spacing,
    }
    clear_leftovers(job.folder, job.name)
    if stored and not request.overwrite and job.image.is_file():
        _require_same_request(job, stored, request, inputs)
        if _is_finished(job, stored):
            if not job.path("slices").exists():
                _add_slices(job, request)
            return Outcome("skipped", tuple(stored["warnings"]))
    return _segment(job, request, inputs, stored)


def run_job(job: Job, request: Request) -> Outcome:
    """Run a job. No fault in one scan may stop the others, so none is raised."""
    try:
        return _run(job, request)
    except FileExistsError as error:
        return failure(job, str(error), "refused")
    except (ValueError, OSError) as error:
        return failure(job, str(error))
    except Exception as error:
        return failure(job, f"{type(error).__name__}: {error}")
