"""Find the files of a finished scan, in a folder of any release and layout."""

from pathlib import Path, PurePosixPath

from .bids.names import output_files as bids_files
from .bids.names import read_entities
from .job import Job
from .plan import output_files
from .record import Record, scan_name


def stored_job(record_path: Path, record: Record) -> Job:
    """Return the job that wrote a record. Its files are named anew, as it may have been moved."""
    name, folder, image = scan_name(record_path), record_path.absolute().parent, record.inputs.image
    if folder.name != "qc" or not name.startswith(f"{folder.parent.name}_"):
        return Job(image=image.path, name=name, folder=folder, files=output_files(name, image.path))
    anat = PurePosixPath(*(part for part in name.split("_") if part.startswith("ses-")), "anat")
    entities = read_entities(name, folder.parent.name / anat)
    files = bids_files(entities, name.rpartition("_")[2], anat)
    return Job(image=image.path, name=name, folder=folder.parent, files=files)


def stored_files(record_path: Path, record: Record) -> dict[str, Path]:
    """Return the paths of the files that were written with a record, by kind."""
    job = stored_job(record_path, record)
    return {kind: job.path(kind) for kind in record.files if kind in job.files}
