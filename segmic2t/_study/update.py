"""Apply hand edits to a finished scan, and add measures to it, without segmenting it again.

All edits so far are applied together to the automatic result. So the numbers depend only on the
present label images, and restoring those restores the automatic result exactly.
"""

from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from .._corrections import apply_edits, combine_edits, read_edits
from .._io.dicom.convert import converting_in
from .._io.dicom.series import find_series
from .._io.digest import digest
from .._io.load import load_sample
from .._io.staging import locked_for_replacing, replace_files, stage_link, staging
from .._measures import MEASURES, measures_named
from .._measures.row import Row
from .._messages import Message
from .._types.result import Result
from .._types.sample import Sample
from .._version import __version__
from . import edits
from .atlases import available_atlases, lacking_atlases, with_atlases, with_lost_atlases
from .commit import check_not_foreign, stage_record
from .job import ORIGINALS, Job, Outcome, Request
from .loading import load_result
from .outputs import stage_outputs
from .record import AtlasFiles, Record, lacks, read_record
from .result_state import state_of

# Copying a folder gives its files slightly different times.
_COPYING_SECONDS = 2


def added_measures(record: Record, request: Request) -> list[str]:
    """Return the requested measures that a scan could have, and lacks."""
    return [one.name for one in measures_named(request.measures) if lacks(record, one)]


def _source(job: Job, record: Record) -> Sample | None:
    """Read the scan as it was segmented, if it is within reach."""
    key, mask = record.inputs.image.series, record.inputs.mask
    with suppress(OSError, StopIteration):
        image = next(s for s in find_series(job.source)[0] if s.key == key) if key else job.source
        return load_sample(
            image, job.name, mask=mask.path if mask else None, spacing=record.spacing
        )
    return None


def _mark_changes(row: Row, name: str, old: Record, is_adjusted: bool) -> None:
    """Note in a visit's new row what keeps it from being compared as in a joint run."""
    if (stored := old.measures.get(name)) is None:
        row.change_notes = dict.fromkeys(row, Message("visit_measured_apart"))
        if reason := old.measures["volumes"].incomparable.get("GM_ml"):
            row.incomparable = dict.fromkeys(row, reason)
        return
    moved = [column for column, value in row.items() if value != stored[column]]
    row.change_notes = stored.change_notes | dict.fromkeys(moved, Message("visit_edited"))
    apart = [] if is_adjusted or name == "lesions" else moved
    row.incomparable = dict.fromkeys(apart, Message("visit_measured_anew")) | stored.incomparable


def _with_rows(old: Record, result: Result, names: Collection[str]) -> Record:
    """Return the record with new rows of these measures."""
    rows, warnings = dict(old.measures), list(old.warnings)
    added_by = dict(old.added_by)
    for name, measure in MEASURES.items():
        if name not in names:
            continue
        # Most rows are the stored ones plus the edit's effect. Others are measured from scratch.
        is_adjusted = measure.remembered(result) is not None
        rows[name] = measure.row(result)
        if old.joint:
            _mark_changes(rows[name], name, old, is_adjusted)
        if name not in old.measures:
            warnings += rows[name].messages
            if old.version != __version__:
                added_by[name] = __version__
    return replace(old, measures=rows, warnings=warnings, added_by=added_by)


def _stage_added(
    job: Job, old: Record, result: Result, measures: list[str], atlases: AtlasFiles, scratch: Path
) -> Record:
    """Add measures and atlases. Return a record that lists only the staged files."""
    # New pictures would lack the further images and the other visits.
    source = _source(job, old) if measures and not (old.joint or old.inputs.others) else None
    record = with_atlases(_with_rows(old, result, measures), result, atlases)
    return stage_outputs(job, scratch, source and source.around(result), result, record, measures)


def _stage_edited(
    job: Job,
    old: Record,
    current: Result,
    paths: Mapping[str, Path],
    request: Request,
    automatic: Mapping[str, Path],
    scratch: Path,
) -> Record:
    """Apply new edits along with the earlier ones. Return a record that lists the staged files."""
    start = edits.automatic_record(old, automatic)
    unedited = load_result(start, automatic, job.name) if old.edited else current
    images, kinds = combine_edits(unedited, current, read_edits(current, paths), old.edited)
    measures = [*old.measures, *added_measures(old, request)]
    atlases = available_atlases(old) | request.atlases
    if not images:  # Every edit has been undone.
        lacking = [name for name in measures if name not in start.measures]
        record = _stage_added(
            job, start, unedited, lacking, lacking_atlases(start, atlases), scratch
        )
        for kind in automatic.keys() - record.files.keys() - {"record"}:
            stage_link(scratch, automatic[kind], job.files[kind])
        restored = {kind: job.files[kind] for kind in automatic if kind in old.files}
        return replace(record, files={**restored, **record.files})
    source = _source(job, old)
    result = apply_edits(unedited, images, source)
    record = replace(
        _with_rows(start, result, measures),
        edited=[kind for kind in edits.EDITABLE if kind in kinds or kind in start.edited],
        volumes_ml=start.volumes_ml and result.volumes_ml,
        regions_ml=result.regions_ml or start.regions_ml,
        structures_ml=result.structures_ml,
        lesioned=list(result.tissues.lesioned),
        lesions_ml=result.lesions_ml,
        intracranial_ml=result.intracranial_ml,
        state=state_of(result),
        atlases={},
        atlas_files={},
    )
    record = with_atlases(record, result, atlases)
    return stage_outputs(job, scratch, source.around(result) if source else result, result, record)


def _check_changes(
    job: Job, old: Record, changed: list[str], originals: Mapping[str, Path]
) -> Iterator[str]:
    """Refuse an edit that cannot be applied, and warn of those that have no effect."""
    written = job.record_path.stat().st_mtime + _COPYING_SECONDS
    for kind, path in job.paths(changed).items():
        is_certain = kind in originals or old.label_digests or path.stat().st_mtime > written
        # If one image was edited, others with a newer time were probably edited too.
        if kind in edits.EDITABLE and kind not in originals and (is_certain or originals):
            raise FileNotFoundError(
                f"{path} may have been edited, but there is no unedited copy to compare it with. "
                "Run segment with --overwrite, which keeps the file aside. Then copy it back, and "
                "run segmic2t update."
            )
        if kind not in edits.EDITABLE and is_certain:
            yield (
                f"{path} was edited, but that has no effect. Edit the structures, the parcels, the "
                "brain mask or the lesion mask: this image is then made anew, and yours is kept in "
                "the folder edits."
            )


def _describe(job: Job, old: Record, kind: str, original: Path, warnings: list[str]) -> str:
    """Count the voxels that an edit has changed, and warn if it may have undone an earlier one."""
    relabelled, added, erased = edits.describe_edit(job.path(kind), original)
    if added and kind != "lesions" and set(old.edited) - {kind, "lesions"}:
        warnings.append(
            f"{job.path(kind)} adds {added} voxels to a brain that was edited before. If your "
            "editor still held the earlier image, this has undone that edit: its copy is in the "
            "folder edits. Reload the images after each update."
        )
    return f"{job.name}, {kind}: {relabelled} voxels relabelled, {added} added, {erased} erased."


def _check_loadable(job: Job, record: Record, written: Mapping[str, Path]) -> None:
    if record.structures_ml and "structures" not in written:
        raise FileNotFoundError(
            "its structures were not stored, or the hidden file "
            f"{job.files[ORIGINALS]} is missing. Segment it again with --overwrite."
        )


def _stage_back_ups(
    job: Job,
    old: Record,
    new: Record,
    kinds: Sequence[str],
    automatic: Mapping[str, Path],
    scratch: Path,
) -> list[str]:
    """Stage copies of these label images and, at a scan's first edit, of its automatic ones."""
    names = edits.back_up(job, kinds, scratch)
    if new.edited and not old.edited:
        visible = {kind: automatic[kind] for kind in old.files if kind in automatic}
        names += edits.back_up_automatic(job, visible, scratch)
    return names


def update_scan(job: Job, request: Request) -> Outcome:
    """Bring one scan's files and record up to date, all at once or not at all."""
    if (old := read_record(job.record_path)) is None:
        raise FileNotFoundError(f"{job.record_path} has gone. Run the same command again.")
    # An image is modified if its file has been saved again, and changed if its voxels differ too.
    modified = edits.modified_images(job, old)
    watched = [job.record_path, *map(job.path, modified)]
    digest_before = digest(watched)
    with staging(job.folder, job.name) as scratch, converting_in(scratch):
        changed = [kind for kind in modified if edits.is_edited(job, kind, scratch)]
        originals = {k: copy for k in changed if (copy := edits.extract_original(job, k, scratch))}
        warnings = list(_check_changes(job, old, changed, originals))
        written = edits.stored_files(job, old, scratch) | originals  # As we last wrote them.
        automatic = edits.automatic_files(job, written, scratch)
        measures, atlases = added_measures(old, request), lacking_atlases(old, request.atlases)
        edited = job.paths(kind for kind in originals if kind in edits.EDITABLE)

        has_work = bool(edited or measures or atlases)
        if has_work:
            _check_loadable(job, old, written)
            result = load_result(old, written, job.name)
            if edited:
                new = _stage_edited(job, old, result, edited, request, automatic, scratch)
            else:
                new = _stage_added(job, old, result, measures, atlases, scratch)
            new = with_lost_atlases(job.name, new, old, warnings)
        elif changed != modified and old.label_digests:
            # An image that was only saved again gets a new hash, so that it is not read next time.
            new = replace(old, files={})
        else:
            return Outcome(job, "skipped", tuple(warnings))

        if measures and old.joint:
            warnings.append(
                f"{job.name} got {', '.join(measures)} apart from its other visits, so the changes "
                "are noisier. To avoid that, segment them again with --longitudinal --overwrite."
            )
        details = [_describe(job, old, kind, originals[kind], warnings) for kind in edited]
        if old.edited and not new.edited:
            details.append(f"{job.name} has its automatic labels and numbers again.")

        replaced = [kind for kind in changed if kind in new.files or kind not in originals]
        files = _stage_back_ups(job, old, new, replaced, automatic, scratch)
        files += (job.files[kind] for kind in (*new.files, ORIGINALS))
        record = replace(new, files={**old.files, **new.files})
        archived = automatic if new.edited else {}
        record = edits.stage_originals(job, scratch, record, written, archived)
        with locked_for_replacing(job.folder):
            if edits.modified_images(job, old) != modified or digest(watched) != digest_before:
                raise FileExistsError("its results changed meanwhile. Run the same command again.")
            check_not_foreign(scratch, [job.files[k] for k in new.files if k not in old.files])
            replace_files(scratch, files, [stage_record(scratch, job.path("record"), record)])
    warnings += (str(warning) for warning in new.warnings if warning not in old.warnings)
    return Outcome(job, "updated" if has_work else "skipped", tuple(warnings), tuple(details))
