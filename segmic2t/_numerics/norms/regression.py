"""The norm of one measure: a Yeo-Johnson transform against skew, a mean, and a variance.

    power(value) = design @ mean + offset[site] + noise
    variance of the noise = exp(trends @ spread) * factor[site]

The design holds a penalised spline of age (Eilers and Marx 1996). The curve is fitted to the
variation within sites, so a site can be added later without fitting the curve again.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import sparse
from scipy.special import inv_boxcox1p

from ..arrays import Array

#: The fewest controls of a norm, and the fewest degrees of freedom that they must leave.
MIN_CONTROLS, _MIN_DEGREES_OF_FREEDOM = 10, 3

# From the logarithm up. A negative power would put a ceiling on the z-scores of large ventricles.
_POWERS = np.linspace(0, 2, 9)
_SMOOTHING = np.logspace(-1, 4, 11)
# Keeps the equations solvable where a covariate does not vary within any site.
_RIDGE = 1e-3
# The weight, in controls, of the prior that shrinks the variance's trends and site factors.
_PRIOR_CONTROLS = 30


@dataclass(frozen=True)
class Design:
    """The design matrices, with a row for each person."""

    mean: Array  # What the mean depends on.
    trends: Array  # What the spread depends on: a 1, and then columns that vary by about 1.
    site: Array  # Each person's site, counted from 0.

    def __getitem__(self, rows: Array) -> "Design":
        if rows.all():
            return self
        return Design(self.mean[rows], self.trends[rows], self.site[rows])


def yeo_johnson(values: Array, power: Array | float) -> Array:
    """Apply the Yeo-Johnson transform. Unlike SciPy's, it takes many powers at once."""
    sign = np.where(values < 0, -1.0, 1.0)
    power = np.maximum(1 + sign * (power - 1), 1e-12)
    return sign * np.expm1(power * np.log1p(np.abs(values))) / power


def _inverse_yeo_johnson(values: Array, power: float) -> Array:
    sign = np.where(values < 0, -1, 1)
    return sign * inv_boxcox1p(np.abs(values), 1 + sign * (power - 1))


def _quadratic(rows: Array, matrix: Array) -> Array:
    return np.einsum("ij,ij->i", rows @ matrix, rows)


def site_means(values: Array, site: Array, weights: Array) -> Array:
    """Return the weighted mean of each site's rows; 0 for a site that has none."""
    shares = weights / np.bincount(site, weights)[site]
    return sparse.csr_array((shares, (site, np.arange(len(site))))) @ values


@dataclass(frozen=True)
class Norm:
    """One measure's fitted norm. The last three fields are by site, NaN without controls."""

    unit: float  # Values are divided by it before the power.
    power: float
    mean: Array
    mean_covariance: Array
    spread: Array
    spread_covariance: Array
    offset: Array
    offset_variance: Array
    factor: Array

    def expect(self, design: Design, site_centres: Array) -> tuple[Array, Array]:
        """Return the predictive mean and SD of a new person's transformed value."""
        site, centred = design.site, design.mean - site_centres[design.site]
        variance = (
            np.exp(design.trends @ self.spread) * self.factor[site]
            + self.offset_variance[site]
            + _quadratic(centred, self.mean_covariance)
        )
        # With no trends, this is the variance of Student's t, to first order.
        variance *= np.exp(_quadratic(design.trends, self.spread_covariance))
        return design.mean @ self.mean + self.offset[site], np.sqrt(variance)

    def zscores(self, values: Array, design: Design, site_centres: Array) -> Array:
        """Return how many SDs each value lies above what is expected."""
        mean, deviation = self.expect(design, site_centres)
        return (yeo_johnson(values / self.unit, self.power) - mean) / deviation

    def values(self, powers: Array) -> Array:
        """Undo the transform."""
        return self.unit * _inverse_yeo_johnson(powers, self.power)

    def with_sites(
        self, values: Array, design: Design, n_sites: int, used_freedom: float = 0
    ) -> Self:
        """Return the same curve, with the sites of these controls in place of its own.

        `used_freedom` counts the degrees of freedom that the curve has taken from them.
        """
        known = np.isfinite(values)
        if not known.any():
            nothing = np.full(n_sites, np.nan)
            return replace(self, offset=nothing, offset_variance=nothing, factor=nothing)
        values, design = values[known], design[known]
        site, weights = design.site, np.exp(-design.trends @ self.spread)
        residuals = yeo_johnson(values / self.unit, self.power) - design.mean @ self.mean
        counts = np.bincount(site, minlength=n_sites)
        total = np.where(counts, np.bincount(site, weights, n_sites), np.nan)
        offset = np.bincount(site, weights * residuals, n_sites) / total
        squares = np.bincount(site, weights * (residuals - offset[site]) ** 2, n_sites)
        # The mean of the factor's inverse-gamma posterior.
        factor = (_PRIOR_CONTROLS + squares) / (
            _PRIOR_CONTROLS + counts * (1 - used_freedom / len(site)) - 1
        )
        factor[counts == 0] = np.nan
        return replace(self, offset=offset, offset_variance=factor / total, factor=factor)


def _fit_spread(squares: Array, freedom: Array, trends: Array) -> tuple[Array, Array]:
    """Regress squared residuals on the trends by a gamma model. Return weights and covariance."""
    prior = np.diag([0.0] + [_PRIOR_CONTROLS] * (trends.shape[1] - 1))
    information = (trends.T * freedom) @ trends + prior
    spread = np.zeros(trends.shape[1])
    spread[0] = np.log(squares.sum() / freedom.sum())
    for _ in range(8):  # Fisher's scoring.
        score = trends.T @ (squares * np.exp(-trends @ spread) - freedom) - prior @ spread
        spread += np.linalg.solve(information, score).clip(-0.5, 0.5)
    return spread, 2 * np.linalg.inv(information)


def _fit(
    values: Array, design: Design, roughness: Array, n_sites: int, weights: Array
) -> Norm | None:
    """Choose the power and the smoothing by restricted maximum likelihood, and fit the norm."""
    # With a small unit the transform is close to Box-Cox, but still takes the value 0.
    unit = values.mean() / 20 if values.min() >= 0 else values.std()
    scaled, site, root = values / unit, design.site, np.sqrt(weights)[:, None]
    # The geometric mean of each transform's Jacobian makes their residuals comparable.
    slopes = np.exp((_POWERS - 1) * np.mean(np.sign(scaled) * np.log1p(np.abs(scaled))))
    both = np.c_[design.mean, yeo_johnson(scaled, _POWERS[:, None]).T]
    x, y = np.hsplit(root * (both - site_means(both, site, weights)[site]), [len(roughness)])
    penalties = _SMOOTHING[:, None, None] * roughness + _RIDGE * np.eye(len(roughness))
    inverses, moments = np.linalg.inv(x.T @ x + penalties), x.T @ y
    squares = np.einsum("ij,ij->j", y, y) - (moments * (inverses @ moments)).sum(axis=1)
    if squares.min() <= 1e-18 * len(values):  # Only the sites differ.
        return None
    complexity = -np.linalg.slogdet(inverses @ penalties)[1]
    within = len(values) - np.count_nonzero(np.bincount(site))
    contrasts = within - design.trends.shape[1] + 1
    # The last term is a weak prior on the power, centred on 1.
    deviance = contrasts * np.log(squares / slopes**2) + complexity[:, None] + (_POWERS - 1) ** 2
    smoothing, power = np.unravel_index(deviance.argmin(), deviance.shape)

    inverse = inverses[smoothing]
    mean = inverse @ moments[:, power]
    freedom = 1 - weights / np.bincount(site, weights)[site] - _quadratic(x, inverse)
    if freedom.sum() < _MIN_DEGREES_OF_FREEDOM:
        return None
    residuals = (y[:, power] - x @ mean) ** 2
    covariance = inverse * residuals.sum() / freedom.sum()
    spread = _fit_spread(residuals / weights, freedom, design.trends)
    norm = Norm(unit, float(_POWERS[power]), mean, covariance, *spread, *np.empty((3, 0)))
    return norm.with_sites(values, design, n_sites, within - freedom.sum())


def fit_norm(values: Array, design: Design, roughness: Array, n_sites: int) -> Norm | None:
    """Fit a measure's known values. None if they are too few, or do not vary."""
    known = np.isfinite(values)
    values, design = values[known], design[known]
    if len(values) < MIN_CONTROLS or np.ptp(values) <= 1e-9 * np.abs(values).max():
        return None
    if (first := _fit(values, design, roughness, n_sites, np.ones(len(values)))) is None:
        return None
    weights = np.exp(-design.trends @ first.spread) / first.factor[design.site]
    return _fit(values, design, roughness, n_sites, weights / weights.mean()) or first
