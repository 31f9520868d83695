"""The `norms` command."""

from argparse import Namespace

from .._study.bids.dataset import linked_root
from .._study.folder import OutputFolder
from .._study.norms.people import Roster
from .._study.norms.scoring import COVARIATES
from .._study.norms.wide import kept
from .._study.norms.zscores import score_folder, table
from .._study.review import read_review
from .batch import say, say_written, summarise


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
    scored = score_folder(path, scans, roster, arguments.controls, arguments.reference)
    say("warning", scored.warnings)
    if not arguments.quiet:
        left = f", and {len(done) - len(scans)} are left out by review.tsv" * (done != scans)
        unused = [name for name in COVARIATES if name not in scored.covariates]
        print(
            f"The norms rest on {scored.controls} controls, and allow for "
            f"{', '.join(scored.covariates)}{' but not for ' * bool(unused)}{' or '.join(unused)}."
        )
        print(f"{scored.scans} of {len(done)} scans have z-scores{left}.")
        say_written(scored.written)
    summarise(folder, arguments.quiet, roster=roster)
    if not scored.scans:
        say("error", ["No scan could be scored. The column note of zscores.tsv says why."])
    return int(not scored.scans)
