"""Load the norms that --reference names, and warn if their controls have changed since."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from ..._estimators.norms import Norms
from ..._io.norms_file import NORMS, holds_norms
from ..._io.staging import path_avoiding_foreign, read_json_object, short_hash
from ..._measures import MEASURES
from ..._messages import emit_warnings, first_few
from ..bookkeeping import SCORES
from ..edits import scans_with_modified_images
from ..folder import OutputFolder
from ..review import read_review, without_left_out
from ..status import ScanStatus, done_records
from .cohort import chosen_controls, scorable_columns
from .people import PeopleTable, read_people
from .stored_scores import stored_scores


def control_hashes(people_table: PeopleTable, choice: str | None) -> dict[str, str]:
    """Return a hash of what the table says of each control."""
    hashes = {}
    for name in chosen_controls(people_table, choice):
        person = people_table.by_scan[name]
        hashes[name] = short_hash(repr((person.age, person.sex, person.cells.get("site"))))
    return hashes


def _changed_controls(
    folder: OutputFolder, scans: Sequence[ScanStatus], stored: Mapping[str, Any]
) -> list[str]:
    """Return the controls that have changed since the norms wrote the `stored` scores."""
    done, scored = done_records(scans), stored.get("scans", {})
    kept = without_left_out(done, read_review(folder.path, scans, []))
    _, outdated = stored_scores(folder.path, kept)
    changed = {name for name in outdated if name not in scored or not scored[name]["patient"]}
    with suppress(KeyError, ValueError):  # Release 0.4.0 noted no table, and it may have moved.
        people_table = read_people(done, Path(stored["people"]), folder.root)
        now = control_hashes(people_table, stored["choice"])
        changed = {name for name in changed if name in scored or name in now}
        changed |= {name for name, _ in now.items() ^ stored["controls"].items()}
    return sorted(changed)


def _edited_controls(scans: Sequence[ScanStatus], stored: Mapping[str, Any]) -> list[str]:
    """Return the controls that may have hand edits which their numbers do not include."""
    fitted = {name for name, one in stored.get("scans", {}).items() if not one["patient"]}
    with suppress(OSError):  # Somebody who may read the norms need not be allowed the images.
        return scans_with_modified_images(scan for scan in scans if scan.name in fitted)
    return []


def _study_warnings(path: Path) -> Iterator[str]:
    """Warn if the norms of a study's folder no longer describe its controls."""
    folder, stored = OutputFolder.existing(path), read_json_object(path / SCORES)
    if not done_records(scans := folder.recorded_scans()):
        return
    if changed := _changed_controls(folder, scans, stored):
        yield (
            f"The norms of {path} are out of date: since they were fitted, these controls were "
            f"changed, added or left out: {first_few(changed)}. Run segmic2t norms there again."
        )
    if edited := _edited_controls(scans, stored):
        yield (
            f"In {path}, label images of the controls {first_few(edited)} have been saved since "
            "they were made. To include any edits, run segmic2t update there, and then norms."
        )


def load_reference(path: Path) -> Norms:
    """Read the norms of a study's folder, or of a file."""
    file = path_avoiding_foreign(path / NORMS, holds_norms) if path.is_dir() else path
    norms = Norms.load(file)
    if not set(norms.measures_) & set(scorable_columns(MEASURES.values())):
        raise ValueError(
            f"{file} has norms for none of segmic2t's measures. Fit them on its tables."
        )
    is_of_study = file == path_avoiding_foreign(file.parent / NORMS, holds_norms)
    if is_of_study:
        emit_warnings(_study_warnings(file.parent))
    return norms
