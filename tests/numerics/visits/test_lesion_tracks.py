"""Lesions along a line, whose voxels of 0.01 mL correspond one to one between the visits."""

import numpy as np

from segmic2t._numerics.visits.lesion_masks import LesionMask, reconciled, with_matched_outlines
from segmic2t._numerics.visits.lesion_tracks import (
    NumberedLesions,
    classify_changes,
    number_lesions,
)
from segmic2t._numerics.visits.new_lesions import Difference
from segmic2t._numerics.visits.smooth_warp import SmoothWarp

SAME = SmoothWarp(np.eye(4), np.zeros((3, 2, 2, 2), np.float32), np.eye(4))


def mask(line):
    return np.pad([[[mark == "#" for mark in line]]], [(1, 1), (1, 1), (0, 0)])


def account(earlier, later, new, faded, known=None, given=(False, False)):
    known = np.ones_like(mask(new)) if known is None else mask(known)
    there, back = (Difference(SAME, known, mask(one), mask(one)) for one in (faded, new))
    first, second = (
        LesionMask(mask(earlier), 0.01, given[0]),
        LesionMask(mask(later), 0.01, given[1]),
    )
    first, second = reconciled(first, second, there, back)
    second, first = reconciled(second, first, back, there)
    numbers = number_lesions([first, second], [(there, back)])
    count = max(some.max() for some in numbers)
    before, after = map(NumberedLesions.of, (first, second), numbers, [count] * 2)
    words = classify_changes(before, after, there, back)
    marks = np.maximum(before.labels, after.labels)[1, 1]
    in_order = [words.get(number) for number in dict.fromkeys(marks[marks > 0].tolist())]
    return in_order, [np.count_nonzero(one.volumes_ml) for one in (before, after)], (first, second)


def test_each_kind_of_change_is_told():
    lines = {
        "earlier": "......##.....####...####...####.................",
        "later":   "####..#####..##.....####...............###......",
        "new":     "####....###.....................................",
        "faded":   "...............##..........####.................",
        "known":   "######################################.....#####",
    }  # fmt: skip
    words, _, _ = account(**lines)
    assert words == ["new", "grown", "shrunk", "same", "gone", None]


def test_a_lesion_that_one_mask_missed_is_in_both_and_not_new():
    words, counts, masks = account("###.......", "......###.", "..........", "..........")
    assert (words, counts) == (["same", "same"], [2, 2])
    for one in masks:
        np.testing.assert_array_equal(one.mask, mask("###...###."))


def test_lesions_that_merge_are_one_at_both_visits():
    words, counts, _ = account("###...###.", "#########.", "...###....", "..........")
    assert (words, counts) == (["grown"], [1, 1])


def test_given_masks_are_never_changed():
    lines = "###.......", "......###.", "..........", ".........."
    assert account(*lines, given=(True, True))[:2] == (["gone", "new"], [1, 1])
    words, _, (_, later) = account(*lines, given=(True, False))
    assert words == ["same"]
    np.testing.assert_array_equal(later.mask, mask(lines[0]))


def test_a_part_that_one_mask_missed_is_in_both():
    words, _, (first, _) = account("###.......", "########..", "..........", "..........")
    assert words == ["same"]
    np.testing.assert_array_equal(first.mask, mask("########.."))


def test_a_disputed_voxel_of_an_outline_goes_to_the_brighter_image():
    lines = {
        "earlier":  "..###.....###.....###......",
        "later":    ".#####...#####....######...",
        "brighter": ".#.......#...#.............",
    }  # fmt: skip
    earlier, later, brighter = map(mask, lines.values())
    known, none = np.ones_like(earlier), np.zeros_like(earlier)
    there, back = (Difference(SAME, known, none, one) for one in (~brighter, brighter))
    first, second = (LesionMask(one, 0.01, False) for one in (earlier, later))
    matched = with_matched_outlines(first, second, there, back)
    np.testing.assert_array_equal(matched.mask, mask("..####....###.....###......"))
    matched = with_matched_outlines(second, first, back, there)
    np.testing.assert_array_equal(matched.mask, mask(".####....#####....######..."))
