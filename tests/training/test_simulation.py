"""The simulated scans, on a generated label map."""

import numpy as np
import pytest

torch = pytest.importorskip("torch", reason="no torch: install the train extra for this test")

from segmic2t._names import CONTRASTS, Part  # noqa: E402
from segmic2t._numerics.anatomy.encoding import Mark, Tissue  # noqa: E402
from segmic2t._training.simulation import fine_t1, geometry, materials, medial_temporal  # noqa: E402
from segmic2t._training.simulation.sampler import Sampler  # noqa: E402
from segmic2t._training.simulation.scan import simulate_scan  # noqa: E402
from segmic2t._training.simulation.skull import with_new_skull  # noqa: E402


def simulated(head, seed, count):
    rng = np.random.default_rng(seed)
    return [
        simulate_scan(geometry.cut_patch(head, 32, rng, anywhere=False), rng, raw=False)
        for _ in range(count)
    ]


@pytest.fixture(scope="module")
def many(labelled_head):
    return simulated(labelled_head, 1, 120)


def test_scans_are_seeded_and_their_truth_sums_to_one(labelled_head):
    first, again, other = (simulated(labelled_head, seed, 3) for seed in (0, 0, 1))
    for scan, same, different in zip(first, again, other, strict=True):
        assert torch.equal(scan.image, same.image)
        assert not torch.equal(scan.image, different.image)
        assert scan.image.min() >= 0
        np.testing.assert_allclose(scan.truth[: len(Part)].sum(0), 1, atol=1e-4)


def test_a_new_skull_lies_in_layers_on_top_of_an_untouched_brain():
    kind, axis = materials.Material, (torch.arange(32) - 15.5) * 4
    position = torch.stack(torch.meshgrid(axis, axis, axis, indexing="ij"))
    radius = np.linalg.norm(np.indices((128,) * 3) - 63.5, axis=0)
    codes = torch.from_numpy(np.where(radius < 36, kind.WM, kind.AIR).astype(np.int16))
    draw = Sampler(32, np.random.default_rng(0))
    found = with_new_skull(codes, position.norm(dim=0) - 36, position, draw).numpy()
    np.testing.assert_array_equal(found == kind.WM, radius < 36)
    upwards = [kind(code) for code in dict.fromkeys(found[64, 64, 64:]) if code != kind.MUSCLE]
    assert upwards == [kind.WM, kind.BONE, kind.MARROW, kind.FAT, kind.SKIN, kind.AIR]
    assert not found[64, 64, :18].any()


def test_each_contrast_has_its_order_of_tissues(many):
    brighter = {name: [] for name in CONTRASTS}
    for scan in many:
        grey, white = (scan.truth[part] > 0.8 for part in (Part.CORTEX, Part.CEREBRAL_WM))
        if min(grey.sum(), white.sum()) > 300:
            brighter[scan.kind].append(bool(scan.image[white].median() > scan.image[grey].median()))
    assert np.mean(brighter["t1"]) > 0.8  # Spin-echo scans have next to no contrast.
    assert np.mean(brighter["t2"]) < 0.3  # A field or a lesion may outweigh it.


def test_lesions_are_bright_in_flair_and_dark_in_t1(many):
    ratios = {name: [] for name in CONTRASTS}
    for scan in many:
        lesion = scan.truth[Mark.LESION] > 0.8
        white = (scan.truth[Part.CEREBRAL_WM] > 0.8) & (scan.truth[Mark.LESION] < 0.1)
        if min(lesion.sum(), white.sum()) > 50:
            ratios[scan.kind].append(
                float(scan.image[lesion].median() / scan.image[white].median())
            )
    assert np.median(ratios["t1"]) < 0.9 < 1.2 < np.median(ratios["flair"])


def test_missing_tissue_lies_where_the_image_is_blank(many):
    missing = torch.cat([scan.image[scan.truth[Mark.MISSING] > 0.999] for scan in many])
    assert len(missing) > 1000 and missing.max() < 0.01


def test_the_right_is_the_images_also_when_its_axes_are_wrong(label_map, monkeypatch):
    right = (np.arange(len(label_map)) >= len(label_map) // 2)[:, None, None]
    head = materials.make_head(label_map + 39 * (right & np.isin(label_map, (2, 3))))
    monkeypatch.setattr(geometry, "_SHARE_MISORIENTED", 0.5)
    monkeypatch.setattr(geometry, "_SHARE_OFF_CENTRE", 0)
    monkeypatch.setattr(geometry, "_wrong_axes", lambda rng: np.diag([-1, 1, 1]))
    rng = np.random.default_rng(0)
    patches = [geometry.cut_patch(head, 32, rng) for _ in range(8)]
    assert all(patch.to_midline.diff(dim=0).mean() > 0 for patch in patches)
    assert {bool(patch.position[0].diff(dim=0).mean() > 0) for patch in patches} == {True, False}


def test_a_pair_of_fine_scans_differs_in_the_hippocampus_and_shares_its_prior(label_map):
    labels = label_map.copy()
    x, y, z = np.indices(labels.shape) - np.reshape(labels.shape, (3, 1, 1, 1)) // 2
    labels[(x - 20) ** 2 + (y / 2) ** 2 + z**2 < 36] = 17
    region = medial_temporal.make_region(materials.make_head(labels))
    draw = Sampler(32, np.random.default_rng(0))
    first, second = fine_t1.simulate_pair(medial_temporal.cut_cube(region, draw), draw)
    np.testing.assert_allclose(first.truth.sum(0), 1, atol=1e-4)
    sizes = [scan.truth[Tissue.HIPPOCAMPUS].sum() for scan in (first, second)]
    assert 0.01 < abs(sizes[1] / sizes[0] - 1) < 0.25
    assert first.context.equal(second.context)
    # The second channel has the cortex at 0, and WM at 1.5.
    for tissue, level in ((Tissue.CORTEX, 0), (Tissue.WM, 1.5)):
        pure = (first.truth[tissue] > 0.99) & first.mask
        assert first.image[..., 1][pure].median().item() == pytest.approx(level, abs=0.4)
