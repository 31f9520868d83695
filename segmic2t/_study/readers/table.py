"""Read the table of scans that --scans names."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from os.path import lexists
from pathlib import Path

from ..._io.formats import MAX_IMAGES, split_ending
from ..._io.typed_table import TableError, TableRow, TypedTable, fold
from ..bids.times import DATES
from ..identity import bare_label, identity_of, normalised
from ..job import ScanEntry, Timing
from ..visits import years_of
from .arguments import Options, person_key
from .dicom import combine_series, patients_of, with_dicom_tags
from .folders import absolute, list_scans
from .names import distinct_names, own_name, safe_name

#: The names that these two columns may have, here and in a table of people.
PARTICIPANT = ("participant_id", "participant", "subject_id", "subject")
SESSION = ("session_id", "session", "ses")


def path_in(row: TableRow, column: str) -> Path | None:
    """Return the path in a cell, which may have Windows' separators or other Unicode accents."""
    if row.is_blank(column):
        return None
    text, folder = row.text(column) or "", row.table.path.parent
    if lexists(folder / text):
        return absolute(folder / text)
    path = folder
    for part in Path(text.replace("\\", "/")).parts:
        if part == "~" or not path.is_dir() or lexists(path / part):
            path = Path.home() if part == "~" else path / part
        else:
            path = next((p for p in path.iterdir() if normalised(p.name) == part), path / part)
    return absolute(path)


def labels_in(row: TableRow) -> tuple[str | None, str | None]:
    """Return a row's participant and session. pandas writes 1 as 1.0 in a column that has gaps."""
    columns = row.table.first(*PARTICIPANT), row.table.first(*SESSION)
    first, second = (re.sub(r"^(\d+)\.0$", r"\1", (c and row.text(c)) or "") for c in columns)
    return first or None, second or None


def further_columns(table: TypedTable) -> list[str]:
    """Return the columns of further contrasts. One such as "withdrawn" names no image."""

    def names_images(column: str) -> bool:
        paths = filter(None, (path_in(row, column) for row in table.rows))
        return any(split_ending(path)[1] or lexists(path) for path in paths)

    columns = (column for column in table.columns if fold(column).startswith("with"))
    return [one for one in columns if not one[4:5].isalpha() or names_images(one)]


def _timing(row: TableRow, label: str, longitudinal: bool, notes: list[str]) -> Timing:
    values, column = {"table": float(row.line)}, row.table.first("date", *DATES)
    try:
        if column and (moment := row.date(column)):
            values["date"] = years_of(moment)
    except TableError as error:
        if longitudinal:
            raise
        notes.append(f"{error} Dates are only used with --longitudinal.")
    blank = [f"{row.where(column)} has no date, so no yearly rate is given."] if column else []
    return Timing(values, label, blank=() if "date" in values else tuple(blank))


def _entries(
    row: TableRow, further: Sequence[str], options: Options, notes: list[str]
) -> Iterator[ScanEntry]:
    """Yield a row's scan, or one for each series of its DICOM folder. They have no names yet."""
    column, (participant, session) = row.table.first(*PARTICIPANT), labels_in(row)
    path = path_in(row, "path")
    if path is None or (fold(path.name) in ("total", "sum", "count") and not lexists(path)):
        notes.append(f"{row.where('path')} names no scan, so that row is left out.")
        return
    if column and not participant:
        notes.append(f"{row.where(column)} names nobody, so that scan is a person of its own.")
    found = list_scans([path], notes)
    if len(patients_of(found)) > 1 and participant:
        raise row.error("path", "holds the DICOM of several patients. Give each a folder.")
    if any(isinstance(image, Path) and image != path for image in found):
        raise row.error("path", "is a folder of image files. Give each file a row of its own.")
    visits = combine_series(found, notes) if options.combine_series else dict.fromkeys(found, ())
    others = list(filter(None, (path_in(row, column) for column in further)))
    if len(others) >= MAX_IMAGES:
        raise row.error("path", f"has over {MAX_IMAGES - 1} further images. Keep one a contrast.")
    files = {column: path_in(row, column) for column in ("mask", "lesions", *further)}
    absent = [
        f"{at} does not exist ({row.where(c)})."
        for c, at in files.items()
        if at and not lexists(at)
    ]
    for image, series in visits.items():
        yield with_dicom_tags(
            ScanEntry(
                image=image,
                name="",
                mask=files["mask"],
                lesions=files["lesions"],
                others=(*series, *others),
                participant_id=participant,
                session_id=session,
                table=str(absolute(row.table.path)),
                person=participant or (f"line {row.line}" if column else ""),
                session=session or f"line {row.line}",
                timing=_timing(row, session or own_name(image), options.longitudinal, notes),
                left_out=found[image].left_out,
                error=f"{absent[0]} Correct the cell, or rename the column." if absent else None,
            )
        )


def _named(scans: Sequence[ScanEntry]) -> Iterator[ScanEntry]:
    """Name results by their person and session, and by their files where that is not enough."""
    groups = defaultdict(list)
    labels = [
        safe_name("_".join(filter(None, (s.participant_id, s.participant_id and s.session_id))))
        for s in scans
    ]
    for scan, label in zip(scans, labels, strict=True):
        groups[label.casefold()].append(scan.image)
    files = {label: iter(distinct_names(images)) for label, images in groups.items()}
    for scan, label in zip(scans, labels, strict=True):
        file = next(files[label.casefold()])
        unique = label and len(groups[label.casefold()]) == 1
        yield replace(scan, name=label if unique else "_".join(filter(None, (label, file))))


def _label_warnings(scans: Sequence[ScanEntry]) -> Iterator[str]:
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
                f"Lines {' and '.join(map(str, sorted(numbers)))} of {scans[0].table} are all "
                f"session {session} of {person}. Each gets a row, named after its file."
            )


def _is_one_person(scans: Sequence[ScanEntry], notes: list[str]) -> bool:
    """Take a table that names no participants as one person's, unless the scans deny it."""
    people = {one.participant for one in (identity_of(s.name) for s in scans) if one.explicit}
    if len(people) > 1 or len(patients_of([scan.image for scan in scans])) > 1:
        return False
    unnamed = f"{scans[0].table} has no column participant_id"
    lines = {(scan.session, scan.timing.values["table"]) for scan in scans}
    if len(dict(lines)) < len(lines):
        raise TableError(f"{unnamed}, and its sessions repeat. Add it, to say whose each scan is.")
    notes.append(f"{unnamed}, so all of its scans are taken as one person's visits.")
    return True


def read_table(path: Path, options: Options) -> tuple[list[ScanEntry], list[str]]:
    """Return an entry for each scan, and warnings. A cell that is unclear is an error."""
    table, notes = TypedTable(path, "path"), list[str]()
    further = further_columns(table)
    used = {*map(table.column, ("path", "mask", "lesions")), *further}
    for column in (one for one in table.columns if one and one not in used):
        paths = filter(None, (row.text(column) for row in table.rows))
        if any(split_ending(Path(one))[1] and lexists(path.parent / one) for one in paths):
            notes.append(
                f"The column {column} of {path} names images, and is ignored. To use them, call it "
                f"mask, lesions or with_{column}."
            )
    rows = {tuple(row.cells): row for row in reversed(table.rows)}.values()  # Without repeats.
    rows_in_order = sorted(rows, key=lambda row: row.line)
    scans = list(
        _named([s for row in rows_in_order for s in _entries(row, further, options, notes)])
    )
    if not scans:
        raise TableError(f"{path} lists no scan. Give each one a row, with its file under path.")
    if not table.first(*PARTICIPANT):
        one_person = options.longitudinal and _is_one_person(scans, notes)
        scans = [replace(one, person=person_key(one.image, one.name, one_person)) for one in scans]
    return scans, list(dict.fromkeys([*notes, *_label_warnings(scans)]))
