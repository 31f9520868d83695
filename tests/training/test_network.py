"""The layers, the optimiser and the export."""

import numpy as np
import pytest

torch = pytest.importorskip("torch", reason="no torch: install the train extra for this test")

from segmic2t._numerics.anatomy import runtime  # noqa: E402
from segmic2t._numerics.anatomy.encoding import Mark  # noqa: E402
from segmic2t._training.network import export, muon, winograd  # noqa: E402
from segmic2t._training.network.model import AnatomyNetwork, HippocampusNetwork  # noqa: E402


def with_random_biases(network):
    """Also round the weights to half precision, as the export does."""
    for name, parameter in network.named_parameters():
        noise = 0.1 * torch.randn_like(parameter) * ("bias" in name)
        parameter.data = (parameter.data + noise).half().float()
    return network


def unfolded(logits):
    """A classifier's channels are in the order (x, class, y, z)."""
    cells = logits.shape[1:4]
    finer = logits.detach().view(*cells, 2, -1, 2, 2).permute(4, 0, 3, 1, 5, 2, 6)
    return finer.reshape(-1, *(2 * length for length in cells)).numpy()


@torch.no_grad()
def outputs_of(network, x):
    detail, context, coarse, votes = network.trunk(x)
    refined, fine = network.refiner(detail, context)
    logits = coarse, fine, network.namer(refined, context)
    return [*map(unfolded, logits), votes[0].movedim(-1, 0).numpy()]


@pytest.fixture(scope="module")
def network():
    torch.manual_seed(0)
    return with_random_biases(AnatomyNetwork())


@pytest.fixture
def run_from(monkeypatch, tmp_path):
    monkeypatch.setattr(runtime, "WEIGHTS", tmp_path)
    monkeypatch.setattr(runtime, "_session", runtime._session.__wrapped__)
    return tmp_path


def test_the_convolution_and_its_gradients_are_torchs():
    torch.manual_seed(0)
    shapes = (2, 21, 14, 7, 16), (32, 3, 3, 3, 16), (32,)
    x, kernel, bias = inputs = [torch.randn(shape, requires_grad=True) for shape in shapes]
    ours = winograd.convolve(x, kernel, bias)
    theirs = torch.conv3d(x.movedim(-1, 1), kernel.movedim(-1, 1), bias, padding=1).movedim(1, -1)
    gradient = torch.randn_like(ours)
    found, expected = ([y, *torch.autograd.grad(y, inputs, gradient)] for y in (ours, theirs))
    for one, other in zip(found, expected, strict=True):
        assert (one - other).abs().max() < 1e-3 * other.std()


def test_a_mirrored_head_gets_the_mirrored_answer(network):
    x = torch.randn(1, 32, 16, 16, 2)
    plain, mirrored = outputs_of(network, x), outputs_of(network, x.flip(1))
    mirrored[0][Mark.RIGHT] *= -1
    for one, other in zip(plain, mirrored, strict=True):
        assert np.abs(one - other).max() > 0.01
        np.testing.assert_allclose(one, other[:, ::-1], atol=2e-4)


def test_following_the_inputs_mean_does_not_change_a_layers_output():
    torch.manual_seed(0)
    trunk, x = AnatomyNetwork().trunk, 1 + torch.randn(1, 16, 16, 16, 2)
    with torch.no_grad():
        before = trunk(x)[2]
    after = trunk(x)[2]
    assert trunk.stem.input_mean.min() > 0.05
    np.testing.assert_allclose(after.detach(), before, atol=2e-4)


def test_the_export_gives_torchs_output(network, run_from):
    x = torch.randn(1, 48, 32, 16, 2)
    export.save_network(network, run_from)
    detail, context, coarse, votes = runtime.run_stage("trunk", x=x[0].movedim(-1, 0).numpy())
    refined, fine = runtime.run_stage("refiner", detail=detail, context=context)
    (names,) = runtime.run_stage("namer", refined=refined, context=context)
    export.load_network(loaded := AnatomyNetwork(), run_from)
    for model in (network, loaded):
        for found, expected in zip((coarse, fine, names, votes), outputs_of(model, x), strict=True):
            np.testing.assert_allclose(found, expected, atol=5e-4)


def test_the_partial_volume_networks_export_gives_torchs_output(run_from):
    torch.manual_seed(0)
    network = with_random_biases(HippocampusNetwork())
    inputs = {"image": torch.randn(1, 20, 12, 16, 3), "context": torch.rand(1, 10, 6, 8, 6)}
    export.save_network(network, run_from)
    arrays = {name: one[0].movedim(-1, 0).numpy() for name, one in inputs.items()}
    (found,) = runtime.run_stage("hippocampus", **arrays)
    np.testing.assert_allclose(found, unfolded(network.hippocampus(**inputs)), atol=5e-4)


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
