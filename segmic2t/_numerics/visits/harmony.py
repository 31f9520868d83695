"""Even out the differences of contrast and field that are left between corrected visits.

Half of a brain's voxels are mixes. So a hundredth of the contrast, in those alone, would pass
for a year's atrophy in a patient.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from ..arrays import Array
from ..space.resample import cell_means, enlarged
from ..tissues.guided_levels import GuidedLevels
from .shared_prior import Member, SharedPrior
from .warp import affine_shifts, refined_shifts, template_at


def _centres(levels: GuidedLevels) -> Array:
    return np.array([levels.csf.centre, levels.cortex.centre, levels.white.centre])


def _midpoints(centres: Array) -> Array:
    return (centres[:-1] + centres[1:]) / 2


@dataclass(frozen=True)
class Tones:
    """A visit's levels, in brief."""

    centres: Array  # Of CSF, the cortex and WM.
    leanings: Array  # How far the shore and the border lie off their midpoints, over the range.

    @classmethod
    def of(cls, levels: GuidedLevels) -> "Tones":
        centres = _centres(levels)
        offsets = np.array([levels.shore, levels.border]) - _midpoints(centres)
        return cls(centres, offsets / (np.ptp(centres) + 1e-6))


def _power_for(own: Tones, tones: Sequence[Tones]) -> float:
    """Return the power that takes a visit's contrast to the mean one.

    Only what both pairs of tissues ask for is done. A change of one tissue's level alone is no
    curve, and the visit's own levels take care of it.
    """

    def steps(one: Tones) -> Array:
        return np.log(one.centres.max() / np.sort(one.centres)[:2]) + 1e-3

    return float(np.median([1, *np.mean([steps(one) for one in tones], axis=0) / steps(own)]))


def _standardised(image: Array, centres: Array) -> Array:
    """Return an image with its tissues at 0, 0.5 and 1, from the darkest."""
    low, middle, high = np.sort(centres).astype(np.float32)
    offsets = image - middle
    return 0.5 + 0.5 * offsets / (np.where(offsets < 0, middle - low, high - middle) + 1e-6)


# In cells of 4 mm.
FIELD_SIGMA = 2.0


def _relative_field(image: Array, member: Member, template: Array, shifts: Array) -> Array:
    """Return the smooth ratio of a visit's image to the template."""
    core, (expected, trusted) = member.core, template_at(template, member, shifts)
    # At an edge, a difference is more likely a change of the brain.
    steepness = np.square(np.gradient(image))[:, core].sum(axis=0)
    weights = expected * trusted / (1 + steepness / (np.median(steepness) + 1e-9)) ** 2
    sums = np.zeros((2, *core.shape), np.float32)
    sums[:, core] = weights * (image[core] - expected), weights * expected
    excess, total = ndimage.gaussian_filter(
        cell_means(sums), FIELD_SIGMA, axes=(1, 2, 3), mode="constant"
    )
    return 1 + enlarged(excess[None] / (total + 1e-3 * total.max() + 1e-12))[0]


class Harmony:
    """The visits' mean look, and how to give it to each. None of them is favoured."""

    def __init__(
        self, shared: SharedPrior, visits: Sequence[tuple[Callable[[], Array], Tones, Member]]
    ) -> None:
        self._tones, members = [one[1] for one in visits], [one[2] for one in visits]
        views = (
            self._views(self._curved(read(), tones), tones, one) for read, tones, one in visits
        )
        mean = shared.mean_images(views, members)
        self._plain, self._standard = mean[[0, 2]], mean[[1, 2]]

    def _curved(self, values: Array, tones: Tones) -> Array:
        return (values / np.float32(tones.centres[-1])) ** _power_for(tones, self._tones)

    def _views(self, image: Array, tones: Tones, member: Member) -> Array:
        plain = member.frame.reduce(image)
        return np.stack([plain, _standardised(plain, self._curved(tones.centres, tones))])

    def fit(self, image: Array, tones: Tones, member: Member) -> tuple[Array, Array]:
        """Return a visit's image with the mean contrast and field, and its warp to the template."""
        image = self._curved(image, tones)
        plain, standard = self._views(image, tones, member)
        # The size comes first, or the field would take a shrinking brain for a darker one.
        shifts = affine_shifts(standard, self._standard, member)
        field = _relative_field(plain, member, self._plain, shifts)
        standard = _standardised(plain / field, self._curved(tones.centres, tones))
        shifts = refined_shifts(standard, self._standard, member, shifts)
        return image / member.frame.enlarge(field[None])[0], shifts

    def with_shared_borders(self, levels: GuidedLevels) -> GuidedLevels:
        """Put the boundaries at the same mixes in all visits. Their own would follow atrophy."""
        centres, leanings = _centres(levels), np.mean([one.leanings for one in self._tones], axis=0)
        shore, border = (_midpoints(centres) + leanings * np.ptp(centres)).tolist()
        return replace(levels, shore=shore, border=border)
