"""Load the norms that --reference names, and warn if their controls have changed since."""

import warnings
from contextlib import suppress
from pathlib import Path

from ..._estimators.norms import Norms
from ..._io.norms_file import NORMS, holds_norms
from ..._io.staging import path_avoiding_foreign, read_json_object, short_hash
from ..._measures import MEASURES
from ..._messages import first_few
from ..bookkeeping import SCORES
from ..folder import OutputFolder
from ..review import read_review, without_left_out
from ..status import done_records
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


def _changed_controls(path: Path) -> list[str]:
    """Return a reference folder's controls that have changed since its norms were fitted."""
    folder, stored = OutputFolder.existing(path), read_json_object(path / SCORES)
    if not (done := done_records(scans := folder.recorded_scans())):
        return []
    outdated = stored_scores(path, without_left_out(done, read_review(path, scans, [])))[1]
    scored = stored.get("scans", {})
    changed = {name for name in outdated if name not in scored or not scored[name]["patient"]}
    with suppress(KeyError, ValueError):  # Release 0.4.0 noted no table, and it may have moved.
        people_table = read_people(done, Path(stored["people"]), folder.root)
        now = control_hashes(people_table, stored["choice"])
        changed = {name for name in changed if name in scored or name in now}
        changed |= {name for name, _ in now.items() ^ stored["controls"].items()}
    return sorted(changed)


def load_reference(path: Path) -> Norms:
    """Read the norms of a study's folder, or of a file."""
    file = path_avoiding_foreign(path / NORMS, holds_norms) if path.is_dir() else path
    norms = Norms.load(file)
    if not set(norms.measures_) & set(scorable_columns(MEASURES.values())):
        raise ValueError(
            f"{file} has norms for none of segmic2t's measures. Fit them on its tables."
        )
    is_of_study = file == path_avoiding_foreign(file.parent / NORMS, holds_norms)
    if is_of_study and (old := _changed_controls(file.parent)):
        warnings.warn(
            f"The norms of {path} are out of date: since they were fitted, these controls were "
            f"changed, added or left out: {first_few(old)}. Run segmic2t norms there again.",
            stacklevel=2,
        )
    return norms
