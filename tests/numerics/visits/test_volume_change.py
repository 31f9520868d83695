"""Nested balls, whose volumes are known from their radii.

The cortex is thick, since it must also stand in for the deep nuclei as pure GM.
"""

import numpy as np
import pytest
from nibabel.affines import from_matvec
from scipy import ndimage
from scipy.special import ndtr

from segmic2t._names import STRUCTURES
from segmic2t._numerics.visits.images import VisitImage
from segmic2t._numerics.visits.volume_change import measure_change

RADII = np.array([7.0, 13.0, 21.0, 25.0])  # In mm: ventricle, WM, cortex and sulcal CSF.
NUMBERS = [4, 2, 3, 24]
PLACES = [[s.number for s in STRUCTURES].index(number) for number in NUMBERS[:3]]
TO_TEMPLATE = from_matvec(np.eye(3) / 2, [15.5] * 3)


def scan(radii=RADII, offset=0.0, blur=0.0, gamma=1.0, shading=0.0, voxel_mm=1.0):
    length = round(60 / voxel_mm)
    affine = from_matvec(voxel_mm * np.eye(3), [offset - 29.5] * 3)
    places = voxel_mm * np.indices((length,) * 3) + offset - 29.5
    radius = np.linalg.norm(places, axis=0)
    inside = ndtr((radii[:, None, None, None] - radius) / 0.7)
    shells = np.float32(np.diff(inside, axis=0, prepend=0))
    values = (0.2 + np.tensordot([0, 0.8, 0.45, 0], shells, 1)) ** gamma
    values = ndimage.gaussian_filter(values, blur)
    values *= 1 + shading * places[0] / 30
    values += np.random.default_rng(round(100 * offset)).normal(0, 0.005, values.shape)
    fractions = np.uint8(np.rint(255 * np.array([shells[0] + shells[3], shells[2], shells[1]])))
    labels = np.uint8(np.take([*NUMBERS, 0], np.searchsorted(radii, radius)))
    return VisitImage(np.float32(values), affine, fractions, labels, np.zeros(radius.shape, bool))


def changes(*scans, scales=None):
    scales = np.ones(len(scans)) if scales is None else scales
    found = measure_change(scans, [TO_TEMPLATE] * len(scans), (32, 32, 32), scales)
    first, *later = (visit.structures[PLACES] for visit in found.visits)
    return np.squeeze(later / first - 1)


def true_changes(radii):
    return np.diff(radii**3, prepend=0)[:3] / np.diff(RADII**3, prepend=0)[:3] - 1


@pytest.mark.parametrize("moves", [(0.1, -0.05, -0.15, 0), (1.5, -0.3, -0.8, 0)])
def test_small_and_large_changes_are_found_in_full(moves):
    found = changes(scan(), scan(RADII + moves, offset=0.4))
    assert found == pytest.approx(true_changes(RADII + moves), rel=0.1)


@pytest.mark.parametrize(
    "protocol", [{"gamma": 1.2}, {"shading": 0.1}, {"blur": 0.6}, {"voxel_mm": 1.25}]
)
def test_another_protocol_is_no_change(protocol):
    assert changes(scan(), scan(offset=0.4, **protocol)) == pytest.approx([0] * 3, abs=0.01)


def test_each_visit_has_the_level_of_its_grey_matter():
    found = measure_change([scan(), scan(gamma=1.5)], [TO_TEMPLATE] * 2, (32, 32, 32), np.ones(2))
    expected = [(0.65**gamma - 0.2**gamma) / (1 - 0.2**gamma) for gamma in (1, 1.5)]
    assert [visit.relative_gm_intensity for visit in found.visits] == pytest.approx(
        expected, abs=0.015
    )


def test_a_known_scale_is_removed():
    found = changes(scan(), scan(RADII * 1.01, offset=0.4), scales=[1, 1.01**3])
    assert found == pytest.approx([0] * 3, abs=0.005)


def test_the_order_flips_the_sign_and_a_third_visit_changes_little():
    first, second, third = (
        scan(RADII + np.multiply(n, [0.3, 0, -0.2, 0]), 0.3 * n) for n in range(3)
    )
    forward = changes(first, second)
    assert (1 + forward) * (1 + changes(second, first)) == pytest.approx([1] * 3, abs=1e-3)
    assert changes(first, second, third)[0] == pytest.approx(forward, abs=0.003)
