"""What a worker is handed, and what it hands back."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from .._io.dicom.series import Series

Scan = Path | Series
#: The files that BIDS has no names for, and what they add to a scan's name.
EXTRAS = {
    "picture": "_qc.png",
    "slices": "_slices.jpg",
    "change": "_change.jpg",
    "viewer": "_viewer.js",
    "record": ".json",
}


def lookup_of(kind: str) -> str:
    """Return the key of an image's look-up table among a job's files."""
    return f"{kind} lookup"


def sidecar_of(kind: str) -> str:
    """Return the key of an image's BIDS sidecar among a job's files."""
    return f"{kind} sidecar"


def place_of(scan: Scan) -> Path:
    """Return a scan's file, or the folder of a DICOM series."""
    return scan.folder if isinstance(scan, Series) else scan


@dataclass(frozen=True, repr=False)
class Origin:
    """What is known of whose a scan is and when it was taken. None of it is stored."""

    person: str = ""
    session: str = ""
    clocks: Mapping[str, float] = field(default_factory=dict)  # See `visits.CLOCKS`.
    label: str = ""  # The name that may count the visits.
    faults: tuple[str, ...] = ()  # Times that cannot be read.
    gaps: tuple[str, ...] = ()  # Times that are left blank.
    protocol: str = ""
    penalty: tuple[float, ...] = ()  # Of a session's scans, that with the least is the visit.


@dataclass(frozen=True)
class Timeline:
    """The names of one person's visits, from the earliest."""

    visits: list[str]
    order: str | None  # Which of `visits.CLOCKS` tells that. None does if it is not known.
    years: Mapping[str, float]  # Since the first visit, where that is known.


@dataclass(frozen=True)
class Job:
    """One scan to segment. The paths are absolute, as a worker may start elsewhere."""

    image: Scan
    mask: Path | None
    name: str
    folder: Path
    files: Mapping[str, str]  # By kind of output, relative to the folder.
    sidecars: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)  # By the same kinds.
    contrast: str | None = None  # Where the file's name states one.
    others: tuple[Scan, ...] = ()
    lesions: Path | None = None
    listed: bool = False  # It was found in a folder, and belongs to the study while it is there.
    notes: tuple[str, ...] = ()  # Warnings from the planning.
    fault: str | None = None  # Why it cannot run.
    left_out: str | None = None  # What the other series in its DICOM folder are.
    former: Mapping[str, str] = field(default_factory=dict)  # Where else a file may have been put.
    origin: Origin = field(default_factory=Origin)
    timeline: Timeline | None = None  # Of the visits that it is segmented with.

    @property
    def source(self) -> Path:
        return place_of(self.image)

    @property
    def inputs(self) -> list[Path]:
        """The places of its images and masks."""
        return [place_of(one) for one in (self.image, self.mask, self.lesions, *self.others) if one]

    @property
    def series(self) -> str | None:
        return self.image.key if isinstance(self.image, Series) else None

    def path(self, kind: str) -> Path:
        return self.folder / self.files[kind]


#: What is segmented together: one scan, or one person's visits in their order.
Task = tuple[Job, ...]


@dataclass(frozen=True)
class Request:
    """What was asked of every scan in a batch."""

    preset: str
    contrast: str = "auto"
    overrides: Mapping[str, Any] = field(default_factory=dict)  # Of the pipeline's parameters.
    spacing: float | list[float] | None = None
    overwrite: bool = False
    # The preset is only the folder's, so a scan that has been done keeps its own.
    inherited: bool = False
    longitudinal: bool = False
    measures: tuple[str, ...] | None = None  # By default, all.


@dataclass(frozen=True)
class Outcome:
    """What became of a job: "segmented", "skipped", "failed", or "refused" to keep a file."""

    status: str
    messages: tuple[str, ...] = ()
    lacks: tuple[str, ...] = ()  # The measures asked for that a skipped scan has not.


def failure(job: Job, cause: str, status: str = "failed") -> Outcome:
    """Return an outcome whose message names the scan."""
    return Outcome(status, (cause if str(job.image) in cause else f"{job.image}: {cause}",))
