"""The parts of the surface fit, on shapes whose answers are known."""

from itertools import combinations

import numpy as np
import pytest
from nibabel.affines import apply_affine, from_matvec
from scipy import ndimage
from scipy.optimize import linprog
from scipy.spatial import ConvexHull
from skimage.measure import euler_number

from segmic2t._numerics.surfaces.correspondence import (
    corresponding_vertices,
    map_to_sphere,
    pooling_matrix,
)
from segmic2t._numerics.surfaces.digital_topology import boundary_mesh, grow
from segmic2t._numerics.surfaces.fsaverage import TemplateHemisphere
from segmic2t._numerics.surfaces.intersections import Collider
from segmic2t._numerics.surfaces.mesh import Topology, area_vectors, length, unit
from segmic2t._numerics.surfaces.pial import fit_pial
from segmic2t._numerics.surfaces.volume import Targets
from segmic2t._numerics.surfaces.white import fit_white
from tests.surfaces.meshes import assert_closed_sphere, enclosed_volume


def sphere(count, radius):
    """An even mesh, from a Fibonacci lattice."""
    z, angle = 1 - (2 * np.arange(count) + 1) / count, np.arange(count) * np.pi * (3 - 5**0.5)
    points = np.c_[np.sqrt(1 - z**2) * np.cos(angle), np.sqrt(1 - z**2) * np.sin(angle), z]
    faces = ConvexHull(points).simplices.astype(np.intp)
    inwards = (area_vectors(points, faces) * points[faces[:, 0]]).sum(axis=1) < 0
    faces[inwards] = faces[inwards, ::-1]
    return np.float32(radius * points), Topology(faces)


def targets_of(distance, affine, shape, lesion=lambda points: points[..., 0] > 99):
    """WM where a signed distance is negative, under 2.5 mm of cortex."""
    points = apply_affine(affine, np.moveaxis(np.indices(shape), 0, -1))
    mm, sick = distance(points), lesion(points)
    white, tissue = (np.clip(0.5 - (mm - border) / 1.5, 0, 1) for border in (0, 2.5))
    labels = np.select([mm < 0, mm < 2.5], [2, 3], 24).astype(np.uint8)
    white = white * ~sick
    fractions = np.float32([1 - tissue, tissue - white, white])
    return Targets.of(fractions, labels, sick, affine, "Left")


def fit(targets):
    white, mesh, white_crossings = fit_white(targets.interior)
    pial, pial_crossings = fit_pial(white, mesh, targets.tissue, np.ones(len(white), bool))
    assert_closed_sphere(white, mesh.faces)
    outer, every = Collider(pial, mesh), np.arange(len(mesh.faces))
    inner = Collider(white, mesh)
    found = [
        one.crossings(two, every) for one, two in ((inner, None), (outer, None), (outer, inner))
    ]
    assert not any(map(len, (white_crossings, pial_crossings, *found)))
    return white, pial, mesh


@pytest.mark.parametrize("seed", range(3))
def test_growth_keeps_a_balls_topology(seed):
    noise = ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=(20, 21, 22)), 1)
    wanted = np.pad(noise > -0.03, 2)
    mask = np.zeros_like(wanted)
    mask.flat[(ndimage.gaussian_filter(np.float32(wanted), 3) * wanted).argmax()] = True
    grow(mask, wanted)
    assert euler_number(wanted) < -5 and not (mask & ~wanted).any()
    assert mask.sum() > 0.6 * wanted.sum()
    assert euler_number(mask, 1) == euler_number(mask, 3) == 1
    vertices, faces = boundary_mesh(mask)
    assert_closed_sphere(vertices, faces)
    assert enclosed_volume(vertices, faces) == pytest.approx(mask.sum())


def test_crossings_agree_with_linear_programming():
    vertices, mesh = sphere(20, 3)
    vertices[[0, 11]] *= -1.3

    def overlap(first, second):
        """Whether some point is a convex combination of both triangles' corners."""
        equations = np.vstack([np.c_[first.T, -second.T], np.repeat(np.eye(2), 3, axis=1)])
        return linprog(np.zeros(6), A_eq=equations, b_eq=[0, 0, 0, 1, 1]).success

    spikes = mesh.faces_of(np.array([0, 11]))
    # Shrinking the triangles a little parts those that only share a corner or an edge.
    points = vertices[mesh.faces].astype(float)
    points += 1e-3 * (points.mean(axis=1, keepdims=True) - points)
    pairs = (pair for pair in combinations(range(len(points)), 2) if np.isin(pair, spikes).any())
    expected = np.unique([(i, j) for i, j in pairs if overlap(points[i], points[j])])
    assert len(expected) > 10
    collider = Collider(vertices, mesh)
    np.testing.assert_array_equal(collider.crossings(), expected)
    np.testing.assert_array_equal(collider.crossings(moved=spikes), expected)


def test_two_spheres_cross_on_their_common_circle():
    vertices, mesh = sphere(600, 10)
    ours = Collider(vertices, mesh)
    assert not len(ours.crossings()) and not len(ours.crossings(Collider(1.01 * vertices, mesh)))
    x = vertices[mesh.faces[ours.crossings(Collider(vertices + np.float32([8, 0, 0]), mesh))], 0]
    assert len(x) > 50 and np.abs(x - 4).max() < 2.3


@pytest.mark.parametrize("sizes", [(1, 1, 1), (-0.5, 0.5, 0.5), (1.5, -1.2, 0.8)])
def test_a_ball_has_its_radii_on_any_grid(sizes):
    shape = np.ceil(44 / np.abs(sizes)).astype(int)
    turn = np.linalg.qr(np.random.default_rng(0).normal(size=(3, 3)))[0] * sizes
    centre = np.array([30, -20, 10])
    affine = from_matvec(turn, centre - turn @ (shape / 2))
    white, pial, mesh = fit(targets_of(lambda p: length(p - centre) - 15, affine, shape))
    assert np.abs(length(white - centre) - 15).mean() < 0.06
    assert np.abs(length(pial - centre) - 17.5).mean() < 0.1
    assert mesh.areas(white).sum() == pytest.approx(4 * np.pi * 15**2, rel=0.01)
    assert mesh.mean_curvature(white).mean() == pytest.approx(-1 / 15, rel=0.05)


def test_a_lesion_at_the_border_is_filled():
    def lesion(points):
        return (length(points - [22, 22, 33]) < 6) & (length(points - 22) < 15)

    white, _, _ = fit(targets_of(lambda p: length(p - 22) - 15, np.eye(4), (44,) * 3, lesion))
    assert np.abs(length(white - 22) - 15).max() < 0.7


def test_a_handle_is_cut():
    def torus(points):
        x, y, z = np.moveaxis(points - [24, 24, 10], -1, 0)
        return np.hypot(np.hypot(x, y) - 13, z) - 4

    white, _, _ = fit(targets_of(torus, np.eye(4), (48, 48, 20)))
    assert np.mean(np.abs(torus(white)) < 0.3) > 0.9


def test_the_banks_of_a_closed_sulcus_stop_just_short_of_its_middle():
    def slotted_ball(points):
        x, _, z = np.moveaxis(points - 24, -1, 0)
        return np.maximum(length(points - 24) - 18, np.minimum(2.2 - np.abs(x), z + 2))

    white, pial, _ = fit(targets_of(slotted_ball, np.eye(4), (48,) * 3))
    white, pial = white - 24, pial - 24
    banks = (np.abs(white[:, 0]) < 3) & (np.hypot(white[:, 1], white[:, 2] - 7) < 5)
    from_middle = pial[banks, 0] * np.sign(white[banks, 0])
    assert banks.sum() > 40 and from_middle.min() > 0 and from_middle.max() < 1


@pytest.fixture(scope="module")
def round_template():
    vertices, mesh = sphere(3000, 40)
    return TemplateHemisphere(mesh, vertices, unit(vertices), vertices[:, 0] > -30)


def test_smoothing_has_its_width_and_spares_the_medial_wall(round_template):
    points, cortex = round_template.white, round_template.cortex
    impulse = np.float64(points[:, 0] == points[:, 0].max())
    spread = round_template.smooth(impulse, 15)
    squares = length(points - points[impulse.argmax()]) ** 2
    sigma = np.sqrt(np.average(squares, weights=spread) / 2)
    assert sigma * np.sqrt(8 * np.log(2)) == pytest.approx(15, rel=0.03)
    values = np.where(cortex, 2.5, 0)
    values[1500] = np.nan
    np.testing.assert_allclose(round_template.smooth(values, 15), values, atol=1e-9)


def test_the_template_is_found_on_a_stretched_sphere(round_template):
    vertices, mesh = sphere(14_000, 40)
    stretch = np.float32([1.3, 1, 0.8])
    places = map_to_sphere(vertices * stretch, mesh, round_template, round_template.white * stretch)
    first = corresponding_vertices(places, round_template)
    assert len(set(first)) == 3000 and length(vertices[first] - round_template.white).mean() < 1
    pooled = pooling_matrix(places, round_template, first) @ mesh.areas(vertices)
    assert pooled.sum() == pytest.approx(mesh.areas(vertices).sum(), rel=1e-5)


def test_no_vertex_is_chosen_twice_where_they_are_scarce(round_template):
    places = unit(sphere(3100, 1)[0] + np.float32([0.5, 0, 0]))
    first = corresponding_vertices(places, round_template)
    assert len(set(first)) == 3000
    assert pooling_matrix(places, round_template, first).sum(axis=1).min() > 0
