"""Write a study's tables and its report, which follow from the finished records alone."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

from .._io.colour_tables import colour_tables
from .._io.staging import write_text
from .._io.user_table import TableError
from .._measures.parcels import PARCEL_LABELS
from .._measures.structures import LABELS
from .._messages import first_few
from .atlases import atlas_tables
from .changes import CHANGES, changes_of
from .folder import OutputFolder
from .norms.measures_table import write_measures_table
from .norms.people import PeopleTable
from .norms.stored_scores import stored_scores
from .record import Record
from .report.page import Study, write_report
from .review import lost_marks, read_review, without_left_out
from .status import ScanStatus, done_records
from .tables import measure_tables
from .visits import visits_by_person


def check_tables_are_unedited(folder: Path) -> None:
    """Refuse to go on if a table would lose columns that somebody has added."""
    for table in (*(table for table, _ in measure_tables({})), CHANGES):
        table.check_unedited(folder)


def _mixed_settings(done: Mapping[str, Record]) -> Iterator[str]:
    for field, kind, effect in (
        ("preset", "presets", "are not comparable."),
        ("version", "releases", "may differ. To redo them, run all scans again with --overwrite."),
    ):
        if len(values := sorted({getattr(record, field) for record in done.values()})) > 1:
            yield (
                f"This study mixes the {kind} {' and '.join(values)}, as volumes.tsv shows. Their "
                f"volumes {effect}"
            )


def _mixed_measures(done: Mapping[str, Record]) -> Iterator[str]:
    """Name the measures that a later release has added, if their rows now mix releases."""
    for measure in dict.fromkeys(name for record in done.values() for name in record.added_by):
        rows = {name: record for name, record in done.items() if measure in record.measures}
        if len({record.release_of(measure) for record in rows.values()}) > 1:
            added = [name for name, record in rows.items() if measure in record.added_by]
            yield (
                f"The measure {measure} mixes releases, as a later one added it to "
                f"{first_few(added)}. Its numbers may differ. To redo them, run all scans again "
                "with --overwrite."
            )


def _repeated_images(done: Mapping[str, Record]) -> Iterator[str]:
    by_content = defaultdict(list)
    for name, record in done.items():
        by_content[record.inputs.image.sha256].append(name)
    for names in (names for names in by_content.values() if len(names) > 1):
        yield (
            f"{first_few(names)} are the same image, and each has a row. Check whose it is, and "
            "delete the other's files."
        )
    for name, record in done.items():
        for other in (other for other in record.inputs.others if other.series):
            for alone in by_content.get(other.sha256, ()):
                yield (
                    f"{alone} has a row of its own, and is also a further series of {name}. To "
                    "keep one row, run both with --combine-series --overwrite."
                )


def _write_colour_tables(folder: Path) -> None:
    """Write one table of structures and parcels for each editor. A changed one is left alone."""
    for ending, text in colour_tables(sorted({*LABELS, *PARCEL_LABELS})[1:]).items():
        if not (path := folder / f"colours_{ending}").exists():
            write_text(path, text)


def write_summary(
    folder: OutputFolder, scans: Sequence[ScanStatus], people_table: PeopleTable | None = None
) -> tuple[list[Path], list[str]]:
    """Write the files, and return their paths and warnings. A `people_table` adds measures.tsv."""
    done = done_records(scans)
    # The report shows the notices. The warnings are only printed, as they may quote a date.
    people, warnings = visits_by_person(done, folder.expected)
    notices = [*_mixed_settings(done), *_mixed_measures(done), *_repeated_images(done)]
    changes = [line for person in people for line in changes_of(person)]
    identities = {name: record.identity(name) for name, record in done.items()}
    with_ids = folder.bids or any(r.participant_id or r.session_id for r in done.values())
    tables = *measure_tables(done), *atlas_tables(done, notices), (CHANGES, changes)
    written = [table.write(folder.path, lines, identities, with_ids) for table, lines in tables]
    if any(record.structures_ml for record in done.values()):
        _write_colour_tables(folder.path)
    try:
        marks = read_review(folder.path, scans, notices)
        warnings += lost_marks(folder.path, done, marks)
    except TableError as error:
        marks = None
        notices.append(f"{error} Until then its marks are not used.")
    if people_table and marks is not None:
        written.append(write_measures_table(folder.path, done, people_table, marks))
    scores, outdated = stored_scores(folder.path, without_left_out(done, marks or {}))
    if outdated:
        notices.append(
            f"The norms and their tables are out of date for {first_few(outdated)}. Run segmic2t "
            "norms again."
        )
    demographics = people_table.by_scan if people_table else {}
    ages = {name: person.age for name, person in demographics.items()}
    study = Study(scans, people, changes, marks, ages, scores, notices)
    written.append(write_report(folder.path, study))
    return [path for path in written if path], notices + warnings
