"""The atlases of --atlas: each scan's row of one, and its table."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import replace
from functools import lru_cache
from pathlib import Path

from .._io.atlas import Atlas, names_file, read_atlas
from .._io.digest import digest, files_of
from .._io.formats import split_ending
from .._measures.atlas import atlas_row
from .._measures.row import Row
from .._messages import Message
from .._types.result import Result
from .record import Record
from .tables import BIDS_COLUMNS, Line, Table, remarked_line


def describe_atlases(paths: Iterable[Path]) -> dict[str, dict[str, str]]:
    """Check atlases, and return each one's path and hash by its name."""
    described = dict[str, dict[str, str]]()
    for path in dict.fromkeys(path.absolute() for path in paths):
        if (name := split_ending(path)[0]) in described:
            raise ValueError(f"Two atlases are named {name}, and would share a table. Rename one.")
        sha256 = digest([*files_of(path), *filter(None, [names_file(path)])])
        _read(path, sha256)
        described[name] = {"path": str(path), "sha256": sha256}
    return described


@lru_cache(maxsize=8)
def _read(path: Path, sha256: str) -> Atlas:
    return read_atlas(path)


def lacking_atlases(record: Record, wanted: Mapping[str, Mapping[str, str]]) -> list[str]:
    """Return the atlases that a scan has no row of, or only of another version."""
    stored = record.atlas_files
    return [n for n, one in wanted.items() if stored.get(n, {}).get("sha256") != one["sha256"]]


def with_atlases(record: Record, result: Result, wanted: Mapping[str, Mapping[str, str]]) -> Record:
    """Return a record with new rows of these atlases."""
    files = describe_atlases(Path(one["path"]) for one in wanted.values())
    rows = {
        n: atlas_row(result, _read(Path(one["path"]), one["sha256"])) for n, one in files.items()
    }
    return replace(
        record, atlases={**record.atlases, **rows}, atlas_files={**record.atlas_files, **files}
    )


def without_values(record: Record, old: Record, atlases: Collection[str]) -> Record:
    """Return a record with empty rows for earlier atlases that could not be measured again."""
    rows = {name: Row().without(old.atlases[name], Message("measure_not_made")) for name in atlases}
    files = {name: {**old.atlas_files[name], "sha256": ""} for name in atlases}
    return replace(
        record, atlases={**record.atlases, **rows}, atlas_files={**record.atlas_files, **files}
    )


def lost_atlas(name: str, old: Record, atlas: str) -> str:
    """Return the warning for such an atlas."""
    return (
        f"{name} has n/a for the atlas {atlas}, as {old.atlas_files[atlas]['path']} is no longer "
        "there. Run segmic2t update with --atlas and its present path."
    )


def atlas_tables(
    done: Mapping[str, Record], warnings: list[str]
) -> Iterator[tuple[Table, list[Line]]]:
    """Yield the table of each atlas that any scan has."""
    columns, versions = defaultdict[str, dict[str, None]](dict), defaultdict(set)
    for record in done.values():
        for atlas, row in record.atlases.items():
            columns[atlas] |= dict.fromkeys(row)
            versions[atlas].add(record.atlas_files[atlas]["sha256"])
    for atlas, names in columns.items():
        if len(versions[atlas] - {""}) > 1:
            warnings.append(
                f"The scans were measured with different files of the atlas {atlas}. Run segmic2t "
                "update with --atlas, to measure them all with one."
            )
        empty = Row().without(names, Message("measure_not_made"))
        lines = [remarked_line(n, one, one.atlases.get(atlas, empty)) for n, one in done.items()]
        header = ["name", *names, *BIDS_COLUMNS, "cut", "lesioned", "note"]
        yield Table(f"atlas_{atlas}", header, variable=True), lines
