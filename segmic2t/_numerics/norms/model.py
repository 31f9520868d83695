"""The norms of a cohort: who can be scored, the sites, and each measure's norm."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ..._messages import first_few
from ..arrays import Array
from .people import Basis, People
from .regression import MIN_CONTROLS, Design, Norm, fit_norm, site_means
from .screening import MIN_GROUP, impossible, is_code, mostly_constant

_BY_SITE = ("offset", "offset_variance", "factor")
# The share of the variance of age that the sites may explain. It is 0.75 for two that just touch.
_MAX_AGE_VARIANCE_BY_SITE = 0.7
# A value such as -999 is taken for a code if its z-score lies beyond this.
_CODE_Z = 8
# No disease takes a measure this far, but another unit does.
_WRONG_UNIT_Z = 100


class NoNormWarning(UserWarning):
    """Some measures cannot be scored."""


def _warn(message: str, category: type[Warning] = UserWarning) -> None:
    warnings.warn(message, category, stacklevel=4)


def _as_missing(values: Array, wrong: Array, names: Sequence[str]) -> Array:
    """Return a table with NaN for its wrong values, and warn once of them all."""
    found = []
    for name, column, rows in zip(names, values.T, wrong.T, strict=True):
        if rows.any():
            shown = first_few([f"{value:g}" for value in np.unique(column[rows])], 3)
            found.append(f"{name} is {shown} in {rows.sum()} row(s)")
    if found:
        _warn(
            f"These values lie so far from all others that they are treated as missing: "
            f"{first_few(found)}. If they stand for unknown values, leave those cells empty."
        )
    return np.where(wrong, np.nan, values)


def screened(controls: People, values: Array, measures: Sequence[str]) -> tuple[People, Array]:
    """Treat the controls' impossible values, such as -999, as missing. Drop rows without an age."""
    table = np.column_stack([controls.age, controls.head_size, values])
    wrong = np.column_stack([impossible(column) for column in table.T])
    table = _as_missing(table, wrong, ["age", "head size", *measures])
    usable = ~(wrong[:, 0] | wrong[:, 1])
    return controls[usable], table[usable, 2:]


def _usable(reasons: Mapping[str, Array], effect: str) -> Array:
    """Return a mask of the people with none of these exclusions, and warn once of the others."""
    faulty = np.any(list(reasons.values()), axis=0)
    if faulty.any():
        counts = "; ".join(
            f"{rows.sum()} with {why}" for why, rows in reasons.items() if rows.any()
        )
        _warn(f"{faulty.sum()} of {len(faulty)} people {effect}: {counts}.")
    return ~faulty


def _check_sexes(sexes: Sequence[str]) -> None:
    """Refuse a mix of two codings, in which one sex would count as two."""
    numbers = [sex for sex in sexes if sex.lstrip("-").isdigit()]
    if len(sexes) > (2 if numbers else 3) or 0 < len(numbers) < len(sexes):
        raise ValueError(
            f"Sex is given as {first_few(sexes)}. Code it in one way for the controls and for all "
            "others: as M and F, as male and female, or as 0 and 1. Leave an unknown one empty."
        )


def _warn_if_confounded(age: Array, site: Array, names: Sequence[str]) -> None:
    if len(names) < 2 or not np.ptp(age):
        return
    counts, means = np.bincount(site), site_means(age, site, np.ones(len(age)))
    within = ((age - means[site]) ** 2).sum() / max(len(age) - len(names), 1)
    apart = [
        name
        for number, name in enumerate(names)
        if min(counts[number], len(age) - counts[number]) >= MIN_CONTROLS
        and not age[site != number].min() <= means[number] <= age[site != number].max()
    ]
    if apart or within < (1 - _MAX_AGE_VARIANCE_BY_SITE) * age.var(ddof=1):
        _warn(
            f"Site is confounded with age: the controls of {first_few(apart or names)} differ in "
            "age from the others. An effect of age cannot be told from one of the scanner, so only "
            "people of their own site's ages are scored well. Add controls whose ages overlap."
        )


def _warn_of_stray_ages(age: Array) -> None:
    """Warn of an age that is further from the others than those are from each other."""
    ages = np.unique(age)
    if len(ages) < MIN_CONTROLS:
        return
    for stray, nearest in ((ages[0], ages[1]), (ages[-1], ages[-2])):
        if abs(stray - nearest) > np.ptp(ages[1:-1]):
            _warn(
                f"A control's age is {stray:g}, and the nearest other is {nearest:g}. That bends "
                "the curves. If it stands for an unknown age, leave it empty."
            )


@dataclass(frozen=True)
class Model:
    """Fitted norms. Tables of values have a row for each person and a column for each norm."""

    basis: Basis
    sites: dict[str, int]  # The number of controls of each.
    site_centres: Array  # The mean row of each site's design.
    norms: dict[str, Norm | None]

    @classmethod
    def fit(cls, controls: People, values: Array, measures: Sequence[str]) -> Self:
        """Fit each measure by itself, on the controls who have it."""
        usable = _usable(controls.missing(), "are left out of the norms")
        controls, values = controls[usable], values[usable]
        if len(values) < MIN_CONTROLS:
            raise ValueError(
                f"Norms need at least {MIN_CONTROLS} controls; got {len(values)} sample(s). Add "
                "controls, or score these people against norms that were fitted on a larger cohort."
            )
        _warn_of_stray_ages(controls.age)
        basis = Basis.of(controls)
        _check_sexes(list(basis.sexes))
        sites, centres, design = _sites(basis, controls)
        _warn_if_confounded(controls.age, design.site, list(sites))
        roughness = basis.roughness()
        norms = {
            measure: None
            if mostly_constant(column)
            else fit_norm(column, design, roughness, len(sites))
            for measure, column in zip(measures, values.T, strict=True)
        }
        if lacking := [measure for measure, norm in norms.items() if norm is None]:
            _warn(
                f"There are no norms, and so no z-scores, for {first_few(lacking)}: too few "
                "controls have a value, or most have the same.",
                NoNormWarning,
            )
        return cls(basis, sites, centres, norms)

    def exclusions(self, people: People) -> dict[str, Array]:
        """Say who cannot be scored, and why."""
        _check_sexes(sorted({*self.basis.sexes, *people.sex.tolist()} - {""}))
        return people.missing() | self.basis.outside(people)

    def reasons(self, people: People) -> list[str | None]:
        """Return for each person why they cannot be scored, or None if they can."""
        unknown = np.isin(people.site, self.unknown_sites(people))
        exclusions = self.exclusions(people) | {"a site without controls": unknown}
        found = ([why for why in exclusions if exclusions[why][n]] for n in range(len(unknown)))
        return [" and ".join(some) or None for some in found]

    def adapt(self, controls: People, values: Array) -> Self:
        """Return the same curves, with the offset and the spread of these controls' sites."""
        usable = _usable(self.exclusions(controls), "cannot serve as controls of their site")
        if not usable.any():
            raise ValueError(
                "None of the site's controls can be used. Pass some that can be scored, best 20."
            )
        sites, centres, design = _sites(self.basis, controls[usable])
        if few := [site for site, count in sites.items() if count < MIN_GROUP]:
            _warn(
                f"Under {MIN_GROUP} controls place the site {first_few(few)} poorly. Use about 20."
            )
        kept = np.array([site not in sites for site in self.sites])
        norms = dict(self.norms)
        for (measure, old), column in zip(self.norms.items(), values[usable].T, strict=True):
            if old is not None:
                new = old.with_sites(column, design, len(sites))
                both = {key: np.r_[getattr(old, key)[kept], getattr(new, key)] for key in _BY_SITE}
                norms[measure] = replace(old, **both)
        return replace(
            self,
            sites={site: n for site, n in self.sites.items() if site not in sites} | sites,
            site_centres=np.r_[self.site_centres[kept], centres],
            norms=norms,
        )

    def unknown_sites(self, people: People) -> list[str]:
        """Return the sites of these people that had no controls."""
        return sorted(set(people.site.tolist()) - {*self.sites, ""})

    def zscores(self, people: People, values: Array) -> Array:
        """Return the z-scores, with NaN for whoever cannot be scored. Their sites must be known."""
        usable = _usable(self.exclusions(people), "get no z-scores")
        numbers = {site: number for number, site in enumerate(self.sites)}
        site = np.array([numbers[site] for site in people.site[usable]], int)
        design = self.basis.design(people[usable], site)
        scores = np.full(values.shape, np.nan, order="F")
        for column, norm in enumerate(self.norms.values()):
            if norm is not None:
                scores[usable, column] = norm.zscores(
                    values[usable, column], design, self.site_centres
                )
        wrong = is_code(values) & (np.abs(scores) > _CODE_Z)
        scores[np.isnan(_as_missing(values, wrong, list(self.norms)))] = np.nan
        absurd = 2 * (np.abs(scores) > _WRONG_UNIT_Z).sum(axis=0) > np.isfinite(scores).sum(axis=0)
        if names := [name for name, is_absurd in zip(self.norms, absurd, strict=True) if is_absurd]:
            _warn(
                f"The z-scores of {first_few(names)} lie beyond {_WRONG_UNIT_Z}. Check their unit."
            )
        return scores

    def values_at(self, measure: str, ages: Array, zscores: Array) -> Array:
        """Return the values that have these z-scores, at the average sex, head size and site."""
        norm = self.norms[measure]
        assert norm is not None
        head_size = np.full(len(ages), np.exp(self.basis.log_head_size))
        average = People.of(ages, [""] * len(ages), head=head_size)
        shares = np.array(list(self.sites.values())) * np.isfinite(norm.offset)
        shares = shares / shares.sum()
        pooled = {key: np.nansum(shares * getattr(norm, key), keepdims=True) for key in _BY_SITE}
        design = self.basis.design(average, np.zeros(len(ages), int))
        mean, deviation = replace(norm, **pooled).expect(design, shares[None] @ self.site_centres)
        return norm.values(mean + zscores * deviation)


def _sites(basis: Basis, controls: People) -> tuple[dict[str, int], Array, Design]:
    """Return each site's count and centre, and the controls' design."""
    names, site, counts = np.unique(controls.site, return_inverse=True, return_counts=True)
    design = basis.design(controls, site)
    centres = site_means(design.mean, site, np.ones(len(site)))
    return dict(zip(names.tolist(), counts.tolist(), strict=True)), centres, design
