"""Compare the lesions of successive visits, and label them consistently across all."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from nibabel.affines import apply_affine

from .._names import CSF, WM
from .._numerics.anatomy.lesion_list import list_lesions
from .._numerics.arrays import Array
from .._numerics.space.resample import indices_in, nearest
from .._numerics.visits.lesion_masks import (
    LesionMask,
    reconciled,
    with_mask_difference,
    with_matched_outlines,
)
from .._numerics.visits.lesion_tracks import NumberedLesions, classify_changes, number_lesions
from .._numerics.visits.new_lesions import Difference, LesionImage, difference
from .._types.packed import Packed
from .._types.result import Result
from .._types.visits import LesionChange, LesionCourse

_PREFERRED_CONTRASTS = ("flair", "t2", "pd", "t1")
_LESION_CONTRASTS = {"flair", "t2"}


@dataclass(frozen=True)
class LesionVisit:
    """A visit's result, and the parts of it that are read without decompressing the rest."""

    result: Packed[Result]
    mask: Packed[LesionMask]
    affine: Array
    contrasts: tuple[str, ...]
    given: bool  # Whether a user gave the lesions.

    @classmethod
    def of(cls, result: Result, packed: Packed[Result]) -> "LesionVisit":
        assert result.tissues.lesions is not None
        lesions = LesionMask(
            result.tissues.lesions, result.scan.voxel_ml, bool(result.given_lesions)
        )
        return cls(
            packed, Packed(lesions), result.scan.affine, result.tissues.contrasts, lesions.given
        )

    @property
    def shows_load(self) -> bool:
        """Whether its mask measures the lesion load, as that of a T1 or a PD alone does not."""
        return self.given or not _LESION_CONTRASTS.isdisjoint(self.contrasts)


@dataclass(frozen=True)
class _Pair:
    """Two successive visits."""

    contrast: str | None  # None if they share none that shows the same lesions.
    # The earlier against the later, and back. None if there is nothing to compare.
    differences: Packed[tuple[Difference, Difference]] | None = None

    def open(self) -> tuple[Difference, Difference] | None:
        return self.differences.open() if self.differences else None


def _image(visit: LesionVisit, to_first: Array, contrast: str) -> LesionImage:
    result = visit.result.open()
    tissues, scan = result.tissues, result.scans[visit.contrasts.index(contrast)]
    return LesionImage(
        result.on_first(scan, scan.values),
        tissues.fractions[CSF - 1].copy(),
        tissues.labels == WM,
        visit.mask.open().mask,
        to_first @ visit.affine,
        visit.given,
    )


def _shared_contrast(earlier: LesionVisit, later: LesionVisit) -> str | None:
    shared = set(earlier.contrasts) & set(later.contrasts)
    contrast = next((one for one in _PREFERRED_CONTRASTS if one in shared), None)
    if contrast in _LESION_CONTRASTS or (earlier.given and later.given):
        return contrast
    # Comparing the T1s would report as unchanged every lesion that only one FLAIR or mask shows.
    return None if earlier.shows_load or later.shows_load else contrast


def _compare(visits: Sequence[LesionVisit], to_first: Sequence[Array]) -> _Pair:
    contrast = _shared_contrast(*visits)
    dark = contrast == "t1"
    if contrast is None or (dark and not any(one.mask.open().mask.any() for one in visits)):
        return _Pair(contrast)
    first, second = map(_image, visits, to_first, [contrast] * 2)
    return _Pair(
        contrast, Packed((difference(first, second, dark), difference(second, first, dark)))
    )


def _reconciled(masks: list[LesionMask], pairs: Sequence[_Pair]) -> list[LesionMask]:
    """Add changed tissue to the masks, match their outlines, and fill in missed lesions."""
    for number, pair in enumerate(pairs):
        for place, found in enumerate(pair.open() or (), number):
            masks[place] = replace(masks[place], mask=masks[place].mask | found.excess)
    for n, pair in enumerate(pairs):
        earlier, later = masks[n : n + 2]
        if not (earlier.given or later.given) and (both := pair.open()):
            masks[n] = with_matched_outlines(earlier, later, *both)
            masks[n + 1] = with_matched_outlines(later, earlier, *both[::-1])
    for n, pair in enumerate(pairs):
        if both := pair.open():
            masks[n], masks[n + 1] = reconciled(masks[n], masks[n + 1], *both)
    for n, pair in reversed(list(enumerate(pairs))):
        if both := pair.open():
            masks[n + 1], masks[n] = reconciled(masks[n + 1], masks[n], *both[::-1])
    return masks


def _with_mask_differences(pair: _Pair, masks: tuple[LesionMask, LesionMask]) -> _Pair:
    """Add the final masks' differences, so that passing them back gives the same result."""
    if masks[0].given != masks[1].given or (both := pair.open()) is None:
        return pair
    there, back = map(with_mask_difference, masks, masks[::-1], both)
    return replace(pair, differences=Packed((there, back)))


def _against_earlier(
    course: LesionCourse,
    pair: _Pair,
    lesions: tuple[NumberedLesions, NumberedLesions],
    earlier: Packed[Result],
    to_later: Array,
) -> LesionCourse:
    """Add to a visit's course how its lesions have changed since the `earlier` visit."""
    (before, after), course = lesions, replace(course, contrast=pair.contrast)
    new, faded = np.zeros((2, *after.labels.shape), bool)
    if (both := pair.open()) is None:
        return replace(course, change=Packed(LesionChange(new, faded)) if pair.contrast else None)
    there, back = both
    changes = classify_changes(before, after, there, back)
    appeared, gone = ([n for n in changes if changes[n] == kind] for kind in ("new", "gone"))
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
        changes=changes,
        previous_ml={number: float(before.volumes_ml[number]) for number in changes},
        gone=tuple(list_lesions(before.labels * vanished, structures, affine)),
    )


def _follow(
    visits: Sequence[LesionVisit], to_first: Sequence[Array], last_number: int
) -> list[tuple[Packed[Array], LesionCourse]]:
    """Compare each visit with the one before. Lesion numbers start after `last_number`."""
    pairs = list(map(_compare, pairwise(visits), pairwise(to_first)))
    affines = [matrix @ visit.affine for visit, matrix in zip(visits, to_first, strict=True)]
    masks = _reconciled([visit.mask.open() for visit in visits], pairs)
    pairs = list(map(_with_mask_differences, pairs, pairwise(masks)))
    numbers = number_lesions(masks, (pair.open() for pair in pairs))
    numbers = [np.where(some > 0, some + last_number, 0) for some in numbers]
    count = max(int(some.max()) for some in numbers)
    courses, centres, before = [], [], None
    for n, (mask, some) in enumerate(zip(masks, numbers, strict=True)):
        now = NumberedLesions.of(mask, some, count)
        course = LesionCourse(Packed(now.labels), {}, ())
        if before is not None:
            to_later = np.linalg.solve(to_first[n], to_first[n - 1])
            course = _against_earlier(
                course, pairs[n - 1], (before, now), visits[n - 1].result, to_later
            )
        courses.append(course)
        centres.append({key: apply_affine(affines[n], at) for key, at in now.centres().items()})
        before = now
    anywhere = {number: centre for some in centres for number, centre in some.items()}
    changed = {n for course in courses for n, kind in course.changes.items() if kind != "same"}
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
    visits: Sequence[LesionVisit], to_first: Sequence[Array]
) -> list[tuple[Packed[Array], LesionCourse]]:
    """Return each visit's lesion mask and its course. `to_first` maps the visits' worlds.

    Visits that show the lesion load (by a FLAIR, a T2 or a mask) form one series, and the others a
    second one. Each visit is compared with the one before it in its series.
    """
    found: dict[int, tuple[Packed[Array], LesionCourse]] = {}
    last_number = 0
    for shows_load in dict.fromkeys(visit.shows_load for visit in visits):
        some = [number for number, visit in enumerate(visits) if visit.shows_load == shows_load]
        courses = _follow([visits[n] for n in some], [to_first[n] for n in some], last_number)
        found |= dict(zip(some, courses, strict=True))
        last_number = max([last_number, *courses[0][1].positions])
    return [found[number] for number in range(len(visits))]
