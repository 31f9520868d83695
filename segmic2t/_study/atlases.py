"""The atlases of --atlas: each scan's row of one, and its table."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from functools import lru_cache
from pathlib import Path

from .._io.atlas import Atlas, names_file, read_atlas
from .._io.digest import digest, files_of
from .._io.formats import split_ending
from .._measures.row import Row
from .._types.result import Result
from .record import NOT_MADE, AtlasFiles, Record
from .tables import BIDS_COLUMNS, Line, Table, line_with_notes


@lru_cache(maxsize=8)
def _read(path: str, sha256: str) -> Atlas:
    """Read an atlas. The hash keeps the cache from serving a file that has changed."""
    return read_atlas(Path(path))


def describe_atlases(paths: Iterable[Path]) -> AtlasFiles:
    """Check atlases, and return each one's path and hash by its name."""
    described = {}
    for path in dict.fromkeys(path.absolute() for path in paths):
        if (name := split_ending(path)[0]) in described:
            raise ValueError(f"Two atlases are named {name}, and would share a table. Rename one.")
        sha256 = digest([*files_of(path), *filter(None, [names_file(path)])])
        described[name] = {"path": str(path), "sha256": sha256}
        _read(**described[name])  # This raises if it is not a usable atlas.
    return described


def lacking_atlases(record: Record, wanted: AtlasFiles) -> AtlasFiles:
    """Return the atlases that a scan has no row of, or only of another version."""
    hashes = {name: file["sha256"] for name, file in record.atlas_files.items()}
    return {name: file for name, file in wanted.items() if hashes.get(name) != file["sha256"]}


def available_atlases(*records: Record) -> AtlasFiles:
    """Return the atlases of these scans whose files are still there."""
    files = (item for record in records for item in record.atlas_files.items())
    return {name: file for name, file in files if Path(file["path"]).exists()}


def with_atlases(record: Record, result: Result, wanted: AtlasFiles) -> Record:
    """Return a record with new rows of these atlases."""
    if not wanted:
        return record
    from .._measures.atlas import atlas_row  # It imports parts of SciPy that few runs need.

    files = describe_atlases(Path(file["path"]) for file in wanted.values())
    rows = {name: atlas_row(result, _read(**file)) for name, file in files.items()}
    return replace(record, atlases=record.atlases | rows, atlas_files=record.atlas_files | files)


def with_lost_atlases(name: str, new: Record, old: Record, warnings: list[str]) -> Record:
    """Give a new record empty rows for the old one's atlases that could not be measured again."""
    rows, files = dict(new.atlases), dict(new.atlas_files)
    for atlas in old.atlases:
        if atlas in new.atlases:
            continue
        rows[atlas] = Row().without(old.atlases[atlas], NOT_MADE)
        files[atlas] = old.atlas_files[atlas] | {"sha256": ""}
        warnings.append(
            f"{name} has n/a for the atlas {atlas}, as {files[atlas]['path']} is no longer there. "
            "Run segmic2t update with --atlas and its present path."
        )
    return replace(new, atlases=rows, atlas_files=files)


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
        empty = Row().without(names, NOT_MADE)
        lines = [line_with_notes(n, one, one.atlases.get(atlas, empty)) for n, one in done.items()]
        header = ["name", *names, *BIDS_COLUMNS, "cut", "lesioned", "note"]
        yield Table(f"atlas_{atlas}", header, variable=True), lines
