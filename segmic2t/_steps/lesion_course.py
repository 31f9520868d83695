"""Compare the lesions of successive visits, and give all visits one account of them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from nibabel.affines import apply_affine

from .._names import CSF, WM
from .._numerics.anatomy.lesion_list import list_lesions
from .._numerics.arrays import Array
from .._numerics.space.resample import indices_in, nearest
from .._numerics.visits.lesion_tracks import (
    LesionMask,
    NumberedLesions,
    number_lesions,
    reconciled,
    verdicts,
)
from .._numerics.visits.new_lesions import Difference, LesionImage, difference
from .._types.packed import Packed
from .._types.result import Result
from .._types.visits import LesionChange, LesionCourse

_CLEAREST_FIRST = ("flair", "t2", "pd", "t1")
SHOW_THE_LOAD = {"flair", "t2"}


@dataclass(frozen=True)
class _Pair:
    """Two successive visits."""

    contrast: str | None  # None if they share none that shows the same lesions.
    # The earlier against the later, and back. None if there is nothing to compare.
    differences: Packed[tuple[Difference, Difference]] | None = None

    def open(self) -> tuple[Difference, Difference] | None:
        return self.differences.open() if self.differences else None


def _mask(result: Result) -> LesionMask:
    assert result.tissues.lesions is not None
    return LesionMask(result.tissues.lesions, result.scan.voxel_ml, bool(result.drawn))


def _image(result: Result, to_first: Array, contrast: str) -> LesionImage:
    tissues, scan = result.tissues, result.scans[result.tissues.contrasts.index(contrast)]
    return LesionImage(
        result.on_first(scan, scan.values),
        tissues.fractions[CSF - 1].copy(),
        tissues.labels == WM,
        _mask(result).mask,
        to_first @ result.scan.affine,
        bool(result.drawn),
    )


def _shared_contrast(earlier: Result, later: Result) -> str | None:
    first, second = set(earlier.tissues.contrasts), set(later.tissues.contrasts)
    contrast = next((one for one in _CLEAREST_FIRST if one in first & second), None)
    if contrast in SHOW_THE_LOAD or (earlier.drawn and later.drawn):
        return contrast
    # A T1 would call every lesion unchanged that only one visit's FLAIR or mask shows.
    return None if earlier.drawn or later.drawn or (first | second) & SHOW_THE_LOAD else contrast


def _compare(results: Sequence[Packed[Result]], to_first: Sequence[Array]) -> _Pair:
    earlier, later = (one.open() for one in results)
    contrast = _shared_contrast(earlier, later)
    dark = contrast == "t1"
    if contrast is None or (dark and not (earlier.lesions_ml or later.lesions_ml)):
        return _Pair(contrast)
    first, second = _image(earlier, to_first[0], contrast), _image(later, to_first[1], contrast)
    del earlier, later
    return _Pair(
        contrast, Packed((difference(first, second, dark), difference(second, first, dark)))
    )


def _reconciled(masks: list[LesionMask], pairs: Sequence[_Pair]) -> list[LesionMask]:
    """Add what the images show has changed, and pass missed lesions on, forwards and backwards."""
    for number, pair in enumerate(pairs):
        for place, found in enumerate(pair.open() or (), number):
            masks[place] = replace(masks[place], mask=masks[place].mask | found.excess)
    for n, pair in enumerate(pairs):
        if both := pair.open():
            masks[n], masks[n + 1] = reconciled(masks[n], masks[n + 1], *both)
    for n, pair in reversed(list(enumerate(pairs))):
        if both := pair.open():
            masks[n + 1], masks[n] = reconciled(masks[n + 1], masks[n], *both[::-1])
    return masks


def _against_earlier(
    course: LesionCourse,
    pair: _Pair,
    lesions: tuple[NumberedLesions, NumberedLesions],
    earlier: Packed[Result],
    to_later: Array,
) -> LesionCourse:
    (before, after), course = lesions, replace(course, contrast=pair.contrast)
    new, faded = np.zeros((2, *after.labels.shape), bool)
    if (both := pair.open()) is None:
        return replace(course, change=Packed(LesionChange(new, faded)) if pair.contrast else None)
    there, back = both
    words = verdicts(before, after, there, back)
    appeared, gone = ([n for n in words if words[n] == word] for word in ("new", "gone"))
    new = (back.excess & (after.labels > 0)) | np.isin(after.labels, appeared)
    vanished = np.isin(before.labels, gone)
    if (lost := there.excess | vanished).any():
        faded[back.known] = nearest(lost, back.to_other(indices_in(back.known)))
    result = earlier.open()
    assert result.tissues.structures is not None
    structures, affine = result.tissues.structures.labels, to_later @ result.scan.affine
    return replace(
        course,
        change=Packed(LesionChange(new, faded)),
        verdicts=words,
        previous_ml={number: float(before.volumes_ml[number]) for number in words},
        gone=tuple(list_lesions(before.labels * vanished, structures, affine)),
    )


def _follow(
    results: Sequence[Packed[Result]], to_first: Sequence[Array], taken: int
) -> list[tuple[Packed[Array], LesionCourse]]:
    """Compare each of these visits with the one before. Numbers up to `taken` are in use."""
    pairs = list(map(_compare, pairwise(results), pairwise(to_first)))
    masks, affines = [], []
    for packed, matrix in zip(results, to_first, strict=True):
        result = packed.open()
        masks.append(_mask(result))
        affines.append(matrix @ result.scan.affine)
    masks = _reconciled(masks, pairs)
    numbers = number_lesions(masks, (pair.open() for pair in pairs))
    numbers = [np.where(some > 0, some + taken, 0) for some in numbers]
    count = max(int(some.max()) for some in numbers)
    courses, centres, before = [], [], None
    for n, (mask, some) in enumerate(zip(masks, numbers, strict=True)):
        now = NumberedLesions.of(mask, some, count)
        course = LesionCourse(Packed(now.labels), {}, ())
        if before is not None:
            to_later = np.linalg.solve(to_first[n], to_first[n - 1])
            course = _against_earlier(course, pairs[n - 1], (before, now), results[n - 1], to_later)
        courses.append(course)
        centres.append({key: apply_affine(affines[n], at) for key, at in now.centres().items()})
        before = now
    anywhere = {number: centre for some in centres for number, centre in some.items()}
    changed = {n for course in courses for n, word in course.verdicts.items() if word != "same"}
    finished = []
    for mask, course, own, matrix in zip(masks, courses, centres, to_first, strict=True):
        back = np.linalg.inv(matrix)
        positions = {
            n: tuple(apply_affine(back, at).tolist()) for n, at in (anywhere | own).items()
        }
        course = replace(course, positions=positions, changed=tuple(sorted(changed)))
        finished.append((Packed(mask.mask), course))
    return finished


def follow_lesions(
    results: Sequence[Packed[Result]], to_first: Sequence[Array], show_load: Sequence[bool]
) -> list[tuple[Packed[Array], LesionCourse]]:
    """Return each visit's lesion mask and its course. `to_first` maps the visits' worlds.

    A visit that shows the load is compared with the last one that did, and the others likewise.
    """
    found: dict[int, tuple[Packed[Array], LesionCourse]] = {}
    taken = 0
    for kind in dict.fromkeys(show_load):
        some = [number for number, shows in enumerate(show_load) if shows == kind]
        courses = _follow([results[n] for n in some], [to_first[n] for n in some], taken)
        found |= dict(zip(some, courses, strict=True))
        taken = max([taken, *courses[0][1].positions])
    return [found[number] for number in range(len(results))]
