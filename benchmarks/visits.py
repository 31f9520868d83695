"""How small a change `segment_visits` can tell: rescans with no change, and with a known one."""

import warnings
from functools import cache

import nibabel as nib
import numpy as np
from scipy import ndimage

from segmic2t import Segmentation, segment, segment_visits
from segmic2t._numerics.arrays import Array

from .heads import Head, plaques, rescan, values_of, warp_with, with_lesions
from .patients import path_of
from .real_scans import RealScan, eight_volumes, real_scans, voxels
from .report import Rows, per_cent, run_parts

_FIVE = "brain / GM / WM / ventricles / hippocampi"


def five_volumes(result: Segmentation) -> Array:
    grey, white = result.volumes_ml["GM"], result.volumes_ml["WM"]
    hippocampi = eight_volumes(result.structures_ml)["hippocampus"]
    return np.array([grey + white, grey, white, result.regions_ml["ventricles"], hippocampi])


def changes(first: Head, second: Head) -> tuple[Array, Array]:
    """Return the relative changes that are found together, and apart."""
    pairs = segment_visits([first, second]), [segment(first), segment(second)]
    together, apart = (five_volumes(after) / five_volumes(before) - 1 for before, after in pairs)
    return together, apart


def _scans() -> list[RealScan]:
    return [*real_scans("oasis")[::3], *real_scans("surfer")[:2]]


def _real_rescan() -> Rows:
    together, apart = changes(nib.load(path_of("oasis/1003")), nib.load(path_of("oasis/1023")))
    yield (
        f"oasis 1003 against 1023: {_FIVE}",
        f"{per_cent(together, 2)}; apart {per_cent(apart, 2)}",
    )


@cache
def _without_change(number: int) -> Array:
    head = nib.load(_scans()[number].path)
    return np.array(changes(rescan(head, 2 * number), rescan(head, 2 * number + 1)))


def _made_rescans() -> Rows:
    found = [_without_change(number) for number in range(len(_scans()))]
    together, apart = np.abs(found).mean(axis=0)
    yield (
        f"made rescans, mean difference: {_FIVE}",
        f"{per_cent(together, 2)}; apart {per_cent(apart, 2)}",
    )


def atrophy(result: Segmentation, in_the_sulci: bool = False) -> tuple[Array, Array]:
    """Return a warp to a smaller brain with larger ventricles, and the five true changes.

    The brain shrinks as a whole, or keeps its outline while its sulci widen.
    """
    fluid, grey, white = np.moveaxis(voxels(result.fractions), -1, 0)
    inner, hippocampi = voxels(result.regions) == 2, np.isin(voxels(result.structures), (17, 53))
    if in_the_sulci:
        growth, sulci = -0.04 * (grey + white) + 0.13 * inner - 0.03 * hippocampi, fluid * ~inner
        growth = ndimage.gaussian_filter(growth - sulci * growth.sum() / sulci.sum(), 0.7)
    else:
        growth = -0.026 * (fluid + grey + white) + 0.18 * inner - 0.05 * hippocampi
        growth = ndimage.gaussian_filter(growth, 1.5)
    near = (ndimage.binary_dilation(one) for one in (inner, hippocampi))
    parts = grey + white, grey, white, fluid * next(near), grey * next(near)
    growth -= growth.mean()  # The image keeps its size.
    return warp_with(growth), np.array([np.average(growth, weights=part) for part in parts])


def _known_change() -> Rows:
    found = {False: [], True: []}
    for number, scan in enumerate(_scans()):
        head, result = nib.load(scan.path), segment(scan.path)
        first = rescan(head, 2 * number)
        for in_the_sulci, shares in found.items():
            warp, true = atrophy(result, in_the_sulci)
            # What these two rescans differ by anyway would pass for up to a quarter of the change.
            both = changes(first, rescan(head, 2 * number + 1, warp)) - _without_change(number)
            shares.append((*both, true))
    for name, shares in zip(("a smaller brain", "wider sulci"), found.values(), strict=True):
        together, apart, true = np.mean(shares, axis=0)
        yield f"{name}: the true change of {_FIVE}", per_cent(true)
        yield (
            f"{name}: the share of it that is found",
            f"{per_cent(together / true, 0)}; apart {per_cent(apart / true, 0)}",
        )


def _new_lesions() -> Rows:
    shares = {"as faint as their own": [], "at 1.7 x WM": []}
    for stem in ("ms/patient07", "ms/patient26"):
        head, result = nib.load(path_of(f"{stem}_flair")), segment(path_of(f"{stem}_t1"))
        known = voxels(path_of(f"{stem}_lesions")) > 0
        old = ndimage.binary_dilation(known, iterations=4)
        white = np.isin(voxels(result.structures), (2, 41)) & ~old
        values, new = values_of(head), plaques(white, np.ones(3), 2)
        own, first = np.median(values[known]) / np.median(values[white]), rescan(head, 0)
        for kind, gain in zip(shares, (own, 1.7), strict=True):
            later = with_lesions(head, new, gain)
            before, after = segment_visits([first, rescan(later, 1)])
            shares[kind].append((after.lesions_ml - before.lesions_ml) / 2)
    for kind, found in shares.items():
        yield f"2 mL of new lesions in the FLAIR of ms 07 / 26, {kind}: found", per_cent(found, 0)


PARTS = {
    "real": _real_rescan,
    "made": _made_rescans,
    "change": _known_change,
    "lesions": _new_lesions,
}

if __name__ == "__main__":
    warnings.filterwarnings("ignore", "In .* was found")
    run_parts(__doc__, "visits", PARTS)
