"""Name a scan's results after its file or its folder."""

import re
from collections import Counter, defaultdict
from collections.abc import Sequence

from ..._io.dicom.series import Series
from ..identity import normalised
from ..job import ScanEntry


def safe_name(text: str) -> str:
    """Replace what some system does not allow in a file's name, and a dot that would hide it."""
    return re.sub(r"^\.", "_", re.sub(r'[\x00-\x1f<>:"/\\|?*]', "-", text))


def distinct_names(scans: Sequence[ScanEntry]) -> list[str]:
    """Make names distinct, by adding a series' number or the folders in which paths differ."""
    series = {scan.image for scan in scans if isinstance(scan.image, Series)}
    in_folder = Counter(one.folder for one in series)
    with_number = Counter((one.folder, one.label) for one in series)
    names, groups = [scan.name for scan in scans], defaultdict(list)
    for index, image in enumerate(scan.image for scan in scans):
        if isinstance(image, Series) and in_folder[image.folder] > 1:
            names[index] += f"_{image.label}"
            if with_number[image.folder, image.label] > 1:
                names[index] += f"-{image.key[:6]}"
        groups[normalised(names[index]).casefold()].append(index)
    for group in groups.values():
        folders = [scans[index].source.parent.parts for index in group]
        shared = set(folders[0]).intersection(*folders)
        for index, parts in zip(group, folders, strict=True):
            prefix = [safe_name(part) for part in parts if part not in shared]
            names[index] = "_".join([*prefix, names[index]])
    return names
