"""What a result was made from, and whether that is still what lies on the disk."""

import json
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from os.path import lexists
from pathlib import Path

from .._checks import ImageError
from .._io.dicom.series import Series, describe, files_under, find_series, holds_dicom, only_series
from .._io.digest import digest, files_of, stamp
from .job import Job, place_of
from .record import Record
from .staging import writing


def _stamp(path: Path) -> str:
    return stamp(files_under(path) if path.is_dir() else files_of(path))


def _digest(source: Path | Series | None) -> str | None:
    """Hash an input. Reading the image reports one that is missing or broken."""
    if isinstance(source, Path) and holds_dicom(source):
        with suppress(ImageError):
            source = only_series(source)
    return None if source is None else digest(files_of(source))


def describe_inputs(job: Job) -> Record:
    """Return a record's fields on the inputs."""
    # Stamps come first, so that a file which changes meanwhile is looked at again.
    stamps = {str(path): _stamp(path) for path in job.inputs}
    return {
        "input": str(job.source),
        "series": job.series,
        "input_sha256": _digest(job.image),
        "mask": job.mask and str(job.mask),
        "mask_sha256": _digest(job.mask),
        "lesions": job.lesions and str(job.lesions),
        "lesions_sha256": _digest(job.lesions),
        "others": [
            {"input": str(place_of(one)), "sha256": _digest(one)}
            | ({"series": one.key} if isinstance(one, Series) else {})
            for one in job.others
        ],
        "described": describe([job.image]) if isinstance(job.image, Series) else None,
        "left_out": job.left_out,
        "stamps": stamps,
        "listed": job.listed,
    }


def contents(record: Record) -> dict[str, object]:
    """Return the hashes of the inputs, by the words for them."""
    return {
        "input": record["input_sha256"],
        "mask": record["mask_sha256"],
        "lesions": record["lesions_sha256"],
        "further images": sorted(other["sha256"] for other in record["others"]),
    }


def _recorded(record: Record) -> Iterator[tuple[str, str | None, str]]:
    """Yield each input's path, series and hash, from the scan's own."""
    for key, series in (("input", record["series"]), ("mask", None), ("lesions", None)):
        if record[key]:
            yield record[key], series, record[f"{key}_sha256"]
    yield from ((one["input"], one.get("series"), one["sha256"]) for one in record["others"])


def forgets(stored: Record, inputs: Record) -> bool:
    """Say whether a run lacks a mask or a further image that was used, and is still there."""
    before, now = (list(_recorded(one)) for one in (stored, inputs))

    def is_there(path: Path, series: str | None) -> bool:
        return path.exists() and (not series or series in (s.key for s in find_series(path)[0]))

    return len(before) > len(now) < sum(is_there(Path(path), series) for path, series, _ in before)


class InputChecker:
    """Compares records with the disk. A file is read only if its stamp is a new one."""

    def __init__(self, folder: Path) -> None:
        self._path, self._series_in = folder / ".hashes", cache(find_series)
        self._used: dict[str, str] = {}
        try:
            self._known = dict(json.loads(self._path.read_bytes()))
        except (OSError, ValueError, TypeError):
            self._known = {}

    def _hash(self, path: Path, series: str | None) -> str | None:
        if series is None:
            return _digest(path)
        return _digest(next((one for one in self._series_in(path)[0] if one.key == series), None))

    def _now(self, path: Path, series: str | None, current: str) -> str | None:
        key = f"{current} {series} {path}"
        found = self._known.get(key) or self._hash(path, series)
        if found:
            self._used[key] = found
        return found

    def is_gone(self, record: Record) -> bool:
        """Say whether a scan's file has gone from its folder, or its series."""
        path, series = Path(record["input"]), record["series"]
        with suppress(OSError, ImageError):
            if (
                series
                and path.is_dir()
                and (now := _stamp(path)) != record["stamps"].get(str(path))
            ):
                return self._now(path, series, now) is None
        return path.parent.is_dir() and not path.exists()

    def changed(self, record: Record, source: Path) -> Path | None:
        """Return an input that has changed or is gone. The scan is now at `source`.

        What is out of reach, with the scan or since it has moved, counts as it was.
        """
        home = Path(record["input"]).parent
        for number, (name, series, then) in enumerate(_recorded(record)):
            path = Path(name) if number else source
            path = source.with_name(path.name) if path.parent == home else path
            with suppress(OSError, ImageError):
                if path.exists():
                    current = _stamp(path)
                    same = current == record["stamps"].get(name)
                    if not (same or self._now(path, series, current) == then):
                        return path
                # A link whose content was dropped, as DataLad does, is only out of reach.
                elif source.exists() and source.parent in (home, path.parent) and not lexists(path):
                    return path
        return None

    def remember(self) -> None:
        """Store the hashes that had to be made, for the next time."""
        if self._used != self._known:
            with suppress(OSError), writing(self._path) as staged:
                staged.write_text(json.dumps(self._used))
