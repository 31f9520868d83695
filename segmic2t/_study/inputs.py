"""What a result was made from, and whether that is still what lies on the disk."""

import json
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path

from .._checks import ImageError
from .._io.dicom.series import Series, files_under, find_series, holds_dicom, only_series
from .._io.digest import digest, files_of, stamp
from .job import Job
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
    paths = [path for path in (job.source, job.mask, job.lesions, *job.others) if path]
    # Stamps come first, so that a file which changes meanwhile is looked at again.
    stamps = {str(path): _stamp(path) for path in paths}
    return {
        "input": str(job.source),
        "series": job.series,
        "input_sha256": _digest(job.image),
        "mask": job.mask and str(job.mask),
        "mask_sha256": _digest(job.mask),
        "lesions": job.lesions and str(job.lesions),
        "lesions_sha256": _digest(job.lesions),
        "others": [{"input": str(path), "sha256": _digest(path)} for path in job.others],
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


def _recorded(record: Record) -> Iterator[tuple[str, str]]:
    for key in ("input", "mask", "lesions"):
        if record[key]:
            yield record[key], record[f"{key}_sha256"]
    yield from ((other["input"], other["sha256"]) for other in record["others"])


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

    def changed(self, record: Record, source: Path) -> Path | None:
        """Return an input with other content than the record's. The scan is now at `source`.

        One that is out of reach cannot be checked, and counts as it was.
        """
        home = Path(record["input"]).parent
        for number, (name, then) in enumerate(_recorded(record)):
            path = Path(name) if number else source
            path = source.with_name(path.name) if path.parent == home else path
            with suppress(OSError, ImageError):
                if not path.exists() or (current := _stamp(path)) == record["stamps"].get(name):
                    continue
                if self._now(path, None if number else record["series"], current) != then:
                    return path
        return None

    def remember(self) -> None:
        """Store the hashes that had to be made, for the next time."""
        if self._used != self._known:
            with suppress(OSError), writing(self._path) as staged:
                staged.write_text(json.dumps(self._used))
