"""Even out the differences of contrast and field that are left between corrected visits.

Half of a brain's voxels are mixes. So a hundredth of the contrast, in those alone, would pass
for a year's atrophy in a patient.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
from scipy import ndimage

from ..._names import Part
from ..anatomy.prior import Prior
from ..arrays import Array
from ..space.resample import cell_means, enlarged, interpolate
from ..tissues.guided_levels import SURENESS, weighted_level
from .registration import SmallWarp, fit_affine, fit_warp
from .shared_prior import SharedPrior, VisitGrid


def rough_levels(image: Array, prior: Prior) -> Array:
    """Return the levels of CSF, the cortex and WM in the prior's voxels."""
    values, inside = prior.frame.reduce(image), prior.brain > 0.99
    shares = prior.parts[Part.VENTRICLES], prior.parts[Part.CORTEX], prior.white
    weights = (np.maximum(one[inside], 0.01) ** SURENESS for one in shares)
    return np.array([weighted_level(values[inside], one).centre for one in weights])


def _power_for(own: Array, levels: Sequence[Array]) -> float:
    """Return the power that takes a visit's contrast to the mean one.

    Only what both pairs of tissues ask for is done. A change of one tissue's level alone is no
    curve, and the visit's own levels take care of it.
    """

    def steps(one: Array) -> Array:
        return np.log(one.max() / np.sort(one)[:2]) + 1e-3

    return float(np.median([1, *np.mean([steps(one) for one in levels], axis=0) / steps(own)]))


def _standardised(image: Array, levels: Array) -> Array:
    """Return an image with its tissues at 0, 0.5 and 1, from the darkest."""
    low, middle, high = np.sort(levels).astype(np.float32)
    offsets = image - middle
    return 0.5 + 0.5 * offsets / (np.where(offsets < 0, middle - low, high - middle) + 1e-6)


# In cells of 4 mm.
FIELD_SIGMA, WINDOW = 2.0, 0.6


def _relative_field(image: Array, core: Array, template: Array, warp: SmallWarp) -> Array:
    """Return the smooth ratio of a visit's image to the template."""
    (expected, trust), _ = interpolate(template, warp.of(core))
    trusted = trust > 0.99
    # At an edge, a difference is more likely a change of the brain.
    steepness = np.square(np.gradient(image))[:, core].sum(axis=0)
    weights = expected * trusted / (1 + steepness / (np.median(steepness) + 1e-9)) ** 2
    sums = np.zeros((2, *core.shape), np.float32)
    sums[:, core] = weights * (image[core] - expected), weights * expected
    excess, total = ndimage.gaussian_filter(
        cell_means(sums), FIELD_SIGMA, axes=(1, 2, 3), mode="constant"
    )
    return 1 + enlarged(excess[None] / (total + 1e-3 * total.max() + 1e-12))[0]


class IntensityMatch:
    """The visits' mean contrast and field, and how to give it to each. None is favoured."""

    def __init__(
        self, shared: SharedPrior, visits: Sequence[tuple[Callable[[], Array], Array, VisitGrid]]
    ) -> None:
        self._levels, grids = [one[1] for one in visits], [one[2] for one in visits]
        views = (
            self._views(self._curved(read(), levels), levels, grid) for read, levels, grid in visits
        )
        mean = shared.mean_images(views, grids)
        self._plain, self._standard = mean[[0, 2]], mean[[1, 2]]

    def _curved(self, values: Array, levels: Array) -> Array:
        return (values / np.float32(levels[-1])) ** _power_for(levels, self._levels)

    def _views(self, image: Array, levels: Array, grid: VisitGrid) -> Array:
        plain = grid.frame.reduce(image)
        return np.stack([plain, _standardised(plain, self._curved(levels, levels))])

    def fit(self, image: Array, levels: Array, grid: VisitGrid) -> tuple[Array, SmallWarp]:
        """Return a visit's image with the mean contrast and field, and its warp to the template.

        The warp carries real change into the shared prior, which would otherwise hold it back.
        """
        image, core = self._curved(image, levels), grid.core
        plain, standard = self._views(image, levels, grid)
        # The size comes first, or the field would take a shrinking brain for a darker one.
        affine = fit_affine(standard, core, self._standard, grid.unwarped.affine)
        field = _relative_field(plain, core, self._plain, replace(grid.unwarped, affine=affine))
        standard = _standardised(plain / field, self._curved(levels, levels))
        warp = fit_warp(standard, core, self._standard, affine, WINDOW)
        return image / grid.frame.enlarge(field[None])[0], warp
