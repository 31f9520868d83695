"""Step 2 on one image: fit the MIC2T model on a sample, then apply it everywhere."""

from dataclasses import dataclass

import numpy as np

from ..arrays import FLOOR, Array, Spacing, intensity_range, sample_lattice, take_lattice
from ..blocks import for_slabs, normalise
from . import admm
from .basis import Basis, make_basis
from .pure_field import fit_pure_field

# A polynomial can cross zero where few voxels hold it; a bias field cannot.
_LEAST_FIELD = 0.05


@dataclass(frozen=True)
class Settings:
    """The corrector's parameters; `MIC2TCorrector` describes them."""

    n_classes: int
    mu: float
    rho: float
    eps: float
    gamma: str
    max_iter: int
    tol: float | None
    field_fit: str
    basis: str
    degree: int
    n_spans: int
    max_samples: int | None


@dataclass(frozen=True)
class Fit:
    """The field b with mean 1, the sorted c in the input's units, and how they were reached."""

    field: Array
    intensities: Array
    history: admm.History


def _whole_field(basis: Basis, w: Array, logarithmic: bool, cartoon: Array) -> tuple[Array, float]:
    """Return the field with mean 1 in the brain, and the mean that it had."""
    field = np.empty(cartoon.shape, np.float32)
    sums, counts = np.zeros((2, len(field)))

    def run(rows: slice) -> None:
        values, inside = basis.on([rows]).evaluate(w.astype(np.float32)), cartoon[rows] != 0
        if logarithmic:
            np.exp(np.minimum(values, 10, out=values), out=values)
        np.multiply(np.maximum(values, _LEAST_FIELD, out=values), inside, out=field[rows])
        sums[rows.start], counts[rows.start] = field[rows].sum(), np.count_nonzero(inside)

    for_slabs(run, field.shape)
    mean = float(sums.sum() / counts.sum())
    field /= mean
    return field, mean


def _best_image(
    cartoon: Array, texture: Array, field: Array, c: Array, scale: float, settings: Settings
) -> Array:
    """Return c'u at the model's exact minimum over u and v, given b and c."""
    corrected = np.empty_like(cartoon)

    def run(rows: slice) -> None:
        inverse = admm.inverse_gamma(
            texture[rows] / scale, settings.eps, settings.gamma == "signed"
        )
        image = cartoon[rows] - texture[rows] * (settings.mu / (settings.mu + inverse))
        image /= np.maximum(field[rows], 1e-6)
        np.clip(image, max(float(c[0]), FLOOR * scale), float(c[-1]), out=image)
        np.multiply(image, cartoon[rows] != 0, out=corrected[rows])

    for_slabs(run, corrected.shape)
    return corrected


def correct(
    cartoon: Array, texture: Array, spacing: Spacing, settings: Settings
) -> tuple[Array, Fit]:
    """Solve the MIC2T model for one image. Return the corrected image J, and the rest."""
    limits = intensity_range(cartoon)
    image = normalise(cartoon, limits)
    basis = make_basis(settings.basis, image.shape, spacing, settings.degree, settings.n_spans)
    lattice = sample_lattice(image, settings.max_samples)
    sample = take_lattice(image, lattice)
    mask = sample != 0
    values = sample[mask].astype(np.float64)
    noise = take_lattice(texture, lattice)[mask].astype(np.float64) / limits.scale
    gamma = 1 / admm.inverse_gamma(noise, settings.eps, settings.gamma == "signed")
    problem = admm.Problem(values, noise, gamma, settings.mu, settings.rho, basis.on(lattice), mask)

    pinned = settings.field_fit == "pure"
    if pinned:
        pure = fit_pure_field(image, spacing, basis, lattice, settings.n_classes)
        b = np.exp(problem.basis.evaluate(pure.coefficients)[mask])
        # The model clips J to the outer c, and drives them to the ends of the range.
        low, high = np.percentile(values / b, [0.01, 99.99])
        state = admm.start(values, np.sort(np.r_[low, pure.levels[1:-1], high]), b)
    else:
        c = 0.99 * np.arange(1, settings.n_classes + 1) / settings.n_classes
        state = admm.start(values, c, np.ones_like(values))
    del image
    history = admm.solve(problem, state, settings.max_iter, settings.tol, pin_field=pinned)

    w = pure.coefficients if state.w is None else state.w
    field, mean = _whole_field(basis, w, pinned, cartoon)
    unit = limits.scale * mean
    intensities = np.sort(state.c) * unit
    corrected = _best_image(cartoon, texture, field, intensities, limits.scale, settings)
    if mask.shape == cartoon.shape:
        corrected[mask] = np.maximum((state.c @ state.u) * unit, FLOOR * limits.scale)
    return corrected, Fit(field, intensities, history)
