"""Turn a study into the table that `Norms` takes: choose the controls, covariates and measures."""

import re
import warnings
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._estimators.norms import Norms
from ..._io.norms_file import COVARIATES
from ..._io.user_table import normalised_name, plain_text
from ..._measures import MEASURES, columns_of
from ..._measures.base import Measure
from ..._measures.row import STRUCTURE_LESIONED
from ..._messages import first_few
from ..._numerics.arrays import Array
from ..._numerics.norms.people import ONLY_GROUP, group_label
from ..._numerics.norms.screening import MIN_GROUP
from ..record import Record, whole_row
from .people import PeopleTable

# Voxels count as the same if no side differs by more than this share.
_SAME_VOXELS = 0.1


def scorable_columns(measures: Iterable[Measure]) -> list[str]:
    """Return the columns that can have norms, which are all but the quality figures."""
    return [name for name, column in columns_of(measures).items() if column.of_brain]


def _values(record: Record) -> dict[str, float | None]:
    """Return a scan's values, without those that a cut or its contrast makes unreliable."""
    row = whole_row(record, MEASURES.values())
    return row | {name: None for name, why in row.caveats.items() if why != STRUCTURE_LESIONED}


@dataclass(frozen=True)
class Cohort:
    """The scans that have a row in the table of people."""

    records: Mapping[str, Record]
    rows: Mapping[str, Mapping[str, Any]]  # Each scan's covariates and measures.

    @classmethod
    def of(cls, records: Mapping[str, Record], people_table: PeopleTable) -> "Cohort":
        rows = {}
        for name in (name for name in records if name in people_table.by_scan):
            person = people_table.by_scan[name]
            site = group_label(person.cells.get("site")).removesuffix(".0")
            known = {"person": person.label, "age": person.age, "sex": person.sex, "site": site}
            rows[name] = _values(records[name]) | known
        if not rows:
            raise ValueError(
                "The table of people matches none of the scans, which are named "
                f"{first_few(list(records))}. Give those in a column name, or their sub- labels in "
                "a column participant_id."
            )
        if "age" not in people_table.columns:
            columns = first_few(list(people_table.columns), 12)
            raise ValueError(f"The table of people has no column age; it has {columns}.")
        return cls({name: records[name] for name in rows}, rows)

    def column(self, key: str, names: Sequence[str] | None = None) -> Array:
        """Return a covariate or a measure, of all scans or of some."""
        cells = [self.rows[name].get(key) for name in (self.rows if names is None else names)]
        return np.array(cells, object if key in ("sex", "site") else float)

    def table(
        self, norms: Norms, names: Sequence[str], measures: Sequence[str] = ()
    ) -> dict[str, Array]:
        """Return the estimator's input for some scans."""
        # Each column as the estimator calls it, with its key in our rows.
        keys = {getattr(norms, key): key for key in ("age", "sex", "site") if getattr(norms, key)}
        numbers = norms.head_size, *(measures or norms.measures_)
        keys |= {name: str(name) for name in numbers if name}
        table = {column: self.column(key, names) for column, key in keys.items()}
        # A study that names no site is at the only site of its reference, or at an unnamed one.
        sites = list(getattr(norms, "sites_", ()))
        if isinstance(norms.site, str) and not any(self.column("site")):
            table[norms.site][:] = sites[0] if len(sites) == 1 else ONLY_GROUP
        return table

    def exclusions(self, norms: Norms, names: Sequence[str] = ()) -> dict[str, str | None]:
        """Return why each scan cannot be scored, or None if it can. By default, of all scans."""
        names = names or list(self.rows)
        return dict(zip(names, norms._reasons(self.table(norms, names)), strict=True))


def _comparable(text: str | None) -> object:
    """Return a cell as --controls compares it. HIV- and HIV+ differ, and 1 and 1.0 do not."""
    try:
        return float((text or "").replace(",", "."))
    except ValueError:
        return re.sub(r"(?<=[^\W\d])[ _-](?=[^\W\d])", "", plain_text(text or ""))


def control_column(people_table: PeopleTable, choice: str) -> tuple[str, str]:
    """Return the column and the value that --controls names."""
    name, equals, wanted = (part.strip() for part in choice.partition("="))
    for spelling in (str, plain_text, normalised_name):  # From the strictest.
        if columns := [one for one in people_table.columns if spelling(one) == spelling(name)]:
            break
    if not (equals and wanted and len(columns) == 1):
        raise ValueError(
            f"--controls takes COLUMN=VALUE, such as group=control; got {choice!r}. The table's "
            f"columns are {first_few(list(people_table.columns), 12)}."
        )
    return columns[0], wanted


def chosen_controls(people_table: PeopleTable, choice: str | None) -> list[str]:
    """Return the scans that --controls selects, which are all scans without it."""
    if not choice:
        return list(people_table.by_scan)
    name, wanted = control_column(people_table, choice)
    cells = {scan: person.cells.get(name) for scan, person in people_table.by_scan.items()}
    if not (chosen := [n for n, cell in cells.items() if _comparable(cell) == _comparable(wanted)]):
        found = first_few(sorted(set(map(str, cells.values()))), 8)
        raise ValueError(f"No scan's {name} is {wanted!r}. It is {found}. Check --controls.")
    return chosen


def one_scan_each(cohort: Cohort, controls: Sequence[str]) -> list[str]:
    """Keep each person's earliest scan of the commonest contrast, as the fit counts people."""
    contrasts = Counter(cohort.records[name].contrast for name in controls)
    main = max(contrasts, key=lambda one: (contrasts[one], one == "t1"), default="")
    if len(contrasts) > 1:
        warnings.warn(
            f"The controls have several contrasts. Only the {main} scans are fitted.", stacklevel=2
        )

    def place(name: str) -> tuple[float, int]:
        age, joint = cohort.rows[name]["age"], cohort.records[name].joint
        later = joint.visits.index(name) if joint and name in joint.visits else 0
        return np.inf if age is None else age, later

    seen, chosen = set[object](), set()
    for name in sorted(controls, key=place):
        record, keys = cohort.records[name], {cohort.rows[name]["person"]}
        if record.joint:  # Its visits are one person's, whatever the table calls them.
            keys.add(tuple(record.joint.visits))
        if record.contrast == main and not record.no_volumes and seen.isdisjoint(keys):
            chosen.add(name)
            seen |= keys
    return [name for name in controls if name in chosen]


def fit_norms(cohort: Cohort, controls: Sequence[str], measures: Sequence[str]) -> Norms:
    """Fit norms with each covariate that most controls have, for the measures that vary."""
    rows = [cohort.rows[name] for name in controls]
    known = {key: sum(bool(row.get(name)) for row in rows) for key, name in COVARIATES.items()}
    norms = Norms(**{key: COVARIATES[key] for key in known if known[key] >= len(rows) / 2})  # type: ignore[arg-type]
    varying = [one for one in measures if len({row[one] for row in rows} - {None}) > 2]
    if not varying and len(rows) > MIN_GROUP:
        raise ValueError("No measure varies among the controls. Are they copies of one scan?")
    return norms.fit(cohort.table(norms, controls, varying or measures))


def _settings(record: Record) -> dict[str, Any]:
    sides = sorted(round(side, 1) for side in record.voxel_size_mm)
    version = record.release_of(*record.measures)
    return dict(contrast=record.contrast, preset=record.preset, version=version, voxel_size=sides)


def _alike(value: Any, other: Any) -> bool:
    if isinstance(value, list) and np.shape(value) == np.shape(other):
        return np.allclose(value, other, rtol=_SAME_VOXELS, atol=1e-9)
    return bool(value == other)


def usual_settings(controls: Sequence[Record]) -> dict[str, list[Any]]:
    """Return the settings that several controls share. One stray scan does not count."""
    each, usual = list(map(_settings, controls)), {}
    for key in each[0]:
        values = [value for _, value in sorted({str(one[key]): one[key] for one in each}.items())]
        counts = [sum(_alike(value, one[key]) for one in each) for value in values]
        least = min(MIN_GROUP, max(counts))
        usual[key] = [value for value, n in zip(values, counts, strict=True) if n >= least]
    return usual


def differing_settings(cohort: Cohort, usual: Mapping[str, list[Any]]) -> Iterator[str]:
    """Name the scans that were not acquired or segmented as the controls were."""

    def shown(value: Any) -> str:
        return " x ".join(f"{x:g}" for x in value) + " mm" if isinstance(value, list) else value

    if len(releases := usual.get("version", [])) > 1:
        yield (
            f"The controls mix the releases {' and '.join(releases)}. That alone can shift the "
            "z-scores: segment the controls again with --overwrite, and refit the norms."
        )
    each = {name: _settings(record) for name, record in cohort.records.items()}
    for key, theirs in usual.items():
        own = {name: one[key] for name, one in each.items() if key in one}
        unlike = {n: shown(v) for n, v in own.items() if not any(_alike(v, t) for t in theirs)}
        if unlike:
            yield (
                f"The {key.replace('_', ' ')} of {first_few(list(unlike))} is "
                f"{first_few(sorted(set(unlike.values())))}, and the controls' is "
                f"{first_few(list(map(shown, theirs)))}. That alone can shift the z-scores."
            )
