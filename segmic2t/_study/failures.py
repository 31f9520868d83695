"""Hidden notes on the scans that failed, from which a later report names them."""

import json
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from .job import Job, Outcome
from .staging import digest_of, writing

PATTERN = ".failed-*"


def note_outcome(job: Job, outcome: Outcome) -> None:
    """Store a failure, or forget an earlier one. On a full disk it is only printed."""
    path = job.folder / PATTERN.replace("*", digest_of(job.name))
    with suppress(OSError):
        if outcome.status == "failed":
            with writing(path) as note:
                note.write_text(json.dumps({"name": job.name, "reason": outcome.messages[0]}))
        elif outcome.status != "refused":
            path.unlink(missing_ok=True)


def read_failures(paths: Iterable[Path]) -> dict[str, str]:
    """Return the reason for each name."""
    failures = {}
    for path in paths:
        with suppress(OSError, ValueError, KeyError):
            note = json.loads(path.read_bytes())
            failures[note["name"]] = note["reason"]
    return failures
