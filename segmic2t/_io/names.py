"""File endings of the formats that are read."""

from pathlib import Path

VOLUME_ENDINGS = (
    *(f"{ending}{packed}" for ending in (".nii", ".hdr", ".img", ".mnc") for packed in (".gz", "")),
    ".mgz",
    ".mgh",
    ".nrrd",
    ".nhdr",
)
PLAIN_ENDINGS = (".png", ".tif", ".tiff", ".npy")


def split_ending(path: Path) -> tuple[str, str]:
    """Return a file's name without its image ending, and that ending in lower case."""
    for ending in VOLUME_ENDINGS + PLAIN_ENDINGS:
        if path.name.lower().endswith(ending):
            return path.name[: -len(ending)], ending
    return path.stem, ""


def partner_file(path: Path) -> Path | None:
    """Return the other file of a .hdr + .img pair."""
    name, ending = split_ending(path)
    other = {".hdr": ".img", ".img": ".hdr"}.get(ending[:4])
    if other is None:
        return None
    written = path.name[len(name) :]
    return path.with_name(name + (other.upper() if written[:4].isupper() else other) + written[4:])


def output_ending(input_ending: str, labels: bool) -> str:
    """Return the ending of a result, in a format that fits the input's."""
    if input_ending == ".png" and labels:
        return ".png"
    if input_ending in (".png", ".tif", ".tiff"):
        return ".tif"  # PNG cannot hold floats.
    return ".npy" if input_ending == ".npy" else ".nii.gz"
