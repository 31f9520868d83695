"""Keep the user's folders out of the page, which may be mailed."""

import re
from collections.abc import Iterable
from pathlib import Path

from ..status import ScanStatus

# A path does not start in the middle of a word, as the slash of "n/a" would.
_START = r"(?<![\w.%)\]/\\])"
# A folder's name neither ends in a space nor holds ": ", so the words between two paths stay.
_FOLDERS = re.compile(_START + r"(?:[A-Za-z]:)?[\\/]+(?:(?:(?!: )[^\\/])*[^\\/\s][\\/])+")


def without_folders(text: str, output: Path, scans: Iterable[ScanStatus] = ()) -> str:
    """Shorten each path to its file's name, and a scan's DICOM folder to the scan's name.

    The folders of the `output` and of the `scans` are recognised whatever their names hold.
    """
    if "/" not in text and "\\" not in text:
        return text
    paths = [(path, scan) for scan in scans for path in scan.paths]
    files = [output / "any", output.absolute() / "any", *(path for path, _ in paths)]
    # Known folders become a plain one, which `_FOLDERS` then removes with any others.
    known = {str(folder): "/folder" for file in files for folder in file.parents[:-1]}
    patterns = {folder: r"(?=[\\/])" for folder in known}
    for path, scan in paths:
        if str(path) in text and (path.is_dir() or (scan.record and scan.record.described)):
            known[str(path)], patterns[str(path)] = f"/folder/{scan.name}", r"(?!\w)"
    for old in sorted((old for old in known if old in text), key=len, reverse=True):
        text = known[old].join(re.split(_START + re.escape(old) + patterns[old], text))
    return _FOLDERS.sub("", text)
