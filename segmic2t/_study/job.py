"""What a worker is handed, and what it hands back."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any


@dataclass(frozen=True)
class Job:
    """One scan to segment. The paths are absolute, as a worker may start elsewhere."""

    image: Path
    mask: Path | None
    name: str
    folder: Path
    files: Mapping[str, str]  # By kind of output, relative to the folder.
    sidecars: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)  # By the same kinds.
    contrast: str | None = None  # Where the file's name states one.

    def path(self, kind: str) -> Path:
        return self.folder / self.files[kind]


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


@dataclass(frozen=True)
class Outcome:
    """What became of a job: "segmented", "skipped", "failed", or "refused" to keep a file."""

    status: str
    messages: tuple[str, ...] = ()


def failure(job: Job, cause: str, status: str = "failed") -> Outcome:
    """Return an outcome whose message names the scan."""
    return Outcome(status, (cause if str(job.image) in cause else f"{job.image}: {cause}",))
