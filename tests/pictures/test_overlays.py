"""Overlays are drawn where they are in the world, however the scan is stored."""

import json
from types import SimpleNamespace

import nibabel as nib
import numpy as np
import pytest
from PIL import Image, ImageColor
from scipy.spatial import ConvexHull
from skimage.color import deltaE_ciede2000, rgb2lab

from segmic2t._io.load import load_sample
from segmic2t._pictures.colours import LESIONS, NEW_LESIONS, TINTS
from segmic2t._pictures.meshes import cross_section, render
from segmic2t._pictures.overlays import ChangeOverlay, HemisphereMesh, SurfaceOverlay
from segmic2t._pictures.sheet_layout import slices_layout, write_strips
from segmic2t._pictures.viewer import ViewerSpace


def sphere(radius, centre=(0, 0, 0), count=1500):
    points = np.random.default_rng(0).normal(size=(count, 3))
    points /= np.linalg.norm(points, axis=1, keepdims=True)
    return radius * points + centre, ConvexHull(points).simplices


def test_a_spheres_cross_section_is_a_circle():
    segments = cross_section(*sphere(10, (3, 4, 6)))
    assert np.linalg.norm(segments - (3, 4), axis=-1) == pytest.approx(8, rel=0.03)
    length = np.linalg.norm(segments[:, 1] - segments[:, 0], axis=1).sum()
    assert length == pytest.approx(2 * np.pi * 8, rel=0.02)


def test_a_rendering_shows_the_near_side_without_holes():
    points, faces = sphere(40, (50, 50, 0), 200)
    near = points[faces, 2].mean(axis=1, keepdims=True) > 0
    pixels = render(points, faces, np.where(near, (255, 0, 0), (0, 0, 255)), 100)
    radii = np.hypot(*(np.indices((100, 100)) - 49.5))
    assert pixels[radii < 33, 0].all() and not pixels[radii > 42].any()


@pytest.fixture(params=[[[0, 1], [1, 1], [2, 1]], [[2, -1], [0, -1], [1, 1]]], ids=["RAS", "PSL"])
def ball_on_the_left(request):
    """A grey head with a bright ball of 20 mm radius, in voxels of 2 x 2 x 3 mm."""
    affine = nib.affines.from_matvec(np.diag([2, 2, 3]), [-60, -70, -45])
    world = nib.affines.apply_affine(affine, np.indices((61, 71, 31)).transpose(1, 2, 3, 0))
    values = np.where(np.linalg.norm(world - (-20, 10, 0), axis=-1) < 20, 100.0, 30.0)
    image = nib.Nifti1Image(values, affine).as_reoriented(np.array(request.param))
    scan = load_sample(image, "ball").first
    return scan, SimpleNamespace(scan=scan, tissues=SimpleNamespace(lesions=None))


def test_surfaces_are_outlined_on_their_edges(ball_on_the_left, tmp_path):
    white, faces = sphere(20, (-20, 10, 0))
    left = HemisphereMesh(white, sphere(26, (-20, 10, 0))[0], faces, np.full(len(white), 4.0))
    right = HemisphereMesh(*[sphere(2, (40, 60, 20))[0]] * 2, faces, np.full(len(white), np.nan))
    outlines, thickness = SurfaceOverlay(left, right).strips(*ball_on_the_left)
    for view in (1, 3, 4):  # The axial, coronal and sagittal ones that cross the ball.
        plain = outlines.plain[view][..., 0]
        bright = np.argwhere(plain > 0.65 * plain.max())
        line = np.argwhere((outlines.drawn[view] == ImageColor.getrgb("#29c5ff")).all(axis=-1))
        for extreme in (np.min, np.max):
            assert extreme(line, axis=0) == pytest.approx(extreme(bright, axis=0), abs=4)
        if outlines.sides[view].left == "L":
            assert line[:, 1].mean() < 110
    above = thickness.drawn[2].astype(int)
    red = np.argwhere(above[..., 0] > 2 * above[..., 1] + 20)
    assert thickness.sides[2].left == "L" and red[:, 1].mean() < 130 and len(red) > 5000
    write_strips([outlines, thickness], path := tmp_path / "slices.jpg")
    stored = slices_layout(path, [], oriented=False, lesions=False)
    assert stored[0]["sides"][4] == ["P", "A", "left"] and Image.open(path).height == 4 * 260


def test_the_viewer_names_local_change_beyond_the_noise(ball_on_the_left):
    scan = ball_on_the_left[0]
    space = ViewerSpace(scan, scan)
    ChangeOverlay(np.log(np.where(scan.values > 50, 0.8, 1.03)), 0.05).add_to(space)
    content = json.loads(json.dumps(space.content))
    assert content["labels"]["change"]["names"]["80"] == "local volume -20 %"
    assert "103" not in content["overlays"][0]["colours"]
    assert space.from_world([-58, -70, -39]) == pytest.approx([1, 0, 2])


@pytest.mark.parametrize("lesions", [LESIONS, NEW_LESIONS])
def test_no_region_has_a_colour_like_the_lesions(lesions):
    colours = np.array([ImageColor.getrgb(one) for one in (lesions[1], *TINTS.values())])
    own, *others = rgb2lab(colours / 255)
    assert min(deltaE_ciede2000(own, other) for other in others) > 20
