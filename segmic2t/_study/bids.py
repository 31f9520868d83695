"""Find a BIDS data set's scans, and name their results as derivatives.

pybids would bring pandas and SQLAlchemy for what is one pattern here. The tests hold
these names against pybids and the validator.
"""

import json
import re
from collections.abc import Collection, Sequence
from pathlib import Path
from typing import Any

from .._names import CONTRAST_OF_SUFFIX
from .._version import __version__
from .job import Job
from .kinds import EXTRAS, IMAGES, lookup_of
from .plan import refuse_clashes
from .staging import writing

_SCAN = re.compile(r"(sub-[a-zA-Z0-9+]+(?:_[a-z]+-[a-zA-Z0-9+]+)*)_(\w+)\.nii(?:\.gz)?")
# In the specification's order, these come after every entity of a raw scan.
_LAST_ENTITIES = ("seg", "res", "den", "label", "desc")
_DESCRIPTION = "dataset_description.json"
_IGNORED = ("qc", "report*.html", "volumes*.tsv")


def _name(entities: dict[str, str], suffix: str, **added: str) -> str:
    merged = entities | {key: value + entities.get(key, "") for key, value in added.items()}
    keys = sorted(
        merged, key=lambda key: _LAST_ENTITIES.index(key) if key in _LAST_ENTITIES else -1
    )
    return "_".join([*(f"{key}-{merged[key]}" for key in keys), suffix])


def _anat_files(stem: str, suffix: str) -> dict[str, str]:
    entities = dict(pair.split("-") for pair in stem.split("_"))
    # A segmentation's suffix replaces the scan's, which a session may have several of.
    derived = entities | ({} if suffix == "T1w" else {"desc": entities.get("desc", "") + suffix})
    files = {}
    for key, kind in IMAGES.items():
        name = _name(derived if kind.suffix else entities, kind.suffix or suffix, **kind.entities)
        files |= {key: f"{name}.nii.gz"} | ({lookup_of(key): f"{name}.tsv"} if kind.lookup else {})
    return files


def _sidecars(source: Path) -> dict[str, dict[str, Any]]:
    sources = [f"bids:raw:{source.as_posix()}"]
    return {
        key: {"Description": kind.description, "Sources": sources, **kind.metadata}
        for key, kind in IMAGES.items()
    }


def _job(root: Path, image: Path, stem: str, suffix: str, out: Path) -> Job:
    source, name = image.relative_to(root), f"{stem}_{suffix}"
    anat = source.parent.relative_to(source.parts[0]).as_posix()
    files = {kind: f"{anat}/{file}" for kind, file in _anat_files(stem, suffix).items()}
    files |= {kind: f"qc/{name}{ending}" for kind, ending in EXTRAS.items()}
    return Job(
        image,
        None,
        name,
        out / source.parts[0],
        files,
        _sidecars(source),
        CONTRAST_OF_SUFFIX[suffix],
    )


def _participants(root: Path, labels: Sequence[str]) -> list[Path]:
    present = {path.name: path for path in sorted(root.glob("sub-*")) if path.is_dir()}
    if not present:
        raise FileNotFoundError(
            f"{root} has no sub-* folders, so it is no BIDS data set. Name the data set's root, "
            "or use segmic2t segment for a plain folder."
        )
    wanted = dict.fromkeys("sub-" + label.removeprefix("sub-") for label in labels)
    if missing := [name for name in wanted if name not in present]:
        raise FileNotFoundError(f"{root} has no {', '.join(missing)}. Check --participant-label.")
    return [present[name] for name in wanted or present]


def plan_bids_jobs(
    root: Path, out: Path, labels: Sequence[str], suffixes: Collection[str]
) -> tuple[list[Job], list[str], list[str]]:
    """Return the jobs that can run, a message for each scan that cannot, and warnings."""
    root, jobs, notes = root.resolve(), list[Job](), []
    kinds = " or ".join(suffixes)
    for participant in _participants(root, labels):
        before = len(jobs)
        for image in sorted([*participant.glob("anat/*"), *participant.glob("ses-*/anat/*")]):
            if image.name.startswith(".") or not re.search(
                rf"_({'|'.join(suffixes)})\.nii(\.gz)?$", image.name
            ):
                continue
            if not (match := _SCAN.fullmatch(image.name)):
                notes.append(f"{image} has no valid BIDS name, and is left out. Rename it.")
            elif not re.search("_part-(phase|real|imag)", image.name):
                jobs.append(_job(root, image, match[1], match[2], out.resolve()))
        if len(jobs) == before:
            notes.append(f"{participant} has no {kinds} scan.")
    if not jobs:
        raise FileNotFoundError(
            f"No {kinds} scan was found in {root}. Choose others with --suffix."
        )
    return *refuse_clashes(jobs), notes


def check_output(root: Path, out: Path) -> None:
    """Refuse a folder that holds the raw data, or another program's derivatives."""
    path = out / _DESCRIPTION
    try:
        ours = json.loads(path.read_bytes())["GeneratedBy"][0]["Name"] == "segmic2t"
    except FileNotFoundError:
        ours = True
    except (ValueError, LookupError, TypeError):
        ours = False
    if not ours or out.resolve() == root.resolve():
        raise FileExistsError(
            f"{out} is another data set. Choose a folder of its own for the results, such as "
            f"{root / 'derivatives' / 'segmic2t'}."
        )


def describe_dataset(root: Path, out: Path) -> None:
    """Write the top-level files that are missing. Runs that do so together write the same."""
    description = {
        "Name": "segmic2t tissue segmentation",
        "BIDSVersion": "1.10.0",
        "DatasetType": "derivative",
        "GeneratedBy": [{"Name": "segmic2t", "Version": __version__}],
        "DatasetLinks": {"raw": root.resolve().as_uri()},
    }
    texts = {
        _DESCRIPTION: json.dumps(description, indent=2),
        ".bidsignore": "\n".join(_IGNORED),
        "README": "CSF, grey matter and white matter, as segmic2t labelled them. The group level "
        "writes their volumes to volumes.tsv, and report.html to check them by. This is research "
        "software, not a medical device.",
    }
    for name, text in texts.items():
        if not (out / name).exists():
            with writing(out / name) as path:
                path.write_bytes(f"{text}\n".encode())
