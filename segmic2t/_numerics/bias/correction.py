"""Step 2 on one sample: fit the MIC2T model on a lattice, then apply it everywhere."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..arrays import (
    FLOOR,
    Array,
    Spacing,
    intensity_range,
    sample_lattice,
    take_lattice,
    without_lesions,
)
from ..blocks import for_slabs, normalise
from . import admm
from .basis import Basis, make_basis
from .pure_field import PureField, fit_pure_field
from .simplex import nearest_mix

# A polynomial can cross zero where few voxels constrain it, but a bias field is positive.
_MIN_FIELD = 0.05
# The least noise level, as a share of an image's scale. It bounds a channel's weight.
_MIN_NOISE = 0.005
# In the same unit. A voxel this far from every tissue mixture is abnormal, not noisy.
_MAX_MIXTURE_DISTANCE = 0.1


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
    """The field b with mean 1, c in the input's units, and the solver's history."""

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
        np.multiply(np.maximum(values, _MIN_FIELD, out=values), inside, out=field[rows])
        sums[rows.start], counts[rows.start] = field[rows].sum(), np.count_nonzero(inside)

    for_slabs(run, field.shape)
    mean = float(sums.sum() / counts.sum())
    field /= mean
    return field, mean


@dataclass(frozen=True)
class Channel:
    """One image of a sample, and the lesions that are excluded from its fit."""

    cartoon: Array
    texture: Array
    lesions: Array | None = None


def _corrected_images(
    channels: Sequence[Channel],
    fields: Sequence[Array],
    c: Array,
    scales: Array,
    weights: Array,
    settings: Settings,
) -> Array:
    """Return c'u at the model's exact minimum over u and v, given b and c."""
    corrected = np.empty((len(channels), *fields[0].shape), channels[0].cartoon.dtype)
    weights = (weights / scales[:, None] ** 2).astype(np.float32)

    def target(channel: Channel, field: Array, scale: float, rows: slice) -> Array:
        texture, signed = channel.texture[rows], settings.gamma == "signed"
        inverse = admm.inverse_gamma(texture / scale, settings.eps, signed)
        image = channel.cartoon[rows] - texture * (settings.mu / (settings.mu + inverse))
        return (image / np.maximum(field[rows], 1e-6)).ravel()

    def run(rows: slice) -> None:
        each = zip(channels, fields, scales.tolist(), strict=True)
        targets = np.array([target(*one, rows) for one in each])
        b = np.array([field[rows].ravel() for field in fields])
        mixes = nearest_mix(targets, c, weights * b * b)
        for number, channel in enumerate(channels):
            image = mixes[number]
            if len(channels) > 1 and settings.field_fit == "pure":
                # A lesion that only one contrast shows must not be averaged away.
                misfit = np.abs(targets[number] - image) > _MAX_MIXTURE_DISTANCE * scales[number]
                image = np.where(misfit, targets[number], image)
            if channel.lesions is not None:  # Lesions are not tissue mixtures.
                image = np.where(channel.lesions[rows].ravel(), targets[number], image)
            image = np.maximum(image, FLOOR * float(scales[number])).reshape(fields[0][rows].shape)
            np.multiply(image, channel.cartoon[rows] != 0, out=corrected[number, rows])

    for_slabs(run, fields[0].shape)
    return corrected


def _noise_weights(textures: Array) -> Array:
    """Weight each channel by the inverse of its noise's variance, with a mean of 1."""
    precisions = 1 / (np.mean(textures**2, axis=1, keepdims=True) + _MIN_NOISE**2)
    return precisions / precisions.mean()


def _start(problem: admm.Problem, pure: Sequence[PureField], n_classes: int) -> admm.State:
    if not pure:
        c = 0.99 * np.arange(1, n_classes + 1) / n_classes
        return admm.start(problem.cartoon, c, np.ones_like(problem.cartoon))
    b = np.exp([problem.basis.evaluate(one.coefficients)[problem.mask] for one in pure])
    # The model clips J to the outer c, and drives them to the ends of the range.
    low, high = np.percentile(problem.cartoon[0] / b[0], [0.01, 99.99])
    return admm.start(problem.cartoon, np.sort(np.r_[low, pure[0].levels[1:-1], high]), b)


def correct(
    channels: Sequence[Channel], spacing: Spacing, settings: Settings
) -> list[tuple[Array, Fit]]:
    """Solve the MIC2T model for images on one grid. Return each corrected image J and its fit."""
    healthy = [without_lesions(channel.cartoon, channel.lesions) for channel in channels]
    limits = [intensity_range(image) for image in healthy]
    images, scales = list(map(normalise, healthy, limits)), np.array([one.scale for one in limits])
    shape, fixed_field = images[0].shape, settings.field_fit == "pure"
    basis = make_basis(settings.basis, shape, spacing, settings.degree, settings.n_spans)
    lattice = sample_lattice(images[0], settings.max_samples)
    samples = np.array([take_lattice(image, lattice) for image in images], np.float64)
    mask = np.logical_and.reduce(samples)
    textures = [take_lattice(channel.texture, lattice)[mask] for channel in channels]
    noise = np.array(textures, np.float64) / scales[:, None]
    gamma = 1 / admm.inverse_gamma(noise, settings.eps, settings.gamma == "signed")
    mu, rho, weights = settings.mu, settings.rho, _noise_weights(noise)
    problem = admm.Problem(
        samples[:, mask], noise, gamma, mu, rho, basis.on(lattice), mask, weights
    )

    pure = [
        fit_pure_field(x, spacing, basis, lattice, settings.n_classes)
        for x in images
        if fixed_field
    ]
    del images, healthy
    state = _start(problem, pure, settings.n_classes)
    history = admm.solve(problem, state, settings.max_iter, settings.tol, pin_field=fixed_field)

    coefficients = [one.coefficients for one in pure] if state.w is None else state.w
    pairs = zip(coefficients, channels, strict=True)
    fields, means = zip(
        *(_whole_field(basis, w, fixed_field, x.cartoon) for w, x in pairs), strict=True
    )
    units = (scales * means)[:, None]
    c = state.c[:, np.argsort(state.c[0])] * units
    corrected = _corrected_images(channels, fields, c, scales, weights, settings)
    if mask.shape == shape:
        corrected[:, mask] = np.maximum((state.c @ state.u) * units, FLOOR * scales[:, None])
    return [(j, Fit(b, row, history)) for j, b, row in zip(corrected, fields, c, strict=True)]
