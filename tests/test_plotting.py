import nibabel as nib
import numpy as np
import pytest

from segmic2t import segment
from segmic2t._names import STRUCTURES
from segmic2t._pictures import region_views
from segmic2t.plotting import plot_convergence, plot_quality, plot_regions
from tests.helpers import small_phantoms


def input_views(image):
    figure = plot_quality(image, segment(image))
    return [axes for axes in figure.axes if axes.images][:3]


@small_phantoms
def test_views_are_upright_and_in_proportion_however_the_scan_is_stored(volume):
    marked = volume.copy()
    marked[30:, 34:] *= 0.5  # Right and forward.
    upright = nib.Nifti1Image(marked, np.diag([1, 1, 3, 1]))
    stored = upright.as_reoriented([[2, -1], [0, -1], [1, -1]])
    views = input_views(stored)
    assert [axes.get_ylabel() for axes in views] == ["axial", "coronal", "sagittal"]
    assert [axes.get_aspect() for axes in views] == pytest.approx([1, 3, 3])
    for ours, expected in zip(views, input_views(upright), strict=True):
        np.testing.assert_array_equal(ours.images[0].get_array(), expected.images[0].get_array())
    axial = views[0].images[0]
    assert axial.origin == "lower"
    assert axial.get_array()[-15:, -12:].mean() < 0.7 * axial.get_array()[:15, :12].mean()


def test_a_slice_is_shown_once_as_a_picture(slices):
    image = slices[0][0]
    drawn = [axes.images[0] for axes in plot_quality(image, segment(image)).axes if axes.images]
    assert len(drawn) == 4
    expected = image[image.any(axis=1)][:, image.any(axis=0)]
    np.testing.assert_array_equal(drawn[0].get_array().filled(0)[::-1], expected)


def test_convergence_draws_each_record(slices):
    history = segment(slices[0][0], preset="paper").history
    drawn = [axes.lines[0].get_ydata() for axes in plot_convergence(history).axes]
    records = [history.objective, history.lagrangian, history.change, history.residual]
    np.testing.assert_array_equal(drawn, records)


def test_boundaries_are_drawn_over_the_head(head):
    result = segment(head)
    axial = next(axes for axes in plot_quality(head, result).axes if axes.images)
    white, _, outline = (np.ptp(c.get_paths()[0].vertices, axis=0) for c in axial.collections)
    assert (white < outline).all()
    assert (outline < np.subtract(axial.images[0].get_array().shape[::-1], 10)).all()


def coloured_shares(figure):
    """Return for each panel the share of its pixels that are clearly blue, and clearly red."""
    pictures = [axes.images[0].get_array() for axes in figure.axes if axes.images]
    gaps = [picture[..., 2] - picture[..., 0] for picture in pictures]
    return np.array([[np.mean(gap > 0.1), np.mean(gap < -0.1)] for gap in gaps]).T


def test_regions_are_coloured_on_their_own_side():
    values = {"Left-Hippocampus": -0.8, "rh_precentral_thickness": 0.5, "total_ml": 99, "name": "a"}
    figure = plot_regions(values | {"ctx-lh-insula": None})
    blue, red = coloured_shares(figure)
    assert np.flatnonzero(blue).tolist() == [4, 5] and set(np.flatnonzero(red)) <= {2, 3}
    assert red[3] > 0.02 and figure.axes[-1].get_ylim() == (-0.8, 0.8)


def test_every_structure_shows_in_some_view():
    shown = set().union(*(np.unique(view.regions) for view in region_views.slice_views()))
    assert shown == {0, *(structure.number for structure in STRUCTURES)}
    for view, side in zip(region_views.subcortical_views()[1:3], ("Left", "Right"), strict=True):
        assert {s.number for s in region_views.SUBCORTICAL if s.side == side} < set(
            view.regions.flat
        )


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"Left-Hipocampus": 1}, "names no region.* Did you mean 'Left-Hippocampus'"),
        ({"ctx-lh-insula": 1, "lh_insula_thickness": 2}, "two numbers for one region"),
        ({"Left-Putamen": "big"}, "Left-Putamen must be a number"),
        ([1, 2], "must be a dict or a Series"),
    ],
)
def test_unusable_values_are_refused(values, message):
    with pytest.raises(ValueError, match=message):
        plot_regions(values)


def test_a_mistyped_region_is_named():
    with pytest.warns(UserWarning, match="not drawn: 'lh_insular_thickness'"):
        plot_regions({"lh_insular_thickness": 1, "rh_frontal_thickness": 2})
