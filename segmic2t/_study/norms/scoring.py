"""Fit norms on a study's controls, or take another study's, and score its scans."""

import warnings
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..._numerics.arrays import Array
from ..._numerics.norms.model import Model, listed
from ..._numerics.norms.people import People, label
from ..._numerics.norms.regression import MIN_CONTROLS
from ..record import Record
from .people import Person
from .stored import StoredNorms

HEAD_SIZE = "intracranial_ml"
COVARIATES = ("age", "sex", "site", HEAD_SIZE)
# The average of fewer controls would give one person's numbers away in norms.json.
_FEWEST_IN_A_GROUP = 3
# Voxels count as the controls' if no side differs by more than this share.
_SAME_VOXELS = 0.1


@dataclass(frozen=True)
class Cohort:
    """A study's scans that have a person, an entry each."""

    names: list[str]
    persons: list[Person]
    records: list[Record]
    rows: list[Mapping[str, Any]]  # The measures, by column.

    def __getitem__(self, chosen: Array) -> "Cohort":
        numbers = np.arange(len(self.names))[chosen]
        return Cohort(*([part[number] for number in numbers] for part in vars(self).values()))

    def values(self, columns: Sequence[str]) -> Array:
        """Return these measures, with NaN for what is missing."""
        table = [[row.get(column) for column in columns] for row in self.rows]
        return np.array(table, float).reshape(len(table), len(columns))

    def people(self, covariates: Sequence[str], sites: Sequence[str] = ()) -> People:
        """Return the covariates. A site is spelled as it first was, whatever its letter case."""
        typed = [_site(person) for person in self.persons]
        spelling = {site.casefold(): site for site in reversed([*sites, *typed])}
        return People.of(
            np.array([person.age for person in self.persons], float),
            [person.sex for person in self.persons] if "sex" in covariates else None,
            [spelling[site.casefold()] for site in typed] if "site" in covariates else None,
            self.values([HEAD_SIZE])[:, 0] if HEAD_SIZE in covariates else None,
        )


def _site(person: Person) -> str:
    return label(person.cells.get("site")).removesuffix(".0")


def _settings(record: Record) -> dict[str, Any]:
    sides = sorted(round(side, 1) for side in record["voxel_size_mm"])
    return {key: record[key] for key in ("contrast", "preset", "version")} | {"voxel_size": sides}


def _usual_settings(cohort: Cohort) -> dict[str, list[Any]]:
    """Return what several controls share. A stray one does not make the norms fit its like."""
    each, usual = [_settings(record) for record in cohort.records], {}
    for key in each[0]:
        values = [value for _, value in sorted({str(one[key]): one[key] for one in each}.items())]
        counts = [sum(_alike(value, one[key]) for one in each) for value in values]
        least = min(_FEWEST_IN_A_GROUP, max(counts))
        usual[key] = [value for value, n in zip(values, counts, strict=True) if n >= least]
    return usual


def _alike(value: Any, other: Any) -> bool:
    if isinstance(value, list) and len(value) == len(other):
        return np.allclose(value, other, rtol=_SAME_VOXELS, atol=1e-9)
    return bool(value == other)


def _shown(value: Any) -> str:
    return " x ".join(f"{side:g}" for side in value) + " mm" if isinstance(value, list) else value


def differences(cohort: Cohort, norms: StoredNorms) -> Iterator[str]:
    """Name the scans that were not taken or segmented as the controls were."""
    each = dict(zip(cohort.names, map(_settings, cohort.records), strict=True))
    for key, theirs in norms.scans.items():
        unlike = {
            name: _shown(own[key])
            for name, own in each.items()
            if not any(_alike(own[key], other) for other in theirs)
        }
        if unlike:
            yield (
                f"The {key.replace('_', ' ')} of {listed(list(unlike))} is "
                f"{listed(sorted(set(unlike.values())))}, and the controls' is "
                f"{listed(list(map(_shown, theirs)))}. That alone can shift the z-scores."
            )


def _one_scan_each(controls: Cohort) -> Cohort:
    """Keep each person's earliest scan of the commonest contrast: the fit counts people."""
    contrasts = Counter(record["contrast"] for record in controls.records)
    main = max(contrasts, key=lambda contrast: (contrasts[contrast], contrast == "t1"))
    if len(contrasts) > 1:
        warnings.warn(
            f"The controls have several contrasts. Only the {main} scans are fitted.", stacklevel=2
        )
    seen, chosen = set[str](), []
    for number in np.argsort(controls.people([]).age, kind="stable"):
        record = controls.records[number]
        visits = record["joint"]["visits"] if record["joint"] else []
        labels = {controls.persons[number].label, *(f"visit {visit}" for visit in visits)}
        if record["contrast"] == main and not record["no_volumes"] and seen.isdisjoint(labels):
            chosen.append(number)
            seen |= labels
    return controls[np.sort(np.array(chosen, int))]


def _in_groups(controls: Cohort, people: People, faults: Array, keys: Sequence[str]) -> Array:
    """Return the controls that have no fault, and enough others of their site or sex."""
    usable = ~faults
    while True:
        rare = np.zeros_like(usable)
        for groups in (getattr(people, key) for key in keys):
            names, counts = np.unique(groups[usable], return_counts=True)
            rare |= usable & np.isin(groups, names[counts < _FEWEST_IN_A_GROUP])
        if not rare.any():
            return usable
        warnings.warn(
            f"A {' or a '.join(keys)} needs {_FEWEST_IN_A_GROUP} controls, so these are not used "
            f"as controls: {', '.join(controls[rare].names)}.",
            stacklevel=2,
        )
        usable &= ~rare


def _shared_values(controls: Cohort, sites: Array, measures: Sequence[str]) -> Array:
    """Return the measures, less those that too few controls of a site have."""
    values = controls.values(measures)
    for site in np.unique(sites):
        few = np.isfinite(values[sites == site]).sum(axis=0) < _FEWEST_IN_A_GROUP
        values[np.ix_(sites == site, few)] = np.nan
    return values


def _varies(values: Array) -> bool:
    """Say whether a z-score can describe a measure; not lesions, where most have none."""
    values = values[np.isfinite(values)]
    enough = len(values) >= MIN_CONTROLS
    return enough and np.unique(values, return_counts=True)[1].max() <= len(values) / 2


def fit(controls: Cohort, measures: Sequence[str]) -> tuple[StoredNorms, list[str]]:
    """Return norms with every covariate that most controls have, and the scans that they used."""
    controls, covariates = _one_scan_each(controls), list(COVARIATES)
    gaps = controls.people(covariates).gaps().values()
    covariates = [
        name
        for name, gap in zip(covariates, gaps, strict=True)
        if name == "age" or gap.sum() <= len(gap) / 2
    ]
    people = controls.people(covariates)
    faults = np.any(list(people.gaps().values()), axis=0)
    usable = _in_groups(controls, people, faults, ("site", "sex"))
    if usable.sum() < MIN_CONTROLS:
        raise ValueError(
            f"Norms need {MIN_CONTROLS} controls with {listed(covariates)}, and at least "
            f"{_FEWEST_IN_A_GROUP} of each sex and site. Of {len(usable)} controls, that leaves "
            f"{usable.sum()}. Add some, or score against another folder's with --reference."
        )
    controls, people = controls[usable], people[usable]
    values = _shared_values(controls, people.site, measures)
    varying = np.array(list(map(_varies, values.T)))
    if not varying.any():
        raise ValueError("No measure varies among the controls. Are they copies of one scan?")
    model = Model.fit(people, values[:, varying], np.array(measures)[varying].tolist())
    return StoredNorms(model, covariates, _usual_settings(controls)), controls.names


def adapt(norms: StoredNorms, controls: Cohort) -> tuple[StoredNorms, list[str]]:
    """Return another study's norms with these controls' sites, and the scans that placed them."""
    controls = _one_scan_each(controls)
    covariates = [name for name in norms.covariates if name != "site"]
    covariates += ["site"] * any(map(_site, controls.persons))
    people = controls.people(covariates, list(norms.model.sites))
    faults = np.any(list(norms.model.faults(people).values()), axis=0)
    usable = _in_groups(controls, people, faults, ("site",))
    if not usable.any():
        raise ValueError(
            f"A new site needs {_FEWEST_IN_A_GROUP} controls with {listed(covariates)} like those "
            "of the reference, and better 20. Add controls, or leave out --controls."
        )
    controls, people = controls[usable], people[usable]
    model = norms.model.adapt(
        people, _shared_values(controls, people.site, list(norms.model.norms))
    )
    # The scans are now compared with this site's controls.
    return StoredNorms(model, covariates, _usual_settings(controls)), controls.names


def people_for(cohort: Cohort, norms: StoredNorms) -> People:
    """Return the covariates that these norms use. Their only site stands for an unnamed one."""
    sites = list(norms.model.sites)
    people = cohort.people(norms.covariates, sites)
    if len(sites) == 1 and not any(people.site):
        return replace(people, site=np.array(sites * len(people.site)))
    return people


def score(people: People, values: Array, model: Model) -> tuple[Array, list[str | None]]:
    """Return the z-scores, and for each scan that has none the reason."""
    unknown = np.isin(people.site, model.unknown_sites(people))
    faults = model.faults(people) | {"a site without controls": unknown}
    usable, scores = ~np.any(list(faults.values()), axis=0), np.full(values.shape, np.nan)
    if usable.any():
        scores[usable] = model.zscores(people[usable], values[usable])
    reasons = (
        " and ".join(reason for reason, rows in faults.items() if rows[number]) or None
        for number in range(len(values))
    )
    return scores, list(reasons)
