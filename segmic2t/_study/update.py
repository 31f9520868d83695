"""Take hand edits into a finished scan, and add measures to it, without segmenting it again."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from .._corrections import apply_edits
from .._io.dicom.convert import converting_in
from .._io.dicom.series import find_series
from .._io.digest import digest
from .._io.load import load_sample
from .._io.staging import locked_for_replacing, replace_files, staging
from .._measures import MEASURES, measures_named
from .._messages import Message
from .._types.result import Result
from .._types.sample import Sample
from . import edits as hand_edits
from .atlases import available_atlases, lacking_atlases, with_atlases, with_lost_atlases
from .commit import check_not_foreign, stage_record
from .job import ORIGINALS, Job, Outcome, Request
from .loading import load_result, state_of
from .outputs import stage_outputs
from .record import Record, lacks, read_record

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


def _measured(old: Record, result: Result, added: list[str], edits: Mapping[str, Path]) -> Record:
    """Return the record with the rows of the added measures, and after edits with all rows anew."""
    wanted = {*added, *(old.measures if edits else ())}
    # Most rows are the stored ones plus the edit's effect. These are measured from scratch.
    anew = {name for name in wanted & MEASURES.keys() if MEASURES[name].remembered(result) is None}
    rows = {name: one.row(result) for name, one in MEASURES.items() if name in wanted}
    for name, row in rows.items() if old.joint else ():
        if stored := old.measures.get(name):
            moved = [column for column, value in row.items() if value != stored[column]]
            row.change_notes = stored.change_notes | dict.fromkeys(moved, Message("visit_edited"))
            apart = moved if name in anew and name != "lesions" else []
            row.incomparable = (
                dict.fromkeys(apart, Message("visit_measured_anew")) | stored.incomparable
            )
        else:  # Only a joint run measures change by registration.
            row.change_notes = dict.fromkeys(row, Message("visit_measured_apart"))
            if obstacle := old.measures["volumes"].incomparable.get("GM_ml"):
                row.incomparable = dict.fromkeys(row, obstacle)
    warnings = [*old.warnings, *(one for name in added for one in rows[name].messages)]
    record = replace(old, measures={**old.measures, **rows}, warnings=warnings)
    if not edits:
        return record
    return replace(
        record,
        edited=[kind for kind in hand_edits.EDITABLE if kind in edits or kind in old.edited],
        volumes_ml=old.volumes_ml and result.volumes_ml,
        regions_ml=result.regions_ml or old.regions_ml,
        structures_ml=result.structures_ml,
        lesioned=list(result.tissues.lesioned),
        lesions_ml=result.lesions_ml,
        intracranial_ml=result.intracranial_ml,
        state=state_of(result),
    )


def _stage(
    job: Job, old: Record, request: Request, originals: Mapping[str, Path], scratch: Path
) -> Record:
    """Stage the files that change, and return a record that lists only those."""
    edits = {kind: job.path(kind) for kind in originals if kind in hand_edits.EDITABLE}
    added, record = added_measures(old, request), replace(old, files={})
    atlases = lacking_atlases(old, request.atlases)
    if not (edits or added or atlases):
        return record
    files = job.paths(old.files)
    result = load_result(old, files | dict(originals), job.name)
    # New pictures would lack the further images and the other visits, so only edits justify them.
    redraw = edits or (added and not (old.joint or old.inputs.others))
    source = _source(job, old) if redraw else None
    if edits:
        result, atlases = apply_edits(result, edits, source), available_atlases(old) | atlases
        record = replace(record, atlases={}, atlas_files={})
    record = with_atlases(_measured(record, result, added, edits), result, atlases)
    shown = source.around(result) if source else result if edits else None
    return stage_outputs(job, scratch, shown, result, record, None if edits else added)


def _check_changes(
    job: Job, old: Record, changed: list[str], originals: Mapping[str, Path]
) -> list[str]:
    """Refuse an edit that cannot be taken in, and warn of those that have no effect."""
    written, notes = job.record_path.stat().st_mtime + _COPYING_SECONDS, []
    for kind, path in ((kind, job.path(kind)) for kind in changed):
        is_certain = kind in originals or old.label_digests or path.stat().st_mtime > written
        # If one image is certainly edited, a newer time is no accident in the others.
        if kind in hand_edits.EDITABLE and kind not in originals and (is_certain or originals):
            raise FileNotFoundError(
                f"{path} may have been edited, but there is no unedited copy to compare it with. "
                "Run segment with --overwrite, which keeps the file aside. Then copy it back, and "
                "run segmic2t update."
            )
        if kind not in hand_edits.EDITABLE and is_certain:
            notes.append(
                f"{path} was edited, but that has no effect. Edit the structures, the parcels, the "
                "brain mask or the lesion mask: this image is then made anew, and yours is kept in "
                "the folder edits."
            )
    return notes


def _describe(job: Job, old: Record, originals: Mapping[str, Path], notes: list[str]) -> list[str]:
    """Say what each edit has changed, and add warnings about its side effects."""
    lines = []
    for kind in (kind for kind in originals if kind in hand_edits.EDITABLE):
        relabelled, added, erased = hand_edits.describe_edit(job.path(kind), originals[kind])
        lines.append(
            f"{job.name}, {kind}: {relabelled} voxels relabelled, {added} added, {erased} erased."
        )
        if added and kind != "lesions" and set(old.edited) - {kind, "lesions"}:
            notes.append(
                f"{job.path(kind)} adds {added} voxels to a brain that was edited before. If your "
                "editor still held the earlier image, this has undone that edit: its copy is in "
                "the folder edits. Reload the images after each update."
            )
    return lines


def update_scan(job: Job, request: Request) -> Outcome:
    """Bring one scan's files and record up to date, all at once or not at all."""
    path = job.record_path
    if (old := read_record(path)) is None:
        raise FileNotFoundError(f"{path} has gone. Run the same command again.")
    touched = hand_edits.touched_images(job, old)
    watched = [path, *map(job.path, touched)]
    before = digest(watched)
    with staging(job.folder, job.name) as scratch, converting_in(scratch):
        changed = [kind for kind in touched if hand_edits.is_edited(job, kind, scratch)]
        originals = {
            k: copy for k in changed if (copy := hand_edits.extract_original(job, k, scratch))
        }
        notes = _check_changes(job, old, changed, originals)
        new = _stage(job, old, request, originals, scratch)
        details = _describe(job, old, originals, notes)
        new = with_lost_atlases(job.name, new, old, notes)
        has_news = new != replace(old, files={})
        # An image that was only saved again gets a new hash, so that it is not read next time.
        if not has_news and (changed == touched or not old.label_digests):
            return Outcome(job, "skipped", tuple(notes))
        copies = hand_edits.keep_aside(
            job, [k for k in changed if k in new.files or k not in originals], scratch
        )
        unstaged = {
            k: originals.get(k, job.path(k))
            for k in old.files.keys() & job.files.keys() - new.files.keys()
        }
        record = hand_edits.stage_originals(
            job, scratch, replace(new, files={**old.files, **new.files}), unstaged
        )
        files = [*copies, *(job.files[kind] for kind in (*new.files, ORIGINALS))]
        with locked_for_replacing(job.folder):
            if hand_edits.touched_images(job, old) != touched or digest(watched) != before:
                raise FileExistsError("its results changed meanwhile. Run the same command again.")
            check_not_foreign(scratch, [job.files[k] for k in new.files if k not in old.files])
            replace_files(scratch, files, [stage_record(scratch, job.path("record"), record)])
    notes += map(str, new.warnings[len(old.warnings) :])
    return Outcome(job, "updated" if has_news else "skipped", tuple(notes), tuple(details))
