import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from segmic2t._numerics.visits.membrane import Membrane
from segmic2t._numerics.visits.region import Region


def test_a_step_solves_the_normal_equations():
    rng, nodes = np.random.default_rng(0), 4
    gradient, residual = np.split(np.float32(rng.normal(size=(4, (2 * nodes) ** 3))), [3])
    shifts = np.float32(rng.normal(size=(3, nodes, nodes, nodes)))
    region = Region(np.ones((2 * nodes,) * 3, bool), 1.0)
    found = Membrane(region, gradient, np.ones_like(gradient[0]), 0.3).step(residual[0], shifts, 60)

    places = np.arange(2 * nodes) / 2 - 0.25
    hats = np.array([np.interp(places, range(nodes), one) for one in np.eye(nodes)]) / 2
    pool = np.kron(np.kron(hats, hats), hats)
    steps = np.diff(np.eye(nodes), axis=0)
    line = steps.T @ steps
    stiffness = 0.3 * sparse.kron(np.eye(3), sparse.kronsum(sparse.kronsum(line, line), line))
    data = sparse.block_array(
        [[sparse.diags_array(pool @ (a * b)) for b in gradient] for a in gradient]
    )
    force = ((gradient * residual) @ pool.T).ravel() + stiffness @ shifts.ravel()
    np.testing.assert_allclose(
        found.ravel(), spsolve((data + stiffness).tocsc(), -force), atol=1e-4
    )
