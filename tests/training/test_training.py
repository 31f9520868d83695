"""The painter, the training and the export, on a generated label map."""

import nibabel as nib
import numpy as np
import pytest
from scipy import ndimage

torch = pytest.importorskip("torch", reason="no torch: install the train extra to run this test")

from segmic2t._names import Part  # noqa: E402
from segmic2t._numerics.anatomy import runtime  # noqa: E402
from segmic2t._numerics.anatomy.encoding import MODALITIES, Mark  # noqa: E402
from segmic2t._numerics.anatomy.runtime import WEIGHTS  # noqa: E402
from segmic2t._training import export, fit, materials, muon, painter, poses  # noqa: E402
from segmic2t._training.__main__ import main  # noqa: E402
from segmic2t._training.chance import Chance  # noqa: E402
from segmic2t._training.model import Network  # noqa: E402
from segmic2t._training.vault import with_new_vault  # noqa: E402
from segmic2t.datasets import make_phantom  # noqa: E402


@pytest.fixture(autouse=True)
def one_thread():
    torch.set_num_threads(1)


@pytest.fixture(scope="module")
def labels():
    brain = np.pad(ndimage.zoom(make_phantom((50, 60, 46)).labels, 2, order=0), 12)
    outside = ndimage.distance_transform_edt(brain == 0)
    around = np.select([outside < 4, outside < 8, outside < 11], [515, 507, 511], 0)
    return np.where(brain > 0, np.array([0, 24, 3, 2])[brain], around).astype(np.int16)


@pytest.fixture(scope="module")
def head(labels):
    return materials.make_head(labels)


def paintings(head, seed, count):
    rng = np.random.default_rng(seed)
    return [
        painter.paint(poses.cut_patch(head, 32, rng, anywhere=False), rng, raw=False)
        for _ in range(count)
    ]


def unfolded(logits):
    """An answer's channels are in the order (x, class, y, z)."""
    cells = logits.shape[2:]
    finer = logits.detach().view(2, -1, 2, 2, *cells).permute(1, 4, 0, 5, 2, 6, 3)
    return finer.reshape(-1, *(2 * length for length in cells)).numpy()


def test_paintings_are_seeded_and_their_truth_sums_to_one(head):
    first, again, other = (paintings(head, seed, 3) for seed in (0, 0, 1))
    for painting, same, different in zip(first, again, other, strict=True):
        assert torch.equal(painting.image, same.image)
        assert not torch.equal(painting.image, different.image)
        assert painting.image.min() >= 0
        np.testing.assert_allclose(painting.truth[: len(Part)].sum(0), 1, atol=1e-4)


def test_a_new_vault_lies_in_layers_on_top_of_an_untouched_brain():
    kind, axis = materials.Material, (torch.arange(32) - 15.5) * 4
    position = torch.stack(torch.meshgrid(axis, axis, axis, indexing="ij"))
    radius = np.linalg.norm(np.indices((128,) * 3) - 63.5, axis=0)
    codes = torch.from_numpy(np.where(radius < 36, kind.WM, kind.AIR).astype(np.int16))
    chance = Chance(32, np.random.default_rng(0))
    found = with_new_vault(codes, position.norm(dim=0) - 36, position, chance).numpy()
    np.testing.assert_array_equal(found == kind.WM, radius < 36)
    upwards = [kind(code) for code in dict.fromkeys(found[64, 64, 64:]) if code != kind.MUSCLE]
    assert upwards == [kind.WM, kind.BONE, kind.MARROW, kind.FAT, kind.SKIN, kind.AIR]
    assert not found[64, 64, :18].any()


def test_each_contrast_is_painted_in_its_order(head):
    brighter = {name: [] for name in MODALITIES}
    for painting in paintings(head, 0, 120):
        grey, white = (painting.truth[part] > 0.8 for part in (Part.CORTEX, Part.CEREBRAL_WM))
        if min(grey.sum(), white.sum()) > 300:
            difference = painting.image[white].median() - painting.image[grey].median()
            brighter[MODALITIES[painting.modality]].append(bool(difference > 0))
    assert np.mean(brighter["t1"]) > 0.8  # Spin-echo scans have next to no contrast.
    assert np.mean(brighter["t2"]) < 0.3  # A field or a lesion may outweigh it.


def test_lesions_are_bright_in_flair_and_dark_in_t1(head):
    ratios = {name: [] for name in MODALITIES}
    for painting in paintings(head, 1, 120):
        sick = painting.truth[Mark.LESION] > 0.8
        white = (painting.truth[Part.CEREBRAL_WM] > 0.8) & (painting.truth[Mark.LESION] < 0.1)
        if min(sick.sum(), white.sum()) > 50:
            ratio = painting.image[sick].median() / painting.image[white].median()
            ratios[MODALITIES[painting.modality]].append(float(ratio))
    assert np.median(ratios["t1"]) < 0.9 < 1.2 < np.median(ratios["flair"])


def test_muon_steps_the_way_that_torchs_does_by_a_share_of_the_matrix():
    torch.manual_seed(0)
    ours, theirs = (torch.nn.Parameter(torch.full((12, 30), 3.0)) for _ in range(2))
    optimisers = muon.Muon([ours], 1e-3), torch.optim.Muon([theirs], 1e-3, 0, momentum=0.9)
    for _ in range(3):
        before = ours.detach().clone()
        ours.grad = theirs.grad = torch.randn(12, 30)
        for optimiser in optimisers:
            optimiser.step()
    assert torch.cosine_similarity((ours - 3).flatten(), (theirs - 3).flatten(), 0) > 0.99
    assert ((ours - before).norm() / before.norm()).item() == pytest.approx(1e-3, rel=0.01)


def test_the_right_is_the_images_also_in_a_mirrored_head(labels):
    right = (np.arange(len(labels)) >= len(labels) // 2)[:, None, None] & np.isin(labels, (2, 3))
    head, rng = materials.make_head(labels + 39 * right), np.random.default_rng(0)
    patches = [poses.cut_patch(head, 32, rng, anywhere=False) for _ in range(8)]
    assert all(patch.to_midline.diff(dim=0).mean() > 0 for patch in patches)
    assert {bool(patch.position[0].diff(dim=0).mean() > 0) for patch in patches} == {True, False}


@pytest.mark.long
def test_a_few_steps_lower_the_loss(head):
    torch.manual_seed(0)
    losses = list(fit.Training(Network(), 30, 2e-2, seed=0, side=48).run([head]))
    assert np.mean(losses[-10:]) < 0.7 * np.mean(losses[:10])


@pytest.mark.long
def test_a_stopped_run_goes_on_where_it_was(head, tmp_path):
    first, second = (fit.Training(Network(), 3, 2e-2, seed=0, side=48) for _ in range(2))
    next(first.run([head]))
    first.save(tmp_path / "state.pt")
    second.resume(tmp_path / "state.pt")
    assert list(second.run([head])) == list(first.run([head])) and second.step == 3
    assert torch.equal(first.network.trunk.stem.weight, second.network.trunk.stem.weight)
    with pytest.raises(ValueError, match="'steps': 3"):
        fit.Training(Network(), 4, 2e-2, seed=0, side=48).resume(tmp_path / "state.pt")


def test_the_export_gives_torchs_output(tmp_path, monkeypatch):
    torch.manual_seed(0)
    network, x = Network(), torch.randn(1, 2, 48, 32, 16)
    for name, parameter in network.named_parameters():
        parameter.data = (
            (parameter.data + 0.1 * torch.randn_like(parameter) * ("bias" in name)).half().float()
        )
    export.save_network(network, tmp_path)
    monkeypatch.setattr(runtime, "WEIGHTS", tmp_path)
    monkeypatch.setattr(runtime, "_session", runtime._session.__wrapped__)
    detail, context, coarse, votes = runtime.run_stage("trunk", x=x[0].numpy())
    refined, fine = runtime.run_stage("refiner", detail=detail, context=context)
    (names,) = runtime.run_stage("namer", refined=refined, context=context)
    for model in (network, export.load_network(tmp_path)):
        detail, context, rough, voted = model.trunk(x)
        refined, logits = model.refiner(detail, context)
        answers = map(unfolded, (rough, logits, model.namer(refined, context)))
        for found, expected in zip(
            (coarse, fine, names, votes), (*answers, voted[0].detach()), strict=True
        ):
            np.testing.assert_allclose(found, expected, atol=2e-4)


@pytest.mark.long
def test_the_command_goes_on_from_the_shipped_weights(labels, tmp_path):
    nib.save(nib.Nifti1Image(labels, np.eye(4)), tmp_path / "map.nii")
    command = [tmp_path, tmp_path / "out", "--start", WEIGHTS, "--steps", 2, "--side", 48]
    main(list(map(str, command)))
    shipped, trained = (
        export.load_network(folder).trunk.stem.weight for folder in (WEIGHTS, tmp_path / "out")
    )
    assert 0 < (shipped - trained).abs().max() < 0.01
    with pytest.raises(SystemExit):
        main(list(map(str, command)))
    assert sum(path.stat().st_size for path in WEIGHTS.iterdir()) < 10e6
