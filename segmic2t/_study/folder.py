"""An output folder as a whole: its records, its first preset, its table and its report."""

import sys
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

from . import failures
from .record import first_preset, readable_records, scan_name
from .report import Finished, method_of, write_report
from .table import make_row, write_table


@dataclass(frozen=True)
class Summary:
    """The files that sum a folder up, and the presets that its scans had."""

    table: Path | None
    report: Path
    presets: set[str]


@dataclass(frozen=True)
class OutputFolder:
    """Where a study's results are: side by side, or by participant as BIDS has them."""

    path: Path
    bids: bool = False

    def __post_init__(self) -> None:
        if self.path.exists() and not self.path.is_dir():
            raise NotADirectoryError(f"{self.path} is a file. Name a folder for the results.")

    def _record_paths(self) -> list[Path]:
        return sorted(self.path.glob("sub-*/qc/*.json" if self.bids else "*.json"))

    def first_preset(self) -> str | None:
        """Return the preset that the folder was begun with, if it has been begun."""
        return first_preset(self._record_paths())

    def summarise(self, unstored: Mapping[str, str]) -> Summary | None:
        """Rebuild the table and the report from the records, so that earlier runs stay in them.

        `unstored` holds this run's failures, of which a full disk may have kept no note.
        """
        scans = [
            Finished(
                make_row(scan_name(path), record),
                record["warnings"],
                path.parent,
                sys.intern(method_of(record)),
            )
            for path, record in readable_records(self._record_paths())
        ]
        notes = self.path.glob(("sub-*/" if self.bids else "") + failures.PATTERN)
        failed = failures.read_failures(notes) | dict(unstored)
        if not scans and not failed:
            return None
        table = write_table(self.path, [scan.row for scan in scans], self.bids) if scans else None
        presets = {str(scan.row["preset"]) for scan in scans}
        return Summary(table, write_report(self.path, scans, failed), presets)
