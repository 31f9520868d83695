"""People's covariates, and the design matrices that are built from them."""

import math
from dataclasses import dataclass, fields
from numbers import Real
from typing import Any, Self

import numpy as np

from ..arrays import Array
from .regression import Design

_SEXES = dict.fromkeys(("m", "male", "man"), "M") | dict.fromkeys(("f", "female", "woman"), "F")
_SEXES |= dict.fromkeys(("o", "other"), "O")
#: Everyone's sex or site, where that is no covariate.
ONLY_GROUP = "all"
_KNOT_INTERVALS = 6
# How far the curve is extrapolated, as shares of the oldest and of the youngest control's age. The
# lower margin follows the youngest age, because children change faster.
_MARGIN_ABOVE, _MARGIN_BELOW = 0.1, 0.2
# The SD of the logarithm of adults' head sizes. Only the priors depend on it.
_HEAD_SD = 0.1


def group_label(value: object) -> str:
    """Return a site or a sex as text, the same for 1, 1.0 and "1"; empty if it is missing."""
    if isinstance(value, Real | np.bool_):
        return "" if math.isnan(value) else f"{float(value):.15g}"
    text = "" if value is None else str(value).strip()
    return "" if text.lower() in ("n/a", "<na>", "nan") else text


def sex_label(value: object) -> str:
    """Return M, F or O for a word. A number stays one: which sex it stands for is never guessed."""
    text = group_label(value)
    return _SEXES.get(text.lower(), text.lower().removesuffix(".0"))


@dataclass(frozen=True)
class People:
    """Covariates by person, NaN or empty where missing. An unused covariate is constant."""

    age: Array
    sex: Array
    site: Array
    head_size: Array

    @classmethod
    def of(cls, age: Array, sex: Any = None, site: Any = None, head: Any = None) -> Self:
        """Gather the columns that there are."""
        sexes = [ONLY_GROUP] * len(age) if sex is None else list(map(sex_label, sex))
        sites = [ONLY_GROUP] * len(age) if site is None else list(map(group_label, site))
        head_size = np.ones(len(age)) if head is None else np.asarray(head)
        return cls(age, np.array(sexes, np.str_), np.array(sites, np.str_), head_size)

    def __getitem__(self, rows: Array) -> "People":
        return People(*(getattr(self, field.name)[rows] for field in fields(self)))

    def missing(self) -> dict[str, Array]:
        """Return a mask of the people who lack each covariate, by its reason."""
        return {
            "no age": ~np.isfinite(self.age),
            "no sex": self.sex == "",
            "no site": self.site == "",
            "no head size": ~(np.isfinite(self.head_size) & (self.head_size > 0)),
        }


def _round_range(ages: Array) -> tuple[float, float]:
    """Widen the ages' range to round numbers, so that a saved file reveals nobody's age."""
    above = _MARGIN_ABOVE * (max(np.ptp(ages), ages.max()) or 1.0)
    below = min(above, _MARGIN_BELOW * ages.min()) if ages.min() > 0 else above / 10

    def rounded_up(age: float, margin: float) -> float:
        step = 10.0 ** math.floor(math.log10(margin))
        return round(math.ceil((age + margin) / step) * step, 9)

    return -rounded_up(-ages.min(), below), rounded_up(ages.max(), above)


@dataclass(frozen=True)
class Basis:
    """The scaling of the covariates. It holds only averages and round numbers."""

    ages: tuple[float, float]  # The range that can be scored, over which the knots lie evenly.
    middle: float  # Where the mean age lies in that range, from 0 to 1.
    sexes: dict[str, float]  # The share of each.
    log_head_size: float  # Its mean.

    @classmethod
    def of(cls, controls: People) -> Self:
        """Return the scaling for these controls."""
        sexes, counts = np.unique(controls.sex, return_counts=True)
        shares = dict(zip(sexes.tolist(), (counts / counts.sum()).tolist(), strict=True))
        low, high = _round_range(controls.age)
        middle = float(controls.age.mean() - low) / (high - low)
        return cls((low, high), middle, shares, float(np.log(controls.head_size).mean()))

    def outside(self, people: People) -> dict[str, Array]:
        """Return masks of the people whose covariates lie outside the controls', by reason."""
        (low, high), ratio = self.ages, people.head_size / np.exp(self.log_head_size)
        other_sex = ~np.isin(people.sex, [*self.sexes, ""])
        return {
            f"an age outside {low:g} to {high:g}": (people.age < low) | (people.age > high),
            "a sex that no control has": other_sex,
            "a head size in another unit": (ratio > 10) | ((ratio > 0) & (ratio < 0.1)),
        }

    def design(self, people: People, site: Array) -> Design:
        """Return people's rows. A sex that is none of the controls' stands for their average."""
        from scipy.interpolate import BSpline  # Every command would wait for it.

        low, high = self.ages
        place = (people.age - low) / (high - low)
        spline = BSpline(np.arange(-3.0, _KNOT_INTERVALS + 4), np.eye(_KNOT_INTERVALS + 3), 3)(
            place * _KNOT_INTERVALS
        )
        known = np.isin(people.sex, list(self.sexes))
        others = [2 * known * ((people.sex == sex) - share) for sex, share in self.sexes.items()]
        others = [*others[1:], (np.log(people.head_size) - self.log_head_size) / _HEAD_SD]
        trends = np.column_stack([np.ones(len(place)), 4 * (place - self.middle), *others])
        return Design(np.column_stack([spline, *others]), trends, site)

    def roughness(self) -> Array:
        """Return the penalty on the design's weights: the spline's squared second differences."""
        differences = np.diff(np.eye(_KNOT_INTERVALS + 3), 2, axis=0)
        return np.pad(differences.T @ differences, (0, len(self.sexes)))
