"""Parse the command line. Nothing heavy is imported until a command runs."""

import argparse
import io
import sys
from collections.abc import Sequence
from importlib import import_module
from pathlib import Path
from typing import Any

from .._names import CONTRAST_CHOICES, CONTRAST_OF_SUFFIX
from .._version import __version__
from .startup import prepare_process

_EXAMPLES = """examples:
  segmic2t demo
  segmic2t segment sub-01_T1w.nii.gz -o out
  segmic2t bids raw derived participant
  segmic2t update out
  segmic2t norms out --people people.csv --controls group=control
  segmic2t score truth.nii.gz out/sub-01_T1w_dseg.nii.gz

This is research software, not a medical device."""

_SEGMENT_EXAMPLES = """examples:
  one head or stripped brain, of any contrast
    segmic2t segment sub-01_T1w.nii.gz -o out
  a folder of scans, two at a time
    segmic2t segment scans -o out --jobs 2
  DICOM, a folder for each person
    segmic2t segment dicom/* -o out
  a hospital's export: each study as one visit, each patient over time
    segmic2t segment export --combine-series --longitudinal -o out
  each T1 with its FLAIR
    segmic2t segment t1 --with 'flair/{base}_FLAIR.nii.gz' -o out
  a study of many people and visits, listed in a table
    segmic2t segment --scans scans.csv --longitudinal -o out
  one person over time, from the earliest visit
    segmic2t segment 2024.nii.gz 2026.nii.gz --longitudinal -o out
  a cohort with masks of its own, each found by name
    segmic2t segment scans/*_T1w.nii.gz --mask 'masks/{base}_mask.nii.gz' -o out

A second run skips the scans that are finished.

In a table of scans, participant_id may also be called participant, subject_id or subject;
session_id may be session or ses; and date may be acq_time, scan_date or the like. Without
participant_id, --longitudinal takes all rows as one person's, unless sub- labels or DICOM's
tags tell people apart. A two-digit year between slashes or dots is taken to come last."""

_BIDS_EXAMPLES = """examples:
  segmic2t bids raw derived participant --jobs 2
  segmic2t bids raw derived participant --participant-label 01 02 --suffix T1w FLAIR
  segmic2t bids raw derived participant --with FLAIR T2w --longitudinal
  segmic2t bids raw derived group

Several participant runs may write into one OUT at the same time."""

_UPDATE_EXAMPLES = """examples:
  apply the label images that you have edited, and rebuild the tables and the report
    segmic2t update out
  add a measure or an atlas to a finished study, which keeps those that it has
    segmic2t update out --measures surfaces --atlas schaefer400.nii.gz"""

_NORMS_EXAMPLES = """examples:
  fit on the study's controls, and score everyone
    segmic2t norms out --people people.csv --controls group=control
  score one patient against those norms
    segmic2t norms patient --people one.csv --reference out"""

_SCORE_EXAMPLES = """examples:
  segmic2t score truth.nii.gz out/sub-01_T1w_dseg.nii.gz
  segmic2t score truth.nii.gz labels.nii.gz --ignore-background -o scores.tsv"""

#: Flags that override a preset: the pipeline's parameter, and argparse's options.
PARAMETER_FLAGS: dict[str, tuple[str, dict[str, Any]]] = {
    "strength": ("decompose__strength", {"type": float, "help": "denoising factor (not paper)"}),
    "sigma": ("decompose__sigma", {"type": float, "help": "filter width in voxels (paper)"}),
    "mu": ("correct__mu", {"type": float, "help": "pull of the noise towards the texture"}),
    "rho": ("correct__rho", {"type": float, "help": "ADMM penalty"}),
    "eps": ("correct__eps", {"type": float, "help": "bound on the texture's weights"}),
    "max-iter": ("correct__max_iter", {"type": int, "help": "most ADMM iterations"}),
    "tol": ("correct__tol", {"type": float, "help": "stop below this relative change"}),
    "basis": ("correct__basis", {"choices": ("legendre", "bspline"), "help": "the field's basis"}),
    "degree": ("correct__degree", {"type": int, "help": "degree of the basis"}),
    "n-spans": ("correct__n_spans", {"type": int, "help": "knot intervals of the B-splines"}),
    "prior-weight": ("segment__prior_weight", {"type": float, "help": "of anatomy against image"}),
}
# argparse's options for a flag that takes several values, and may be repeated.
_LIST: dict[str, Any] = {"nargs": "+", "action": "extend", "default": []}


def _add_overwrite_and_quiet(parser: argparse.ArgumentParser, replaced: str) -> None:
    parser.add_argument("--overwrite", action="store_true", help=f"replace {replaced}")
    parser.add_argument("--quiet", action="store_true", help="print only warnings and errors")


def _add_segment_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "images",
        nargs="*",
        type=Path,
        metavar="IMAGE",
        help="scans, or folders of scans or of DICOM",
    )
    add(
        "--scans",
        type=Path,
        metavar="TABLE",
        help="in place of IMAGE, a table with the column path, and any of participant_id, "
        "session_id, date, mask, lesions and with_*",
    )
    add("-o", "--output", required=True, type=Path, metavar="DIR", help="folder for the results")
    add(
        "--mask",
        metavar="M",
        help="one brain mask for all, one per scan in order, or a pattern with {dir}, {name} "
        "or {base} (the name up to its last underscore)",
        **_LIST,
    )
    add(
        "--with",
        dest="others",
        metavar="IMAGE",
        help="further contrasts: files or patterns",
        **_LIST,
    )
    add(
        "--lesions",
        metavar="M",
        help="masks that replace the found lesions; as for --mask",
        **_LIST,
    )
    add("--combine-series", action="store_true", help="make each DICOM study's series one visit")
    add(
        "--longitudinal",
        action="store_true",
        help="the scans are one person's visits, in order; with --scans, each participant's",
    )
    add(
        "--contrast",
        type=str.lower,
        choices=CONTRAST_CHOICES,
        default="auto",
        help="default: detect it",
    )
    add("--spacing", nargs="+", type=float, metavar="MM", help="voxel size, if not the header's")
    _add_batch_options(parser)


def _add_bids_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("input", type=Path, metavar="IN", help="the root of a BIDS data set")
    add("output", type=Path, metavar="OUT", help="the root of the derivatives")
    add("level", choices=("participant", "group"), help="segment scans, or summarise the study")
    add("--participant-label", "--participant_label", metavar="LABEL", help="default: all", **_LIST)
    add("--suffix", choices=CONTRAST_OF_SUFFIX, help="default: T1w", **_LIST)
    add(
        "--with",
        dest="others",
        choices=CONTRAST_OF_SUFFIX,
        help="further contrasts of each session",
        **_LIST,
    )
    add("--longitudinal", action="store_true", help="segment each participant's sessions together")
    _add_batch_options(parser)


def _add_work_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "--measures",
        nargs="+",
        action="extend",
        type=str.lower,
        metavar="NAME",
        help="volumes, structures, parcels, thickness, lesions, template, surfaces or all "
        "(segment and bids make the first six by default, and volumes always)",
    )
    add(
        "--atlas",
        dest="atlases",
        type=Path,
        metavar="FILE",
        help="label images in MNI space, whose regions get a table of GM volume and thickness. "
        "A .tsv beside one, with the columns index and name, names them",
        **_LIST,
    )
    add("--jobs", type=int, metavar="N", help="scans at a time; -1 for one per core (default: 1)")
    add("--scheduler", metavar="ADDRESS", help="run on the Dask cluster at this address")


def _add_update_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "folder", type=Path, metavar="FOLDER", help="the results of segment or bids"
    )
    _add_work_options(parser)
    _add_overwrite_and_quiet(parser, "tables that somebody has edited")


def _add_batch_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    presets = "auto", "anatomical", "adaptive", "paper"
    add("--preset", choices=presets, help="default: the one the folder was begun with, or auto")
    _add_work_options(parser)
    _add_overwrite_and_quiet(parser, "earlier results")
    group = parser.add_argument_group("parameters (default: the preset's)")
    for flag, (_, options) in PARAMETER_FLAGS.items():
        group.add_argument(f"--{flag}", **options)


def _add_norms_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("folder", type=Path, metavar="FOLDER", help="the results of segment or bids")
    add(
        "--people",
        type=Path,
        metavar="TABLE",
        help="path, name or participant_id; age, sex and site",
    )
    add("--controls", metavar="COLUMN=VALUE", help="who the controls are (default: everyone)")
    add(
        "--reference",
        type=Path,
        metavar="FOLDER",
        help="use the norms of this folder or norms.json",
    )
    _add_overwrite_and_quiet(parser, "tables that somebody has edited")


def _add_score_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("truth", type=Path, metavar="TRUTH", help="the true labels: 1 CSF, 2 GM, 3 WM")
    add("prediction", type=Path, metavar="PREDICTION", help="the labels to score")
    add("--ignore-background", action="store_true", help="score only where TRUTH is not 0")
    add("-o", "--output", type=Path, metavar="FILE", help="also write a .tsv or .csv table")
    add("--overwrite", action="store_true", help="replace the table if it exists")


def _add_demo_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("-o", "--output", type=Path, default=Path("segmic2t-demo"), metavar="DIR", help="folder")
    add("--overwrite", action="store_true", help="replace another picture of the same name")


def _parser() -> argparse.ArgumentParser:
    # An abbreviation would stop working once a later flag shares its start.
    style: dict[str, Any] = {
        "formatter_class": argparse.RawDescriptionHelpFormatter,
        "allow_abbrev": False,
    }
    about = "Denoise, bias-correct and segment brain MRI into tissues, structures and lesions."
    parser = argparse.ArgumentParser("segmic2t", description=about, epilog=_EXAMPLES, **style)
    parser.add_argument("--version", action="version", version=f"segmic2t {__version__}")
    commands = parser.add_subparsers(dest="command", required=True)
    for name, summary, examples, add_options in (
        (
            "demo",
            "segment a phantom and a real brain",
            "example:\n  segmic2t demo",
            _add_demo_options,
        ),
        ("segment", "segment scans", _SEGMENT_EXAMPLES, _add_segment_options),
        ("bids", "segment a BIDS data set", _BIDS_EXAMPLES, _add_bids_options),
        ("update", "apply hand edits, or add measures", _UPDATE_EXAMPLES, _add_update_options),
        ("norms", "score the measures against controls", _NORMS_EXAMPLES, _add_norms_options),
        ("score", "compare labels with the truth", _SCORE_EXAMPLES, _add_score_options),
    ):
        add_options(
            commands.add_parser(name, help=summary, description=summary, epilog=examples, **style)
        )
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit status."""
    is_program = argv is None  # Otherwise the process is somebody else's, and is left as it is.
    argv = sys.argv[1:] if argv is None else argv
    # An unset shell variable gives an empty string, which pathlib takes for the current folder.
    if any(not word.strip() or (word.startswith("--") and word.endswith("=")) for word in argv):
        _parser().error("an argument is an empty string. For the current folder, write a dot.")
    arguments = _parser().parse_args(argv)
    if arguments.command == "segment" and bool(arguments.images) == bool(arguments.scans):
        _parser().error("segment takes either scans and folders, or a table with --scans.")
    if isinstance(sys.stdout, io.TextIOWrapper):  # A console's encoding may lack a path's letters.
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        module = f"{__package__}.{arguments.command}"
        if is_program:
            prepare_process(module)
        return import_module(module).run(arguments)
    except (ValueError, OSError, ImportError) as error:
        print(f"error: {error}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        print("interrupted: run the same command again to finish", file=sys.stderr)
        return 130
