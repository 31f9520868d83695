"""Read a finished scan back from its record and its images, without segmenting it again."""

import os
from collections.abc import Mapping
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from .._checks import ImageError
from .._io.cropped_read import read_box
from .._io.read import read_image, read_labels
from .._measures import MEASURES
from .._measures.further_images import aligned_kind
from .._measures.row import Row
from .._messages import Message, emit_warnings
from .._names import STRUCTURES, TISSUES
from .._numerics.anatomy.coverage import find_cut
from .._numerics.anatomy.structures import Structures
from .._numerics.arrays import Array, bounding_box
from .._numerics.bias.correction import Fit
from .._segmentation import Segmentation, StoredOtherImage, as_segmentation
from .._types.result import Result
from .._types.sample import Head
from .._types.scan import Corrected, Scan
from .._types.stored import StoredTissues
from .edits import EDITABLE, extract_original, is_edited, modified_images, stored_files
from .job import Job
from .plan import stored_job
from .record import Record, RecordError, read_record
from .result_state import stored_cavities, stored_history, stored_levels


class _Images:
    """A scan's stored images, cropped to its brain."""

    def __init__(self, record: Record, files: Mapping[str, Path], name: str) -> None:
        self.files = files
        raw = read_image(files["labels"], "the labels", labels=True)
        if (box := bounding_box(raw.values != 0)) is None:
            raise ImageError(f"{raw.name} is empty. Segment its scan again with --overwrite.")
        labels = np.ascontiguousarray(raw.values[box].squeeze(), np.uint8)
        self.labels = Scan(labels, name, raw.grid, box, tuple(record.voxel_size_mm))

    def __call__(self, kind: str, dtype: type = np.float32) -> Array:
        scan, path = self.labels, self.files[kind]
        if (cropped := read_box(path, scan.grid, scan.box, dtype)) is None:
            raw = read_image(path, kind) if dtype is np.float32 else read_labels(path, kind)
            whole = raw.on_grid(scan.grid, str(self.files["labels"])).values
            cropped = np.ascontiguousarray(whole[scan.box], dtype)
        return cropped.reshape(scan.values.shape)

    def optional(self, kind: str, dtype: type) -> Array | None:
        return self(kind, dtype) if kind in self.files else None


def _tissues(record: Record, images: _Images) -> StoredTissues:
    scan = images.labels
    fractions = np.array([images(tissue) for tissue in TISSUES])
    sizes = tuple(
        record.volumes_ml[tissue] / scan.voxel_ml if record.volumes_ml else float(share.sum())
        for tissue, share in zip(TISSUES, fractions, strict=True)
    )
    structures = section = None
    if (volumes := record.structures_ml) and "structures" in images.files:
        structures = Structures(
            images("structures", np.uint8),
            np.array([volumes[structure.name] for structure in STRUCTURES]) / scan.voxel_ml,
        )
        if record.cut and scan.grid.orientation:
            section = find_cut(structures.labels, scan.spacing, scan.grid.orientation).section
    lesions = images.optional("lesions", np.uint8)
    motion = record.measures.get("volumes", Row()).get("motion_percent")
    return StoredTissues(
        labels=scan.values,
        fractions=fractions,
        sizes=sizes,
        contrasts=tuple(record.contrasts),
        structures=structures,
        lesions=None if lesions is None else lesions != 0,
        cut=tuple(record.cut),
        lesioned=tuple(record.lesioned),
        levels=stored_levels(record),  # type: ignore[arg-type]
        section=section,
        cavities=stored_cavities(record, scan),
        ripple=None if motion is None else motion / 100,
    )


def load_result(record: Record, files: Mapping[str, Path], name: str) -> Result:
    """Return the result that these images, by kind, were written from.

    Its measures give the record's rows. It has neither further images nor other visits.
    """
    images = _Images(record, files, name)
    tissues = _tissues(record, images)
    fit = Fit(images("bias_field"), np.empty(0), stored_history(record))
    scan = images.labels.then(Corrected, images("corrected"), fit=fit, noise=record.noise)
    drawn = None
    if record.state.get("drawn", record.inputs.lesions) and tissues.lesions is not None:
        drawn = 0, scan.uncropped(tissues.lesions)
    result = Result(
        (scan,),
        given_lesions=drawn,
        warnings=tuple(record.warnings),
        head=Head(record.intracranial_ml, tuple(record.contrasts), 0),
        no_volumes=record.no_volumes,
        tissues=tissues,
        preset=record.preset,
        given_parcels=images.optional("parcels", np.int16),
    )
    for measure, row in record.measures.items():
        if measure in MEASURES:
            MEASURES[measure].remember(result, row)
    return result


def _record_at(path: Path) -> Record:
    if path.is_dir():
        raise IsADirectoryError(f"{path} is a folder. Pass one scan's record in it, NAME.json.")
    if not path.exists():
        raise FileNotFoundError(
            f"{path} does not exist. Pass a scan's record, NAME.json. If a run was killed, "
            "segmic2t update restores it."
        )
    if (record := read_record(path)) is None:
        raise RecordError(
            f"{path} is not a record of segmic2t's, or it is damaged. Pass a scan's NAME.json from "
            "the output folder; in BIDS it is in the subject's folder qc."
        )
    return record


def _originals(job: Job, record: Record, scratch: Path) -> dict[str, Path]:
    """Return copies of the label images that have been changed since they were written."""
    copies = {}
    for kind in modified_images(job, record):
        if copy := extract_original(job, kind, scratch):
            copies[kind] = copy
        # Without a hash or a copy, a file's date alone is too weak a sign of an edit.
        if kind in EDITABLE and (copy or record.label_digests) and is_edited(job, kind, scratch):
            emit_warnings([Message("edit_not_loaded", file=job.path(kind))], stacklevel=3)
    return copies


def _others(record: Record, files: Mapping[str, Path]) -> tuple[StoredOtherImage, ...]:
    contrasts, others = record.other_contrasts, []
    for place, (contrast, alignment) in enumerate(zip(contrasts, record.alignments, strict=True)):
        kind = aligned_kind(contrast, contrasts[: place + 1].count(contrast))
        others.append(StoredOtherImage(contrast, np.array(alignment), files.get(kind)))
    return tuple(others)


def load(record: str | os.PathLike[str]) -> Segmentation:
    """Open a scan that the command has finished, without segmenting it again.

    Its measures equal the tables', and those that were not made are computed when asked for. The
    folders of every release open. But most measures need the structures, which releases before
    0.3.0 did not store, and 0.4.0 only with the measure "structures" or "parcels". The scan itself
    need not be there.

    Parameters
    ----------
    record : str or path
        The scan's record in the output folder, such as "out/sub-01_T1w.json".

    Returns
    -------
    Segmentation
        With nibabel images. Further images have no `bias_field`.

    Examples
    --------
    >>> result = load("out/sub-01_T1w.json")  # doctest: +SKIP
    >>> result.measure("structures")["Left-Hippocampus"]  # doctest: +SKIP
    """
    path = Path(record).expanduser()
    stored = _record_at(path)
    job = stored_job(path, stored)
    with TemporaryDirectory() as scratch:
        files = stored_files(job, stored, Path(scratch)) | _originals(job, stored, Path(scratch))
        result = load_result(stored, files, job.name)
    regions: dict[str, Any] = {}
    if stored.regions_ml and "structures" not in files:  # From an earlier release.
        raw = read_image(job.path("regions"), "the regions", labels=True)
        regions = {"regions": raw.grid.wrap(raw.values), "regions_ml": dict(stored.regions_ml)}
    return as_segmentation(
        result, others=_others(stored, files), edited=tuple(stored.edited), **regions
    )
