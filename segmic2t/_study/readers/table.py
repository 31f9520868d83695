"""Read the table of scans that --scans names."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from os.path import lexists
from pathlib import Path

from ..._io.formats import MAX_IMAGES, split_ending
from ..._io.table_columns import DATES, PARTICIPANT, further_columns, labels_in, path_in
from ..._io.user_table import TableError, TableRow, UserTable, normalised_name
from ..identity import bare_label, identity_of
from ..job import ScanEntry, Timing
from ..visits import years_of
from .arguments import Options
from .dicom import combine_series, patients_of, person_key, with_dicom_tags
from .folders import list_scans
from .names import distinct_names, safe_name


def _timing(row: TableRow, label: str, longitudinal: bool, warnings: list[str]) -> Timing:
    values, column = {"table": float(row.line)}, row.table.first("date", *DATES)
    try:
        if column and (moment := row.date(column)):
            values["date"] = years_of(moment)
    except TableError as error:
        if longitudinal:
            raise
        warnings.append(f"{error} Dates are only used with --longitudinal.")
    if column and "date" not in values:
        warning = f"{row.where(column)} has no date, so no yearly rate is given."
        return Timing(values, label, blank=(warning,))
    return Timing(values, label)


def _is_row_of_totals(path: Path) -> bool:
    return normalised_name(path.name) in ("total", "sum", "count") and not lexists(path)


def _entries(
    row: TableRow, further: Sequence[str], options: Options, warnings: list[str]
) -> Iterator[ScanEntry]:
    """Yield a row's scan, or one for each series of its DICOM folder."""
    column, (participant, session) = row.table.first(*PARTICIPANT), labels_in(row)
    path = path_in(row, "path")
    if path is None or _is_row_of_totals(path):
        warnings.append(f"{row.where('path')} names no scan, so that row is left out.")
        return
    if column and not participant:
        warnings.append(f"{row.where(column)} names nobody, so that scan is a person of its own.")
    found = list_scans([path], warnings)
    if len(patients_of(found)) > 1 and participant:
        raise row.error("path", "holds the DICOM of several patients. Give each a folder.")
    if any(isinstance(scan.image, Path) and scan.image != path for scan in found):
        raise row.error("path", "is a folder of image files. Give each file a row of its own.")
    files = {column: path_in(row, column) for column in ("mask", "lesions", *further)}
    others = tuple(filter(None, map(files.get, further)))
    if len(others) >= MAX_IMAGES:
        raise row.error(
            "path", f"has over {MAX_IMAGES - 1} further images. Keep one of each contrast."
        )
    errors = [
        f"{file} does not exist ({row.where(column)}). Correct the cell, or rename the column."
        for column, file in files.items()
        if file and not lexists(file)
    ]
    for scan in combine_series(found, warnings) if options.combine_series else found:
        entry = replace(
            scan,
            mask=files["mask"],
            lesions=files["lesions"],
            others=scan.others + others,
            participant_id=participant,
            session_id=session,
            person=participant or f"line {row.line}",
            session=session or f"line {row.line}",
            timing=_timing(row, session or scan.name, options.longitudinal, warnings),
            listed=False,
            error=errors[0] if errors else None,
        )
        yield with_dicom_tags(entry)


def _named(scans: Sequence[ScanEntry]) -> Iterator[ScanEntry]:
    """Name results by their person and session, and by their files where that is not enough."""

    def label_of(scan: ScanEntry) -> str:
        parts = (scan.participant_id, scan.session_id) if scan.participant_id else ()
        return safe_name("_".join(filter(None, parts)))

    groups = defaultdict(list)
    for scan in scans:
        groups[label_of(scan).casefold()].append(scan)
    file_names = {key: iter(distinct_names(group)) for key, group in groups.items()}
    for scan in scans:
        name = label_of(scan)
        if not name or len(groups[name.casefold()]) > 1:
            name = "_".join(filter(None, (name, next(file_names[name.casefold()]))))
        yield replace(scan, name=name)


def _label_warnings(table: Path, scans: Sequence[ScanEntry]) -> Iterator[str]:
    spellings, lines = defaultdict(set), defaultdict(set)
    for scan in (scan for scan in scans if scan.participant_id):
        spellings[bare_label(scan.person)].add(scan.person)
        if scan.session_id:
            lines[scan.person, scan.session_id].add(int(scan.timing.values["table"]))
    for labels in (sorted(labels) for labels in spellings.values() if len(labels) > 1):
        yield f"{' and '.join(labels)} count as different people. If not, spell them alike."
    for (person, session), numbers in lines.items():
        if len(numbers) > 1:
            yield (
                f"Lines {' and '.join(map(str, sorted(numbers)))} of {table} are all "
                f"session {session} of {person}. Each gets a row, named after its file."
            )


def _is_one_person(table: Path, scans: Sequence[ScanEntry], warnings: list[str]) -> bool:
    """Take a table that names no participants as one person's, unless the scans contradict it."""
    people = {one.participant for one in (identity_of(s.name) for s in scans) if one.explicit}
    if len(people) > 1 or len(patients_of(scans)) > 1:
        return False
    unnamed = f"{table} has no column participant_id"
    rows = {(scan.session, scan.timing.values["table"]) for scan in scans}
    if len({session for session, _ in rows}) < len(rows):
        raise TableError(f"{unnamed}, and its sessions repeat. Add it, to say whose each scan is.")
    warnings.append(f"{unnamed}, so all of its scans are taken as one person's visits.")
    return True


def read_table(path: Path, options: Options) -> tuple[list[ScanEntry], list[str]]:
    """Return an entry for each scan, and warnings. A cell that is unclear is an error."""
    table, warnings = UserTable(path, "path"), list[str]()
    further = further_columns(table)
    used = {*map(table.column, ("path", "mask", "lesions")), *further}
    for column in (one for one in table.columns if one and one not in used):
        paths = filter(None, (row.text(column) for row in table.rows))
        if any(split_ending(Path(one))[1] and lexists(path.parent / one) for one in paths):
            warnings.append(
                f"The column {column} of {path} names images, and is ignored. To use them, call it "
                f"mask, lesions or with_{column}."
            )
    scans, seen = list[ScanEntry](), set()
    for row in table.rows:
        if tuple(row.cells) not in seen:
            seen.add(tuple(row.cells))
            scans += _entries(row, further, options, warnings)
    if not (scans := list(_named(scans))):
        raise TableError(f"{path} lists no scan. Give each one a row, with its file under path.")
    if not table.first(*PARTICIPANT):
        one_person = options.longitudinal and _is_one_person(path, scans, warnings)
        scans = [replace(scan, person="" if one_person else person_key(scan)) for scan in scans]
    return scans, list(dict.fromkeys([*warnings, *_label_warnings(path, scans)]))
