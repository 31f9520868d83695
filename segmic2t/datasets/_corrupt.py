"""Rician noise and bias fields, at levels defined as BrainWeb defines them."""

import numpy as np

from .._checks import check_choice, check_real
from .._io.read import Source, read_image
from .._numerics.arrays import Array, bounding_box, intensity_range
from .._numerics.blocks import normalise
from .._numerics.tissues.levels import pure_levels
from .._types.grid import Image


def rician(signal: Array, sigma: float, rng: np.random.Generator) -> Array:
    """Return the magnitude of `signal` plus complex Gaussian noise, in float32."""
    real, imaginary = rng.standard_normal((2, *signal.shape), dtype=np.float32) * np.float32(sigma)
    return np.hypot(signal + real, imaginary).astype(np.float32, copy=False)


def make_bias_field(
    mask: Array, bias: float = 20, *, kind: str = "smooth", random_state: int | None = 0
) -> Array:
    """Generate a field that spans `bias` per cent inside a mask.

    Parameters
    ----------
    mask : ndarray
        Non-zero in the brain.
    bias : float, default=20
        The field's range in per cent: 20 gives 0.9 to 1.1 in the brain.
    kind : {"smooth", "centre"}, default="smooth"
        A few broad random waves, or the bright centre of 3 T and 7 T scanners.
    random_state : int or None, default=0
        The seed of the field's shape.

    Returns
    -------
    ndarray of float32
        The field. Outside the brain it stays within the same range.

    Examples
    --------
    >>> from segmic2t.datasets import make_phantom
    >>> brain = make_phantom().labels > 0
    >>> round(float(make_bias_field(brain, 40)[brain].max()), 2)
    1.2
    """
    check_real("bias", bias, 0, 200, allow_low=True)
    check_choice("kind", kind, ("smooth", "centre"))
    inside = np.asarray(mask) != 0
    box = bounding_box(inside)
    if box is None:
        raise ValueError("mask is empty, so the field has no range. Pass a mask of the brain.")
    rng = np.random.default_rng(random_state)
    positions = [
        (2 * index - part.start - part.stop + 1).astype(np.float32) / (part.stop - part.start)
        for index, part in zip(np.indices(inside.shape, sparse=True), box, strict=True)
    ]
    field = np.zeros(inside.shape, np.float32)
    if kind == "centre":
        for position in positions:
            field -= ((position - rng.uniform(-0.15, 0.15)) / rng.uniform(0.75, 1.15)) ** 2
        field = np.exp(field)
    else:
        for _ in range(4):
            phase = sum(rng.uniform(-1.3, 1.3) * position for position in positions)
            field += np.cos(phase + rng.uniform(0, 2 * np.pi))
    low, high = field[inside].min(), field[inside].max()
    return 1 + np.float32(bias / 100) * (np.clip((field - low) / max(high - low, 1e-9), 0, 1) - 0.5)


def _brightest_tissue(values: Array) -> float:
    limits = intensity_range(values)
    levels = pure_levels(normalise(values, limits), (1.0,) * values.ndim, 3, 0)
    return float(levels.values[-1]) * limits.scale


def add_noise_and_bias(
    image: Source,
    *,
    noise: float = 0,
    bias: float = 0,
    field: Source | None = None,
    reference: float | None = None,
    random_state: int | None = 0,
) -> Image:
    """Multiply an image by a bias field, then add Rician noise. Zeros stay zero.

    Parameters
    ----------
    image : array, nibabel image or path
        One 2D or 3D image.
    noise : float, default=0
        The noise's standard deviation, in per cent of `reference`.
    bias : float, default=0
        The range in per cent of a smooth random field: 20 gives 0.9 to 1.1.
    field : array, nibabel image or path, optional
        A field to use in place of a random one; see `make_bias_field`.
    reference : float, optional
        By default the intensity of the brightest tissue, as in BrainWeb.
    random_state : int or None, default=0
        The seed of the noise and the field.

    Returns
    -------
    array or nibabel image
        The corrupted image, in float32.

    Examples
    --------
    >>> from segmic2t.datasets import make_phantom
    >>> add_noise_and_bias(make_phantom().image, noise=7, bias=40).shape
    (181, 217)
    """
    check_real("noise", noise, allow_low=True)
    raw = read_image(image, "the image")
    values = np.nan_to_num(raw.values.astype(np.float32), posinf=0, neginf=0)
    if not values.any():
        raise ValueError(f"{raw.name} is blank. Pass an image of a brain.")
    if field is None:
        gain = make_bias_field(values, bias, random_state=random_state)
    elif bias:
        raise ValueError(f"Pass either field or bias; got a field and bias={bias!r}.")
    else:
        gain = read_image(field, "the field").on_grid(raw.grid, raw.name).values
    if reference is None:
        reference = _brightest_tissue(values)
    check_real("reference", reference)
    rng = np.random.default_rng(random_state).spawn(1)[0]
    return raw.grid.wrap(rician(values * gain, noise / 100 * reference, rng) * (values != 0))
