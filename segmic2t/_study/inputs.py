"""Hash a scan's inputs, and tell whether those of a finished scan are still the same."""

from contextlib import suppress
from functools import cache
from os.path import lexists
from pathlib import Path

from .._checks import ImageError
from .._io.dicom.series import files_under, find_series, holds_dicom, only_series
from .._io.digest import digest, files_of, stamp
from .._io.staging import read_json_object, store_json
from .job import InputImage, ScanEntry, source_of
from .record import InputFile, Inputs


def stamp_of(path: Path) -> str:
    """Return a hash of an input's sizes and times, which changes whenever its content does."""
    return stamp(files_under(path) if path.is_dir() else files_of(path))


def _digest(image: InputImage) -> str:
    if isinstance(image, Path) and holds_dicom(image):
        with suppress(ImageError):  # Reading the image reports that.
            image = only_series(image)
    return digest(files_of(image))


def describe_inputs(scan: ScanEntry, known: Inputs | None = None) -> Inputs:
    """Hash a scan's inputs. One that is unchanged since `known` was made is not read."""
    # The stamps are taken first, so that a file which changes meanwhile is read again next time.
    stamps = {str(path): stamp_of(path) for path, _ in map(source_of, scan.inputs)}
    unchanged = {}
    if known:
        same = {path for path, now in stamps.items() if known.stamps.get(path) == now}
        unchanged = {file.source: file.sha256 for file in known.files if str(file.path) in same}

    def describe(image: InputImage) -> InputFile:
        path, series = source_of(image)
        return InputFile(path, unchanged.get((path, series)) or _digest(image), series)

    mask, lesions = (describe(one) if one else None for one in (scan.mask, scan.lesions))
    return Inputs(describe(scan.image), mask, lesions, tuple(map(describe, scan.others)), stamps)


class InputChecker:
    """Compares recorded inputs with the disk. A file is read only if it has a new stamp."""

    def __init__(self, folder: Path) -> None:
        self._path, self._series_in = folder / ".hashes", cache(find_series)
        self._known, self._used = read_json_object(self._path), dict[str, str]()

    def _current_hash(self, path: Path, file: InputFile, inputs: Inputs) -> str | None:
        """Return the hash of what lies at `path` now, or None if a series has left its folder."""
        if (current := stamp_of(path)) == inputs.stamps.get(str(file.path)):
            return file.sha256
        key = f"{current} {file.series} {path}"
        if key in self._known:
            self._used[key] = self._known[key]
        elif file.series is None:
            self._used[key] = _digest(path)
        elif found := [one for one in self._series_in(path)[0] if one.key == file.series]:
            self._used[key] = _digest(found[0])
        return self._used.get(key)

    def is_gone(self, file: InputFile, inputs: Inputs) -> bool:
        """Say whether a file or a series has left a folder that is itself still there."""
        with suppress(OSError, ImageError):
            if file.series and file.path.is_dir():
                return self._current_hash(file.path, file, inputs) is None
            return file.path.parent.is_dir() and not lexists(file.path)
        return False

    def changed(self, inputs: Inputs, source: Path) -> Path | None:
        """Return an input that has changed or been deleted. The scan is now at `source`.

        An input that is only out of reach, as on a drive that is not mounted, counts as unchanged.
        """
        home = inputs.image.path.parent
        for file in inputs.files:
            path = file.path
            if source != inputs.image.path and path.parent == home:  # It moved with the scan.
                path = source if file is inputs.image else source.with_name(path.name)
            with suppress(OSError, ImageError):
                if path.exists():
                    if self._current_hash(path, file, inputs) != file.sha256:
                        return path
                # A link whose content was dropped, as DataLad does, is only out of reach.
                elif source.exists() and source.parent in (home, path.parent) and not lexists(path):
                    return path
        return None

    def store_hashes(self) -> None:
        """Store the hashes that had to be computed, for the next run."""
        store_json(self._path, self._used)
