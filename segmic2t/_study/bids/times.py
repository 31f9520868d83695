"""When each scan was made, in years on a scale of its participant's own. No date is kept."""

import csv
import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress
from datetime import datetime
from pathlib import Path

from ..job import Job

_DAYS_A_YEAR = 365.25


def _rows(folder: Path, ending: str) -> list[dict[str, str]]:
    rows: list[dict[str, str]] = []
    for path in sorted(folder.glob(f"sub-*_{ending}.tsv")):
        with (
            suppress(OSError, csv.Error),
            path.open(encoding="utf-8-sig", errors="replace") as file,
        ):
            rows += csv.DictReader(file, delimiter="\t")
    return rows


def _years(column: str, text: str | None) -> float | None:
    with suppress(ValueError):
        if column == "age":
            return age if math.isfinite(age := float(text or "")) else None
        moment = datetime.fromisoformat((text or "").strip())
        return (moment.toordinal() + moment.hour / 24) / _DAYS_A_YEAR
    return None


def _clocks(job: Job) -> Iterator[tuple[str, float]]:
    session = job.source.parent.parent
    own = [
        row for row in _rows(session, "scans") if row.get("filename") == f"anat/{job.source.name}"
    ]
    own += [
        row for row in _rows(session.parent, "sessions") if row.get("session_id") == session.name
    ]
    for row in reversed(own):
        for column in ("acq_time", "age"):
            if (years := _years(column, row.get(column))) is not None:
                yield column, years


def years_of(jobs: Sequence[Job]) -> dict[str, float]:
    """Return by name the times of the scans whose participant has one kind of them throughout."""
    people, years = defaultdict(list), dict[str, float]()
    for job in jobs:
        if job.source.parent.parent.name.startswith("ses-"):
            people[job.folder].append((job.name, dict(_clocks(job))))
    for visits in people.values():
        column = max(
            ("acq_time", "age"), key=lambda one: sum(one in clocks for _, clocks in visits)
        )
        years |= {name: clocks[column] for name, clocks in visits if column in clocks}
    return years
