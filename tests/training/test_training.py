"""The painter, the training and the export, on a generated label map."""

import nibabel as nib
import numpy as np
import onnxruntime
import pytest
from scipy import ndimage

torch = pytest.importorskip("torch", reason="no torch: install the train extra to run this test")

from segmic2t._numerics.anatomy.encoding import Part  # noqa: E402
from segmic2t._numerics.anatomy.runtime import WEIGHTS  # noqa: E402
from segmic2t._training import export, fit, materials, painter, palettes, poses  # noqa: E402
from segmic2t._training.__main__ import main  # noqa: E402
from segmic2t._training.model import Network  # noqa: E402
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
    return [painter.Painter(32, rng).paint(poses.cut_patch(head, 32, rng)) for _ in range(count)]


def test_paintings_are_seeded_and_their_truth_sums_to_one(head):
    first, again, other = (paintings(head, seed, 3) for seed in (0, 0, 1))
    for painting, same, different in zip(first, again, other, strict=True):
        assert torch.equal(painting.image, same.image)
        assert not torch.equal(painting.image, different.image)
        assert painting.image.min() >= 0
        np.testing.assert_allclose(painting.parts.sum(-1), 1, atol=1e-4)


def test_each_contrast_is_painted_in_its_order(head):
    brighter = {name: [] for name in palettes.CONTRASTS}
    for painting in paintings(head, 0, 120):
        grey, white = (painting.parts[..., part] > 0.8 for part in (Part.CORTEX, Part.CEREBRAL_WM))
        if min(grey.sum(), white.sum()) > 300:
            difference = painting.image[white].median() - painting.image[grey].median()
            brighter[palettes.CONTRASTS[painting.contrast]].append(bool(difference > 0))
    assert np.mean(brighter["t1"]) > 0.9
    assert np.mean(brighter["t2"]) < 0.2


def test_a_few_steps_lower_the_loss(head):
    torch.manual_seed(0)
    losses = list(fit.train(Network(), [head], 30, 1e-2, seed=0, side=48))
    assert np.mean(losses[-10:]) < 0.7 * np.mean(losses[:10])


def test_the_export_gives_torchs_output(tmp_path):
    torch.manual_seed(0)
    network, x = Network().half().float(), torch.randn(1, 2, 32, 48, 16)
    export.save_network(network, tmp_path)
    trunk, refiner = (
        onnxruntime.InferenceSession(tmp_path / f"{n}.onnx") for n in ("trunk", "refiner")
    )
    detail, context, coarse, votes = trunk.run(None, {"x": x.numpy()})
    (fine,) = refiner.run(None, {"detail": detail, "context": context})
    for model in (network, export.load_network(tmp_path)):
        for found, expected in zip((fine, coarse, votes), model(x), strict=True):
            np.testing.assert_allclose(found, expected.detach(), atol=1e-4)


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
    assert sum(path.stat().st_size for path in WEIGHTS.iterdir()) < 5e6
