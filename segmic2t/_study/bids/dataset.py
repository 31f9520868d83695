"""The top-level files of the derivative data set."""

import json
from contextlib import suppress
from pathlib import Path
from urllib.parse import urlparse
from urllib.request import url2pathname

from ..._io.staging import read_json_object, write_text
from ..._measures import MEASURES, all_maps
from ..._version import __version__

_DESCRIPTION = "dataset_description.json"
# What BIDS has no names for, beside the measures' tables.
_IGNORED = (
    *("qc", "report*.html", "changes*.tsv", "*_xfm.*", "measures*", "norms*.json", "review*.tsv"),
    *("colours_*", "atlas_*.tsv", "*_hemi-*", "zscores*.tsv"),
)
_README = (
    "Tissues, structures and lesions, as segmic2t labelled them. The group level writes their "
    "volumes to volumes.tsv and structures.tsv, and report.html to check them by. This is research "
    "software, not a medical device."
)


def linked_root(out: Path) -> Path | None:
    """Return the raw data set that the sidecars point to, if it is still there."""
    with suppress(OSError, ValueError, LookupError, TypeError):
        link = urlparse(json.loads((out / _DESCRIPTION).read_bytes())["DatasetLinks"]["raw"])
        # A Windows share, \\server\share, has its server as the host.
        root = Path(url2pathname(f"//{link.netloc}{link.path}" if link.netloc else link.path))
        return root if link.scheme == "file" and any(root.glob("sub-*")) else None
    return None


def check_output(root: Path, out: Path) -> None:
    """Refuse a folder that holds the raw data, or derivatives of another program or data set."""
    try:
        description = json.loads((out / _DESCRIPTION).read_bytes())
        ours = description["GeneratedBy"][0]["Name"] == "segmic2t"
    except (FileNotFoundError, NotADirectoryError):
        ours = True
    except (ValueError, LookupError, TypeError):
        ours = False
    if not ours or out.resolve() == root.resolve():
        raise FileExistsError(
            f"{out} is another data set. Choose a folder of its own for the results, such as "
            f"{root / 'derivatives' / 'segmic2t'}."
        )
    if (linked := linked_root(out)) and root.exists() and not linked.samefile(root):
        raise FileExistsError(
            f"{out} was begun from {linked}, and its Sources point there. Choose another folder "
            f"for the results of {root}."
        )


def describe_dataset(root: Path, out: Path) -> None:
    """Write or complete the top-level files. Runs that do so together write the same."""
    path, ignore = out / _DESCRIPTION, out / ".bidsignore"
    description = read_json_object(path) or {
        "Name": "segmic2t tissue segmentation",
        "BIDSVersion": "1.10.0",
        "DatasetType": "derivative",
        "GeneratedBy": [{"Name": "segmic2t", "Version": __version__}],
    }
    links, uri = description.setdefault("DatasetLinks", {}), root.resolve().as_uri()
    if links.get("raw", "file:").startswith("file:") and links.get("raw") != uri:
        links["raw"] = uri
        write_text(path, json.dumps(description, indent=2) + "\n")
    lines = ignore.read_text("utf-8").splitlines() if ignore.exists() else []
    tables = [*MEASURES, *(one.listing[0] for one in MEASURES.values() if one.listing)]
    patterns = dict.fromkeys([*lines, *_IGNORED, *(f"{table}*.tsv" for table in tables)])
    write_text(ignore, "\n".join(patterns) + "\n")
    tissues = all_maps()["labels"]
    sidecar = json.dumps({"Description": tissues.description})
    for name, text in {"dseg.tsv": tissues.lookup, "dseg.json": sidecar, "README": _README}.items():
        if not (out / name).exists():
            write_text(out / name, str(text).rstrip() + "\n")
