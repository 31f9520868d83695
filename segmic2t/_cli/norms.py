"""The `norms` command."""

from argparse import Namespace

from .._study.bids.dataset import linked_root
from .._study.folder import OutputFolder
from .._study.norms.people import Roster
from .._study.norms.wide import kept
from .._study.norms.zscores import score_folder, table
from .._study.review import read_review
from .batch import say, summarise


def run(arguments: Namespace) -> int:
    """Score a folder's scans, and return 1 if none can be."""
    path = arguments.folder
    folder = OutputFolder(path, bids=any(path.glob("sub-*/qc")))
    if not (done := folder.finished()):
        raise FileNotFoundError(
            f"{path} holds no finished scan. Run segmic2t segment or bids first."
        )
    root = linked_root(path) if folder.bids else None
    if not (people := arguments.people or (root and root / "participants.tsv")):
        raise ValueError(
            "Name the table of people with --people. It needs the columns name and age."
        )
    if not arguments.overwrite:
        folder.check_tables_are_unedited()
        table().check_unedited(path)
    roster = Roster(done)
    roster.read(people)
    if root:
        roster.read_sessions(root)
    if roster.faults:
        raise ValueError("\n".join(dict.fromkeys(roster.faults)))
    say("warning", dict.fromkeys(roster.notes))
    scans = kept(done, read_review(path))
    written, notes, count = score_folder(
        path, scans, roster, arguments.controls, arguments.reference
    )
    say("warning", notes)
    if not arguments.quiet:
        left = f", and {len(done) - len(scans)} are left out by review.tsv" * (done != scans)
        print(f"{count} of {len(done)} scans have z-scores{left}.")
        print(*(f"{one.name.partition('.')[0].capitalize()}: {one}" for one in written), sep="\n")
    summarise(folder, arguments.quiet, roster=roster)
    if not count:
        say("error", ["No scan could be scored. The column note of zscores.tsv says why."])
    return int(not count)
