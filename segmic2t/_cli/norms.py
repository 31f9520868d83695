"""The `norms` command."""

from argparse import Namespace
from collections import Counter

from .._io.norms_file import COVARIATES
from .._messages import first_few
from .._study.checks import check_writable
from .._study.edits import scans_with_modified_images
from .._study.folder import OutputFolder
from .._study.norms.cohort import chosen_controls, control_column
from .._study.norms.people import PeopleTable, read_people
from .._study.norms.zscores import Scored, score_folder, zscore_table
from .._study.review import read_review, without_left_out
from .._study.status import done_records
from .._study.summary import check_tables_are_unedited
from .batch import summarise
from .console import print_errors, print_paths, print_warnings


def _describe_table(people_table: PeopleTable, choice: str | None) -> None:
    if people_table.withheld:
        withheld = first_few(people_table.withheld, 12)
        print(f"Not copied, as they hold names, dates or paths: {withheld}.")
    if choice:
        column, people = control_column(people_table, choice)[0], people_table.by_scan
        controls = set(chosen_controls(people_table, choice))
        others = Counter(people[name].cells.get(column) for name in people if name not in controls)
        counts = [f"{count} x {value or 'empty'}" for value, count in others.most_common()]
        rest = first_few(counts, 8) or "none"
        print(f"{len(controls)} scans have {choice}. The others have: {rest}.")


def _describe(scored: Scored, finished: int, left_out: int) -> None:
    unused = " or ".join(name for name in COVARIATES.values() if name not in scored.covariates)
    allowed = ", ".join(scored.covariates) + (f" but not for {unused}" if unused else "")
    print(f"The norms rest on {scored.controls} controls, and allow for {allowed}.")
    left = f", and {left_out} are left out by review.tsv" if left_out else ""
    print(f"{scored.scans} of {finished} scans have z-scores{left}.")
    print_paths(scored.written)


def run(arguments: Namespace) -> int:
    """Score a folder's scans, and return 1 if none can be."""
    folder = OutputFolder.existing(path := arguments.folder)
    nothing = f"{path} holds no finished scan. Run segmic2t segment or bids first."
    if not path.is_dir():
        raise FileNotFoundError(nothing)
    if not (people := arguments.people or (folder.root and folder.root / "participants.tsv")):
        raise ValueError("Name the table of people with --people. It needs a name and an age.")
    check_writable(path, [])
    if not arguments.overwrite:
        check_tables_are_unedited(path)
        zscore_table().check_unedited(path)
    with folder.locked_statuses() as scans:
        if not (done := done_records(scans)):
            raise FileNotFoundError(nothing)
        if modified := scans_with_modified_images(scans):
            print_warnings(
                f"Label images of {first_few(modified)} have been saved since they were made. To "
                "score any edits, run segmic2t update first."
            )
        people_table = read_people(done, people, folder.root)
        if people_table.errors:
            raise ValueError("\n".join(dict.fromkeys(people_table.errors)))
        people_table.check_ages(folder.expected)
        print_warnings(*people_table.warnings)
        marks = read_review(path, scans, [])  # The summary gives its warnings.
        kept = without_left_out(done, marks)
        scored = score_folder(
            path, kept, people_table, people, arguments.controls, arguments.reference
        )
        print_warnings(*scored.warnings)
        if not arguments.quiet:
            _describe_table(people_table, arguments.controls)
            _describe(scored, len(done), len(done) - len(kept))
        summarise(folder, scans, arguments.quiet, people_table)
    if not scored.scans:
        print_errors("No scan could be scored. The column note of zscores.tsv says why.")
    return int(not scored.scans)
