"""Find the series in a folder of DICOM files, and say which are anatomical scans."""

import os
import warnings
from collections import Counter, defaultdict
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from importlib.util import find_spec
from pathlib import Path

import numpy as np

from ..._checks import ImageError
from ..formats import split_ending
from .tags import FIELD_MAP, LOCALISER, Frame, Study, read_frames, tag_hash

_MIN_SLICES = 5
# A share of the median step between slices. Positions are often rounded to 0.1 mm.
_STEP_TOLERANCE = 0.2
_COMPLEX_PARTS = {
    "phase": "a phase image",
    "real": "the real part of a complex image",
    "imaginary": "the imaginary part of a complex image",
}


@dataclass(frozen=True)
class Series:
    """One volume of a series: one echo, and one part of a complex image."""

    folder: Path  # As the user named it. The files may lie deeper.
    key: str  # A hash that stands for its identifier.
    label: str  # Such as "series-3", or "series-3-echo-2".
    frames: tuple[Frame, ...] = field(repr=False, compare=False)
    not_anatomical: str | None = None  # What it is instead.
    fault: str | None = None

    def __str__(self) -> str:
        return f"{self.folder} ({self.label})"

    @property
    def files(self) -> tuple[Path, ...]:
        return tuple(dict.fromkeys(frame.path for frame in self.frames))

    @property
    def study(self) -> Study:
        return self.frames[0].study

    @property
    def contrast(self) -> str | None:
        """The contrast that the tags suggest: "t1", "t2", "flair" or "pd"."""
        return self.frames[0].contrast

    @property
    def gadolinium(self) -> bool:
        return self.frames[0].gadolinium

    @property
    def voxel_size(self) -> tuple[float, ...]:
        """In mm, with the step between slices last. What the tags do not say is infinite."""
        steps = np.diff(np.unique(_slice_positions(self.frames)))
        step = float(np.median(steps)) if steps.size else np.inf
        return (*(*self.frames[0].pixel_size, np.inf, np.inf)[:2], step)


def is_dicom(path: Path) -> bool:
    """Say whether a file is DICOM, whatever its name."""
    try:
        with path.open("rb") as file:
            return file.read(132)[128:] == b"DICM" or path.suffix.lower() in (".dcm", ".ima")
    except OSError:
        return False


def holds_dicom(path: Path) -> bool:
    """Say whether a path can only be read as DICOM."""
    return path.is_dir() or (not split_ending(path)[1] and is_dicom(path))


def files_under(folder: Path, nested: bool = True) -> Iterator[Path]:
    """Yield the files in a folder, without hidden ones."""
    for parent, folders, names in os.walk(folder):
        folders[:] = sorted(name for name in folders if nested and not name.startswith("."))
        paths = (Path(parent, name) for name in sorted(names) if not name.startswith("."))
        yield from filter(Path.is_file, paths)


def require_dicom_extra(name: object) -> None:
    """Refuse DICOM while its readers are not installed."""
    if not (find_spec("pydicom") and find_spec("dcm2niix")):
        raise ImageError(
            f'{name} is DICOM, which needs the extra "dicom": pip install ".[dicom]" in a clone '
            "of segmic2t, or pip install dcm2niix pydicom."
        )


def _grouped(frames: Iterable[Frame], key: Callable[[Frame], Hashable]) -> list[list[Frame]]:
    groups = defaultdict(list)
    for frame in frames:
        groups[key(frame)].append(frame)
    return list(groups.values())


def _has_position(frame: Frame) -> bool:
    return (len(frame.orientation), len(frame.position)) == (6, 3)


def _slice_positions(frames: Sequence[Frame]) -> list[float]:
    """Return how far along their normal parallel slices lie, in mm."""
    if not _has_position(frames[0]):
        return [0.0] * len(frames)
    normal = np.cross(frames[0].orientation[:3], frames[0].orientation[3:])
    return np.round(np.array([frame.position for frame in frames]) @ normal, 2).tolist()


def _are_parallel(one: Frame, other: Frame) -> bool:
    placed = _has_position(one) and _has_position(other)
    return placed and np.allclose(one.orientation, other.orientation, rtol=0, atol=0.01)


def _parallel_stacks(frames: Sequence[Frame]) -> list[list[Frame]]:
    """Divide frames into those that are parallel."""
    stacks: list[list[Frame]] = []
    for same in _grouped(frames, lambda frame: frame.orientation if _has_position(frame) else ()):
        near = (stack for stack in stacks if _are_parallel(stack[0], same[0]))
        if stack := next(near, None):
            stack += same
        else:
            stacks.append(same)
    return stacks


def _split_repeats(stack: Sequence[Frame]) -> list[list[Frame]]:
    """Divide a stack that holds each of its slices equally often."""
    heights, seen = iter(_slice_positions(stack)), Counter[float]()

    def repeat(_: Frame) -> int:
        height = next(heights)
        seen[height] += 1
        return seen[height]

    volumes = _grouped(stack, repeat)
    return volumes if len(set(seen.values())) == 1 else [list(stack)]


def _lacks_end_slices(frames: Sequence[Frame]) -> str | None:
    """Tell from the numbers of a whole series whether it lacks its first or last images."""
    numbers = np.unique([frame.instance for frame in frames])
    # An echo that was exported alone keeps its numbers, and the count of all echoes' images.
    stride = int(np.diff(numbers).min()) if len(numbers) > 1 else 1
    announced, count = max(frame.announced for frame in frames), len(frames)
    alone = (stride > 1 or min(frame.echo for frame in frames) > 1) and announced % count == 0
    if count < announced and not alone:
        return f"it has {count} of its {announced} images, so some are missing or damaged"
    if stride < numbers[0] <= stride * len(numbers) / 2:
        return f"its images begin at number {numbers[0]}, so the first are missing or damaged"
    return None


def _fault(volume: Sequence[Frame]) -> str | None:
    steps = np.diff(np.sort(_slice_positions(volume)))
    if repeats := np.count_nonzero(steps < 0.015):
        return f"{repeats} of its images repeat another's slice, under a new identifier"
    if steps.size and np.abs(steps - np.median(steps)).max() > _STEP_TOLERANCE * np.median(steps):
        return (
            f"its slices are {steps.min():.3g} to {steps.max():.3g} mm apart, so one is missing "
            "or damaged, or they are unevenly spaced"
        )
    return None


def _kind_of_echoes(frames: Sequence[Frame]) -> str | None:
    """Recognise an unnamed field map by its two close echoes and its coarse voxels."""
    times = sorted({frame.echo_time for frame in frames})
    coarse = min(frames[0].pixel_size, default=0) >= 3
    return FIELD_MAP if len(times) == 2 and times[1] - times[0] < 3 and coarse else None


def _kind(volume: Sequence[Frame], part: Sequence[Frame], whole: Sequence[Frame]) -> str | None:
    """Return the kind of a non-anatomical volume. `part` has all frames of its echo."""
    first = volume[0]
    if kind := first.kind or _kind_of_echoes(whole):
        return kind
    # A real part by itself is a phase-sensitive inversion recovery.
    if first.component != "real" or any(frame.component != "real" for frame in whole):
        kind = _COMPLEX_PARTS.get(first.component)
    if kind or not _has_position(first):
        return kind or "no image with a position"
    # A series may include one reference picture of its slices.
    if len(part) > len(volume) + 1:
        are_parallel = len(_parallel_stacks(part)) == 1
        return "a series of several volumes" if are_parallel else LOCALISER
    return f"a stack of only {len(volume)} slice(s)" if len(volume) < _MIN_SLICES else None


def _split_series(folder: Path, frames: list[Frame]) -> Iterator[Series]:
    """Divide a series into its volumes."""
    frames.sort(key=lambda frame: (frame.echo, frame.instance, frame.index))
    # Enhanced files have no echo numbers. In classic ones, each slice may have its own echo time.
    timed = not any(frame.echo for frame in frames)
    echoes = _grouped(frames, lambda frame: frame.echo_time if timed else frame.echo)
    if timed and max(map(len, echoes)) < _MIN_SLICES:
        echoes = [frames]
    echoes.sort(key=lambda echo: (echo[0].echo, echo[0].echo_time))
    lost, keys = _lacks_end_slices(frames), Counter[str]()
    for rank, echo in enumerate(echoes, 1):
        number = rank if timed else echo[0].echo
        label = f"series-{frames[0].number}" + (f"-echo-{number}" if len(echoes) > 1 else "")
        for part in _grouped(echo, lambda frame: (frame.component, frame.kind)):
            volumes = [one for stack in _parallel_stacks(part) for one in _split_repeats(stack)]
            for volume in volumes:
                kind = _kind(volume, part, frames)
                # Records store the key, so that of the first anatomical volume must never change.
                text = f"{frames[0].series} {echo[0].echo} {kind or ''}"
                keys[text] += 1
                key = tag_hash(f"{text} {keys[text]}" if keys[text] > 1 else text)
                ordered = tuple(sorted(volume, key=lambda frame: frame.position))
                yield Series(folder, key, label, ordered, kind, _fault(volume) or lost)


def find_series(folder: Path, nested: bool = True) -> tuple[list[Series], int]:
    """Return the series in a folder, and how many of its DICOM files hold no readable image."""
    paths = [p for p in files_under(folder, nested) if p.name != "DICOMDIR" and holds_dicom(p)]
    if paths:
        require_dicom_extra(folder)
    files: dict[tuple[str, str], list[Frame]] = {}
    unreadable = len(paths)
    for path in paths:
        # pydicom's warnings and errors quote the tags.
        with warnings.catch_warnings(action="ignore"), suppress(Exception):
            instance, frames = read_frames(path)
            if frames:
                files.setdefault((frames[0].series, instance), frames)
                unreadable -= 1
    whole = _grouped((one for file in files.values() for one in file), lambda frame: frame.series)
    found = [one for frames in whole for one in _split_series(folder, frames)]
    return sorted(found, key=lambda one: (len(one.label), one.label, one.key)), unreadable


def series_of_file(path: Path, beside: Iterable[Series]) -> list[Series]:
    """Return the series that a file is part of, even if they are not anatomical.

    A file may hold several volumes: then its anatomical ones, or else its first magnitude.
    """

    def order(series: Series) -> tuple[bool, float, int]:
        first = series.frames[0]
        return first.component != "magnitude", first.echo_time, first.index

    found = sorted((one for one in beside if path in one.files), key=order)
    return [one for one in found if one.not_anatomical is None] or found[:1]


def describe_series(found: Iterable[Series]) -> str:
    """Describe these series, without any text from a tag."""
    texts = (
        f"{one.label} is {one.not_anatomical or (one.contrast or '').upper() or 'anatomical'}"
        for one in found
    )
    return "; ".join(dict.fromkeys(texts))


def only_series(path: Path) -> Series:
    """Return the one anatomical series of a folder, or the series that a file is part of."""
    if path.is_dir():
        found = find_series(path)[0]
        scans = [one for one in found if one.not_anatomical is None]
    else:
        found = scans = series_of_file(path, find_series(path.parent, nested=False)[0])
    # Of the echoes in one file, only the command line takes more than the first.
    if len({one.files for one in scans}) == 1:
        return scans[0]
    if not found:
        cause = "is a folder with no images, and no DICOM" if path.is_dir() else "is no DICOM image"
        raise ImageError(f"{path} {cause} that can be read. Check the path, or copy it again.")
    remedy = ", or use the command line, which takes them all" if scans else ", and it is taken"
    raise ImageError(
        f"{path} holds {len(scans)} anatomical DICOM series, where one is needed: "
        f"{describe_series(found)}. Name a file of the series that you mean{remedy}."
    )
