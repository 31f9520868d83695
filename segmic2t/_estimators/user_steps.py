"""Keep the background and the geometry of images across a transformer of the user's."""

from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np

from .._checks import ImageError
from .._io.collection import Images, as_collection
from .._io.read import RawImage, Source, read_image
from .._io.visit import Visit
from .._messages import Message, emit_warnings
from .._numerics.arrays import Array, intensity_range, outermost_values
from .._types.scan import Decomposed, Scan
from .pairs import holds_pair

# A median filter rounds off this share of a small slice. A transformer that zeroes more of the
# brain has masked or moved it on purpose.
_MAX_ZEROED = 0.05


def _read(image: Source, name: str) -> tuple[RawImage, Array]:
    """Return an image and its foreground, which for a pair is the cartoon's."""
    pair = holds_pair(image, name)
    raw = read_image(image, name, pair=pair)
    values = raw.values[..., 0] if pair else raw.values
    return raw, (values != 0) & np.isfinite(values)


def _restored_image(before: Source, after: Source, name: str) -> Source:
    (old, brain), (new, filled) = _read(before, name), _read(after, name)
    if old.values.shape == new.grid.shape != old.grid.shape:
        raise ValueError(
            f"{name} is neither an image nor a cartoon and its texture. That step is given the "
            "decomposer's pairs: take the cartoon, pair[..., 0], or the image, pair.sum(axis=-1)."
        )
    moved = not new.grid.is_array and not np.allclose(
        old.grid.affine_mm, new.grid.affine_mm, atol=1e-3
    )
    if moved or old.grid.shape != new.grid.shape:
        return after
    values = new.values
    cartoon = values[..., 0] if values.shape != brain.shape else values
    # A filter spreads a background of NaN into the brain, and may then have replaced it by zero.
    lost = ~filled if np.isnan(old.values).any() else ~np.isfinite(cartoon)
    if count := np.count_nonzero(brain & lost):
        emit_warnings([Message("step_made_nan", image=name, count=count)])
    in_place = np.count_nonzero(brain & ~filled) <= _MAX_ZEROED * np.count_nonzero(brain)
    # A background far below zero means that the intensities were shifted, as by z-scoring.
    shifted = cartoon[filled & ~brain].sum() < -_MAX_ZEROED * np.abs(cartoon[filled & brain]).sum()
    if in_place and not shifted and (filled & ~brain).any():
        values = values.copy()
        values[~brain] = 0
    elif not new.grid.is_array:
        return after
    return (old.grid if new.grid.is_array else new.grid).wrap(values)


def _restored(before: Source | Visit, after: Source | Visit, name: str) -> Source | Visit:
    # If the input or output is not an image, the next step raises the error.
    with suppress(ImageError, OSError):
        if not isinstance(after, Visit):
            first = before.images[0] if isinstance(before, Visit) else before
            return _restored_image(first, after, name)
        if isinstance(before, Visit) and len(before.images) == len(after.images):
            pairs = zip(before.images, after.images, strict=True)
            return Visit(*(_restored_image(*pair, name) for pair in pairs), lesions=after.lesions)
    return after


def output_name(step: str) -> str:
    """Return what messages call a step's output, in place of X."""
    return f'the output of "{step}" for X'


def warn_if_images_are_mixed(name: str, step: Any, X: Any) -> None:
    """Warn of an n-dimensional library filter, which would take X as one image."""
    function, options = getattr(step, "func", None), dict(getattr(step, "kw_args", None) or {})
    if isinstance(function, partial):
        options = function.keywords | options
        function = function.func
    module = getattr(function, "__module__", None) or ""
    by_axis = options.keys() & {"axes", "axis", "channel_axis"} or any(
        map(np.ndim, options.values())
    )
    if module.startswith(("scipy.ndimage", "skimage.")) and not by_axis and len(X) > 1:
        filter_name = getattr(function, "__name__", "filter")
        emit_warnings([Message("step_mixes_images", step=name, function=filter_name)])


def restore_background(before: Images, after: Images, step: str) -> Any:
    """Undo two side effects of a user's transformer, which made `after` from `before`.

    Most filters spread the brain into the zero background, which is set to zero again. An array
    that was made from an image with a header gets that header back.
    """
    try:
        inputs, outputs = as_collection(before, "X"), as_collection(after, output_name(step))
    except ValueError:
        return after
    if len(inputs.sources) != len(outputs.sources):
        raise ValueError(
            f'The step "{step}" turned {len(inputs.sources)} images into {len(outputs.sources)}. '
            "It is given all of X, and must return one image for each."
        )
    pairs = zip(inputs.sources, outputs.named(), strict=True)
    images = [_restored(old, *new) for old, new in pairs]
    stackable = all(isinstance(one, np.ndarray) for one in images)
    if inputs.stacked and stackable and len(set(map(np.shape, images))) == 1:  # type: ignore[arg-type]
        return np.array(images)
    return images


# At the edge of a smoothed brain, 96 % or more of the lines through it get brighter inwards.
# Noise brings that below 90 %.
_SMOOTH_EDGE = 0.93
# The tail of a Gaussian ends far below this share of the brain's brightness.
_FAINT_TAIL = 0.005
# After a box filter, the outermost voxel is about a third of the next, and darker on every line.
# Within a mask that ratio is 0.6 or more. The edge of a resampled brain is steep too, but it cuts
# voxels anywhere, so a tenth of its ratios are under 0.05.
_MIN_BOX_RATIO, _MAX_BOX_RATIO, _BOX_EDGE = 0.1, 0.45, 0.99


def _outer_layers(image: Array) -> tuple[Array, Array]:
    outer, inner = outermost_values(image), outermost_values(image, depth=1)
    return outer[inner != 0], inner[inner != 0]


def _has_box_tail(outer: Array, inner: Array) -> bool:
    low, middle = np.percentile(outer / inner, [10, 50])
    regular = low > _MIN_BOX_RATIO and np.mean(outer < inner) > _BOX_EDGE
    return bool(regular and middle < _MAX_BOX_RATIO)


def smear_warning(source: Source | Visit, scan: Scan) -> Message | None:
    """Warn if a filter has spread the brain into the background, judging by its output alone.

    `scan` is the loaded `source`, from which the faintest part of such a halo is already gone.
    """
    if scan.values.ndim < 2:
        return None
    outer, inner = _outer_layers(scan.values)
    if np.count_nonzero(outer < inner) <= _SMOOTH_EDGE * outer.size:
        return None
    if isinstance(scan, Decomposed):  # A pair is loaded with all of its halo.
        values = scan.values
    else:
        image = source.images[0] if isinstance(source, Visit) else source
        values = np.nan_to_num(read_image(image, scan.name).values, posinf=0, neginf=0)
    outer, inner = _outer_layers(values)
    faint = np.median(np.abs(outer)) < _FAINT_TAIL * intensity_range(scan.values).scale
    smeared = faint or _has_box_tail(outer, inner)
    return Message("smeared_background", scan=scan.name) if smeared else None
