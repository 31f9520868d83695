"""Lesions that one visit shows and another does not, from the difference of their images.

Two masks differ at every edge and in every faint lesion, so they only raise the odds. The other
image is warped onto this one and given its contrast, blur and field. What is then brighter is
weighed against how much the images disagree nearby.
"""

from dataclasses import dataclass

import numpy as np
from nibabel.affines import voxel_sizes
from scipy import ndimage

from ..anatomy.lesion_list import LEAST_ML, pieces_of
from ..arrays import Array
from ..blocks import for_slabs
from ..space.frame import Frame
from ..space.maps import Affine
from ..space.resample import cell_means, indices_in, interpolate
from .registration import fit_affine, fit_warp, robust_weights


@dataclass(frozen=True)
class View:
    """A visit's corrected image of one contrast, and what was found, on one grid."""

    image: Array  # Zero is unknown.
    fluid: Array  # The share of CSF.
    white: Array  # A mask, like the lesions.
    lesions: Array
    to_mm: Affine  # From its voxels to a space that the visits share.
    drawn: bool = False  # A user gave the lesions, and there are no others.

    @property
    def spacing(self) -> Array:
        return voxel_sizes(self.to_mm.matrix)

    def coarse(self) -> tuple[Frame, Affine, Array]:
        """Return a grid of 2 mm, its map to the image's, and on it the image and what is known."""
        frame = Frame.over(self.image.shape, tuple(self.spacing), ((0, 1), (1, 1), (2, 1)))
        known = self.image != 0
        maps = [frame.reduce(self.image) / np.median(self.image[known][::7]), frame.reduce(known)]
        name = self.to_mm.source
        return frame, Affine(frame.to_image, f"{name} at 2 mm", name), np.stack(maps)


# In cells of 4 mm. It follows atrophy and distortion, and is too stiff to follow a lesion's edge.
_WINDOW = 2.0


def _carry(maps: Array, source: View, onto: View) -> Array:
    """Return (maps, *shape) of one view at the voxels of another, through a smooth warp."""
    frame, to_image, (image, known) = onto.coarse()
    _, to_source, target = source.coarse()
    where = ndimage.binary_erosion(known > 0.99)
    rigid = (source.to_mm @ to_source).inverse @ onto.to_mm @ to_image
    warp = fit_warp(image, where, target, fit_affine(image, where, target, rigid), _WINDOW)
    carried = np.zeros((len(maps), *onto.image.shape), np.float32)

    def run(rows: slice) -> None:
        brain = onto.image[rows] != 0
        points = indices_in(brain)
        points[0] += rows.start
        points = to_image.inverse(points) + frame.at(warp.shifts, rows, np.flatnonzero(brain))
        found, inside = interpolate(maps, (to_source @ warp.affine)(points))
        carried[:, rows][:, brain] = found * inside

    for_slabs(run, onto.image.shape)
    return carried


def _local_mean(values: Array, weights: Array, frame: Frame, sigma: float) -> Array:
    """Average with a Gaussian whose sigma is in cells of 4 mm."""
    sums = cell_means(np.stack([frame.reduce(values * weights), frame.reduce(weights)]))
    total, weight = ndimage.gaussian_filter(sums, sigma, axes=(1, 2, 3))
    return frame.halved().enlarge((total / (weight + 0.01))[None])[0]


def _predicted(image: Array, other: Array, known: Array) -> Array:
    """Give the other image this one's contrast, by a bent line, and its blur along each axis."""
    chosen = np.flatnonzero(known)[::11]
    terms = [other, np.minimum(other - 0.85, 0), np.maximum(other - 1.1, 0), known]
    terms += [ndimage.correlate1d(other, [1, -2, 1], axis) for axis in range(3)]
    design, values = np.array([term.take(chosen) for term in terms], float), image.take(chosen)
    weighted = design
    for _ in range(5):
        factors = np.linalg.lstsq(weighted @ design.T, weighted @ values)[0]
        weighted = design * robust_weights(values - factors @ design)
    return np.asarray(sum(np.float32(f) * term for f, term in zip(factors, terms, strict=True)))


SMOOTHING_MM = 0.5
# Of the WM's level. Real scans differ by this much, so less is no change in cleaner ones either.
LEAST_NOISE = 0.03
# In units of the noise, of which a voxel in the visit's own mask gains one: what a lesion reaches
# somewhere, and where it ends.
PEAK, EDGE = 4.25, 3.0
# What the peak must reach more for each share of fluid around it, as flow shines in any way.
NEAR_FLUID = 10.0


def _excess(view: View, other: Array, known: Array, sign: int) -> tuple[Array, Array]:
    """Return how far a view lies on a lesion's side of the other image, over the noise.

    Also say where it lies on that side of WM.
    """
    frame, sigmas = view.coarse()[0], SMOOTHING_MM / view.spacing
    white = view.white & known & ~view.lesions
    image, other = (ndimage.gaussian_filter(one, sigmas, truncate=3) for one in (view.image, other))
    image, other = (one / np.median(one[white][::7]) for one in (image, other))
    excess = sign * (image - _predicted(image, other, known)) * known
    steady = np.abs(excess) < 4.5 * np.median(np.abs(excess[white][::7]))
    excess -= _local_mean(excess, steady & known & (view.fluid < 0.5), frame, 1.5)
    # Lesions only add to one side, so the other side shows the noise.
    noise = np.sqrt(_local_mean(excess**2, known & (excess < 0), frame, 1.0))
    return excess / np.maximum(noise, LEAST_NOISE), sign * (image - 1) > 2 * LEAST_NOISE


def _with_peaks(mask: Array, peaks: Array, spacing: Array) -> Array:
    """Keep the pieces of a mask that hold a peak, and are no specks."""
    pieces, count = pieces_of(mask)
    sizes = np.bincount(pieces[mask], minlength=count + 1) * spacing.prod() / 1000
    peaked = np.bincount(pieces[mask & peaks], minlength=count + 1) > 0
    return (peaked & (sizes >= LEAST_ML))[pieces]


def _only_in(view: View, other: View, dark: bool, *masks: Array) -> list[Array]:
    """Return the lesion tissue that the other view lacks, where both show the brain, and `masks`.

    Those lie on the other's grid, and are brought to this one's.
    """
    given = [ndimage.binary_dilation(other.lesions)] if view.drawn and other.drawn else []
    maps = [other.image, other.image != 0, other.fluid, *masks, *given]
    image, known, fluid, *carried = _carry(np.array(maps, np.float32), other, view)
    known = ndimage.binary_erosion(known > 0.99)
    new = np.zeros_like(known)
    if (view.white & known & ~view.lesions).any():
        score, abnormal = _excess(view, image, known, -1 if dark else 1)
        score += view.lesions
        fluid = np.maximum(np.maximum(fluid, view.fluid), ~known)
        likely = (score > EDGE) & abnormal & (fluid < 0.5)
        if dark or view.drawn:
            likely &= view.lesions
        score -= NEAR_FLUID * ndimage.gaussian_filter(fluid, 1.5 / view.spacing, truncate=3)
        new = _with_peaks(likely, (score > PEAK) & (view.white | view.lesions), view.spacing)
    if given:  # A user's two masks are obeyed, beyond a voxel by which their edges may differ.
        beyond = view.lesions & known & (carried.pop() < 0.5)
        new |= _with_peaks(beyond, beyond, view.spacing)
    return [new, known, *(mask > 0.5 for mask in carried)]


# A lesion has grown or shrunk if this share of it has come or gone, and more than a speck.
_CHANGED = 0.1
# It is new or gone if the other visit has no lesion there, and the images differ in this share.
_WHOLLY = 0.25


@dataclass(frozen=True)
class LesionChange:
    """Masks on a visit's grid, against the visit before."""

    new: Array  # The tissue that has become a lesion,
    known: Array  # among what both visits show.
    earlier: Array  # The lesions of the visit before,
    faded: Array  # and the part of them that is no lesion any more.

    def verdicts(self, pieces: Array, voxel_ml: float) -> tuple[list[str | None], Array]:
        """Return the change of each numbered lesion, from 0, and the pieces that are gone."""
        old, count = pieces_of(self.earlier)
        now, least = pieces > 0, LEAST_ML / voxel_ml
        # Each earlier lesion lives on in the one that it overlaps most.
        overlaps = np.zeros((count + 1, pieces.max() + 1), int)
        np.add.at(overlaps, (old[now & self.earlier], pieces[now & self.earlier]), 1)
        heirs = overlaps.argmax(axis=1)
        size, new, known = (
            np.bincount(pieces[now & mask], minlength=overlaps.shape[1])
            for mask in (now, self.new, self.known)
        )
        before, faded = (
            np.bincount(old[m], minlength=count + 1) for m in (self.earlier, self.faded)
        )
        gain = new - np.bincount(heirs, faded, len(size))
        notable = np.maximum(least, _CHANGED * size)
        cases = {
            "new": (new > _WHOLLY * size) & (overlaps.sum(axis=0) < least),
            "grown": gain >= notable,
            "shrunk": gain <= -notable,
            "same": known > size / 2,
        }
        words = np.select(list(cases.values()), list(cases), "").tolist()
        gone = (heirs == 0) & (faded > _WHOLLY * before)
        return [word or None for word in words], old * gone[old]


def compare(before: View, after: View, dark: bool) -> LesionChange:
    """Return how the later view's lesions have changed.

    Where lesions are `dark`, as in T1, so is much else, and none is found outside the masks.
    """
    if not (before.lesions.any() or after.lesions.any()) and dark:
        none = np.zeros_like(after.lesions)
        return LesionChange(none, none, none, none)
    faded, _ = _only_in(before, after, dark)
    return LesionChange(*_only_in(after, before, dark, before.lesions | faded, faded))
