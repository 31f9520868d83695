"""Named structures, and which side is which."""

from dataclasses import replace

import nibabel as nib
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

from segmic2t import segment
from segmic2t._measures import MEASURES
from segmic2t._names import REGIONS, STRUCTURES, Part
from segmic2t._numerics.anatomy.encoding import PART_OF_NAME
from segmic2t._numerics.anatomy.prior import Prior
from segmic2t._numerics.anatomy.structures import name_structures
from segmic2t._numerics.space.frame import Frame
from tests.helpers import like, voxels

# In the template's millimetres, on the left.
LANDMARKS = {
    17: (-28, -18, -17),
    18: (-23, -4, -20),
    10: (-11, -18, 7),
    11: (-13, 12, 10),
    12: (-26, 2, 1),
    13: (-19, -4, -1),
    4: (-6, 0, 20),
    8: (-38, -72, -42),
}
RIGHT = {s.number: s.kind.numbers[1] for s in STRUCTURES if s.side == "Left"}


def test_the_names_are_freesurfers(result):
    assert len(result.structures_ml) == 32
    assert set(np.unique(voxels(result.structures))) == {0, 14, 15, 16, 24, *RIGHT, *RIGHT.values()}
    for number, (x, y, z) in LANDMARKS.items():
        for side, expected in ((x, number), (-x, RIGHT[number])):
            index = nib.affines.apply_affine(np.linalg.inv(result.structures.affine), (side, y, z))
            assert voxels(result.structures)[tuple(np.rint(index).astype(int))] == expected
    counted = np.count_nonzero(voxels(result.structures) == 53) * 0.008
    assert result.structures_ml["Right-Hippocampus"] == pytest.approx(counted, rel=0.15)


@given(
    seed=st.integers(0, 2**16),
    spacing=st.tuples(*[st.floats(0.8, 5)] * 3),
    order=st.permutations(range(3)),
)
def test_the_three_label_images_agree_and_their_volumes_add_up(seed, spacing, order):
    rng, shape = np.random.default_rng(seed), tuple(round(32 / step) for step in spacing)
    frame = Frame.over(shape, spacing, tuple((axis, int(rng.choice([-1, 1]))) for axis in order))

    def shares(count, size):
        return np.moveaxis(rng.dirichlet(np.full(count, 0.3), size), -1, 0).astype(np.float32)

    names, right = shares(len(PART_OF_NAME), (8, 8, 8)), rng.normal(size=frame.shape)
    prior = Prior(
        frame,
        np.ones(frame.shape),
        shares(len(Part), frame.shape),
        right,
        *[right[::2, ::2, ::2]] * 2,
        (slice(3, 11),) * 3,
        names,
    )
    fractions = shares(3, shape) * (rng.random(shape) < 0.8)
    labels = ((fractions.argmax(axis=0) + 1) * fractions.any(axis=0)).astype(np.uint8)
    found = name_structures(labels, fractions, prior)

    allowed = {
        (s.number, REGIONS.index(s.region) + 1, tissue) for s in STRUCTURES for tissue in s.tissues
    }
    triples = np.unique([found.labels.ravel(), found.regions.ravel(), labels.ravel()], axis=1)
    assert set(map(tuple, triples.T.tolist())) <= allowed | {(0, 0, 0)}
    csf = sum(size for s, size in zip(STRUCTURES, found.sizes, strict=True) if s.tissues == (1,))
    assert [csf, found.sizes.sum()] == pytest.approx(
        [fractions[0].sum(), fractions.sum()], rel=1e-4
    )


@pytest.fixture(scope="module")
def lopsided(head, result):
    """The template is symmetric, so its left ventricle is widened."""
    wide = ndimage.binary_dilation(voxels(result.structures) == 4, iterations=2)
    wide[head.shape[0] // 2 - 1 :] = False
    image = like(head, np.where(wide, 0.25, voxels(head)))
    return image, segment(image).structures_ml


@pytest.mark.parametrize(
    "turn", [[[0, -1], [1, 1], [2, 1]], [[2, 1], [0, -1], [1, 1]], [[1, -1], [0, -1], [2, -1]]]
)
def test_left_is_left_in_any_order_of_the_axes(turn, lopsided):
    image, expected = lopsided
    assert expected["Left-Lateral-Ventricle"] > 1.5 * expected["Right-Lateral-Ventricle"]
    assert segment(image.as_reoriented(turn)).structures_ml == pytest.approx(expected, rel=0.005)


def test_a_mirrored_head_swaps_its_volumes(lopsided):
    image, expected = lopsided
    found = segment(like(image, voxels(image)[::-1])).structures_ml
    swap = {"Left": "Right", "Right": "Left"}
    swapped = {
        "-".join(swap.get(word, word) for word in name.split("-")): ml for name, ml in found.items()
    }
    assert swapped == pytest.approx(expected, rel=0.005)


@pytest.mark.parametrize(
    ("axes", "least"), [((0, 1), 0.98), ((0, 2), 0.99)], ids=["turned", "leaning"]
)
def test_the_midline_follows_a_tilted_head(axes, least, head):
    values = ndimage.rotate(np.pad(voxels(head), 8), 25, axes, reshape=False, order=1)
    sides = np.pad(np.sign(np.indices(head.shape)[0] - (head.shape[0] - 1) / 2), 8)
    sides = ndimage.rotate(sides, 25, axes, reshape=False, order=1)
    found = voxels(segment(like(head, values)).structures)
    assert np.mean(sides[np.isin(found, list(RIGHT))] <= 0) > least
    assert np.mean(sides[np.isin(found, list(RIGHT.values()))] >= 0) > least


def test_a_stripped_scan_has_no_intracranial_volume_and_a_masked_head_has_one(
    template, head, result
):
    stripped = segment(template)
    assert stripped.intracranial_ml is None
    assert stripped.measure("volumes").reasons == {"intracranial_ml": "the scan shows no skull"}
    assert segment(head, mask=voxels(result.mask)).intracranial_ml == result.intracranial_ml


def test_a_missing_quality_figure_is_not_blamed_on_the_skull(result):
    """A result that is loaded from an early release's files has no figure of motion."""
    whole = result._open()
    older = replace(whole, tissues=replace(whole.tissues, ripple=None), derived={})
    reasons = MEASURES["volumes"].row(older).reasons
    assert reasons == {"motion_percent": "it cannot be measured in this scan"}


def test_without_anatomy_the_new_results_are_none(volume):
    found = segment(volume)
    new = (
        found.structures,
        found.structures_ml,
        found.intracranial_ml,
        found.lesions,
        found.lesions_ml,
    )
    assert (set(new), found.others) == ({None}, ())
