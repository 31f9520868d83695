"""The scans that a command names, the jobs that are made of them, and the jobs' outcomes."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal, NamedTuple

from .._io.dicom.series import Series
from .._io.staging import short_hash
from .._messages import Message
from .identity import normalised
from .record import AtlasFiles, Joint, record_path

InputImage = Path | Series
#: The files that BIDS has no names for, and what they add to a scan's name.
NON_BIDS_ENDINGS = {
    "picture": "_qc.png",
    "slices": "_slices.jpg",
    "change": "_change.jpg",
    "viewer": "_viewer.js",
    "record": ".json",
}
#: The kind of the hidden archive that holds the label images as they were written.
ORIGINALS = "originals"


def non_bids_files(name: str, folder: str = "") -> dict[str, str]:
    """Return the names of those files, and of the hidden archive that edits are compared with."""
    files = {kind: folder + name + ending for kind, ending in NON_BIDS_ENDINGS.items()}
    return files | {ORIGINALS: f".originals-{short_hash(normalised(name))}.zip"}


def lookup_kind(kind: str) -> str:
    """Return the key of an image's look-up table among a job's files."""
    return f"{kind} lookup"


def source_of(image: InputImage) -> tuple[Path, str | None]:
    """Return an image's file, or the folder and the key of a DICOM series."""
    return (image.folder, image.key) if isinstance(image, Series) else (image, None)


@dataclass(frozen=True, repr=False)
class Timing:
    """A scan's times and its places in lists. None of it is stored, as it may hold a date."""

    values: Mapping[str, float] = field(default_factory=dict)  # By `visits.ORDER_SOURCES`.
    label: str = ""  # A name whose number may count the visits.
    unreadable: tuple[str, ...] = ()  # Errors about times that cannot be read.
    blank: tuple[str, ...] = ()  # Warnings about times that are not given.


@dataclass(frozen=True, kw_only=True, repr=False)
class ScanEntry:
    """One row of the table of scans, which every reader produces. All paths are absolute."""

    image: InputImage
    name: str  # Of its results.
    mask: Path | None = None
    lesions: Path | None = None
    others: tuple[InputImage, ...] = ()
    contrast: str | None = None  # Where BIDS states it.
    participant_id: str | None = None  # As a table of scans states them.
    session_id: str | None = None
    # Scans are the same person's, or of the same visit, if these keys are equal. Never stored.
    person: str = ""
    session: str = ""
    suffix: str = ""  # In BIDS, the scans of each suffix are followed over time separately.
    protocol: str = ""
    rank: tuple[float, ...] = ()  # Of a session's scans, the lowest is the one followed over time.
    timing: Timing = field(default_factory=Timing)
    listed: bool = False  # It was found in a folder, and belongs to the study while it is there.
    left_out: str | None = None  # What the other series in its DICOM folder are.
    warnings: tuple[Message, ...] = ()
    error: str | None = None  # Why it cannot be segmented.

    @property
    def source(self) -> Path:
        return source_of(self.image)[0]

    @property
    def inputs(self) -> list[InputImage]:
        return [one for one in (self.image, self.mask, self.lesions, *self.others) if one]


@dataclass(frozen=True, kw_only=True, repr=False)
class Job(ScanEntry):
    """A scan with the names of its outputs."""

    folder: Path
    files: Mapping[str, str]  # By kind of output, relative to the folder.
    joint: Joint | None = None  # The visits that it is segmented with.
    replaces: str | None = None  # The hash of the image whose result has its name at the start.
    supersedes: tuple[str, ...] = ()  # The names of other results of the same image.

    def path(self, kind: str) -> Path:
        return self.folder / self.files[kind]

    def paths(self, kinds: Iterable[str]) -> dict[str, Path]:
        """Return the paths of these kinds of file. A record's own file names are never used."""
        return {kind: self.path(kind) for kind in kinds if kind in self.files}

    @property
    def record_path(self) -> Path:
        return record_path(self.path("record"))

    @property
    def edits_folder(self) -> Path:
        """Where copies of its edited label images are kept, relative to the folder."""
        return Path(self.files["record"]).parent / "edits" / self.name


@dataclass(frozen=True)
class Request:
    """The settings of a run."""

    preset: str
    contrast: str = "auto"
    overrides: Mapping[str, Any] = field(default_factory=dict)  # Of the pipeline's parameters.
    spacing: float | list[float] | None = None
    overwrite: bool = False
    inherited: bool = False  # The preset is only the folder's, so a finished scan keeps its own.
    longitudinal: bool = False
    measures: tuple[str, ...] = ()
    atlases: AtlasFiles = field(default_factory=dict)
    update: bool = False  # The scans are finished, and only get their edits and further measures.


class Task(NamedTuple):
    """A worker's unit of work: one scan, or one person's visits from the earliest."""

    jobs: tuple[Job, ...]
    request: Request


@dataclass(frozen=True)
class Outcome:
    """A job's final status, with its messages."""

    job: Job
    status: Literal["segmented", "updated", "skipped", "failed"]
    messages: tuple[str, ...] = ()  # Errors if it failed, and otherwise warnings.
    details: tuple[str, ...] = ()


def failures(jobs: Iterable[Job], cause: object) -> list[Outcome]:
    """Return the outcomes of jobs that failed together, with messages that name their scans."""
    text = str(cause)
    return [
        Outcome(job, "failed", (text if str(job.image) in text else f"{job.image}: {text}",))
        for job in jobs
    ]
