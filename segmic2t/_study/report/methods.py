"""The facts that templates/methods.html puts into words."""

import json
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from functools import cache
from typing import Any

from ..._measures import MEASURES
from ..._steps.pipeline import steps_of
from ..record import Record
from ..request import parameters_of
from ..review import LEAVE_OUT, Mark, verdict_of
from ..status import ScanStatus, State


@cache
def _usual_parameters(preset: str) -> dict[str, Any]:
    return parameters_of(steps_of(preset, "auto"))


def _changed_parameters(record: Record) -> dict[str, Any]:
    usual = _usual_parameters(record.preset)
    return {
        key.partition("__")[2]: value
        for key, value in record.parameters.items()
        if usual.get(key, value) != value and key != "segment__contrast"
    }


def _protocol(records: Sequence[Record]) -> dict[str, Any]:
    def was_made(name: str) -> bool:
        rows = (record.measures[name] for record in records if name in record.measures)
        return any(value is not None for row in rows for value in row.values())

    further = (tuple(sorted(map(str.upper, record.other_contrasts))) for record in records)
    return {
        "count": len(records),
        "version": records[0].version,
        "preset": records[0].preset,
        "upgraded": bool(records[0].migrated_from),
        "changed": _changed_parameters(records[0]),
        "contrasts": Counter(record.contrast.upper() for record in records),
        "further": Counter(filter(None, further)),
        "masks": sum(bool(record.inputs.mask) for record in records),
        "lesion_masks": sum(bool(record.inputs.lesions) for record in records),
        "joint": sum(bool(record.joint) for record in records),
        "with_skull": any(record.joint and record.intracranial_ml for record in records),
        "edited": sum(bool(record.edited) for record in records),
        "measures": [measure for name, measure in MEASURES.items() if was_made(name)],
    }


def protocols(records: Iterable[Record]) -> list[dict[str, Any]]:
    """Group the measured scans by release and settings, and never by what was found in them."""
    groups = defaultdict(list)
    for record in (record for record in records if not record.no_volumes):
        settings = json.dumps(_changed_parameters(record), sort_keys=True)
        groups[record.version, bool(record.migrated_from), record.preset, settings].append(record)
    return [_protocol(group) for group in sorted(groups.values(), key=len, reverse=True)]


def outcomes(scans: Iterable[ScanStatus], marks: Mapping[str, Mark]) -> dict[str, int]:
    """Count the study's scans: those included, and the others by their first cause of exclusion."""
    counts = dict.fromkeys(("failed", "unfinished", "unmeasurable", "reviewed", "included"), 0)
    for scan in scans:
        if scan.lacks_result:
            counts["failed" if scan.state == State.FAILED else "unfinished"] += 1
        elif scan.record and scan.state == State.DONE:
            reviewed = "reviewed" if verdict_of(scan.name, marks) == LEAVE_OUT else "included"
            counts["unmeasurable" if scan.record.no_volumes else reviewed] += 1
    return counts
