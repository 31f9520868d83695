"""Name a scan's results after its file or its folder."""

import re
from collections import Counter, defaultdict
from collections.abc import Sequence

from ..._io.dicom.series import Series
from ..._io.formats import split_ending
from ..identity import normalised
from ..job import Image, source_of


def safe_name(text: str) -> str:
    """Replace what some system does not allow in a file's name, and a dot that would hide it."""
    return re.sub(r"^\.", "_", re.sub(r'[\x00-\x1f<>:"/\\|?*]', "-", text))


def own_name(image: Image) -> str:
    """Return the name of an image's file without its ending, or of its DICOM folder."""
    return image.folder.name if isinstance(image, Series) else split_ending(image)[0]


def distinct_names(images: Sequence[Image]) -> list[str]:
    """Name images apart: series by their numbers, and equal names by the folders that differ."""
    series = {image for image in images if isinstance(image, Series)}
    in_folder = Counter(one.folder for one in series)
    with_number = Counter((one.folder, one.label) for one in series)
    names, groups = [], defaultdict(list)
    for index, image in enumerate(images):
        names.append(own_name(image))
        if isinstance(image, Series) and in_folder[image.folder] > 1:
            names[-1] += f"_{image.label}"
            names[-1] += f"-{image.key[:6]}" if with_number[image.folder, image.label] > 1 else ""
        groups[normalised(names[-1]).casefold()].append(index)
    for group in groups.values():
        folders = [source_of(images[index])[0].parent.parts for index in group]
        shared = set(folders[0]).intersection(*folders)
        for index, parts in zip(group, folders, strict=True):
            prefix = [safe_name(part) for part in parts if part not in shared]
            names[index] = "_".join([*prefix, names[index]])
    return names
