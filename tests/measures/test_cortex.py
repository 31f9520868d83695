"""Parcels and thickness."""

import nibabel as nib
import numpy as np
import pytest
from scipy import ndimage

from benchmarks.measures.cortex import phantom_thickness
from segmic2t import Visit, segment
from segmic2t._names import LOBES
from segmic2t._numerics.tissues.artefacts import measure_blur
from segmic2t.plotting import plot_parcels
from tests.helpers import like, voxels

# In the template's millimetres, on the left.
LANDMARKS = {
    1024: (-40, -12, 58),
    1022: (-46, -26, 56),
    1028: (-8, 40, 44),
    1030: (-58, -8, -2),
    1035: (-38, 4, 0),
    1011: (-28, -94, 2),
    1025: (-5, -58, 44),
}


@pytest.fixture(scope="module")
def fine(fine_brain):
    return segment(fine_brain)


def test_parcels_divide_the_cortex_and_add_up(fine):
    parcels, structures, row = (
        voxels(fine.parcels),
        voxels(fine.structures),
        fine.measure("parcels"),
    )
    for side, name, number, first in (("lh", "Left", 3, 1000), ("rh", "Right", 42, 2000)):
        np.testing.assert_array_equal(parcels // 1000 == first // 1000, structures == number)
        lobes = sum(row.pop(f"ctx-{side}-{lobe}") for lobe in LOBES)
        own = [ml for column, ml in row.items() if f"-{side}-" in column]
        assert (len(own), sum(own)) == (
            31,
            pytest.approx(fine.structures_ml[f"{name}-Cerebral-Cortex"]),
        )
        assert lobes == pytest.approx(sum(own) - row[f"ctx-{side}-insula"])
    np.testing.assert_array_equal(parcels[parcels < 1000], structures[parcels < 1000])


def test_parcels_lie_at_their_landmarks(fine):
    for number, (x, y, z) in LANDMARKS.items():
        for across, expected in ((x, number), (-x, number + 1000)):
            index = nib.affines.apply_affine(np.linalg.inv(fine.parcels.affine), (across, y, z))
            near = voxels(fine.parcels)[*(slice(round(i) - 4, round(i) + 5) for i in index)]
            assert np.bincount(near[near > 1000]).argmax() == expected


def test_the_map_and_the_row_of_thickness_agree(fine):
    row, values, parcels = fine.measure("thickness"), voxels(fine.thickness), voxels(fine.parcels)
    np.testing.assert_array_equal(values > 0, parcels > 1000)
    assert row["lh_precentral_thickness"] > row["lh_postcentral_thickness"]
    assert values[parcels == 1028].mean() == pytest.approx(
        row["lh_superiorfrontal_thickness"], rel=0.1
    )
    assert row["lh_MeanThickness_thickness"] == pytest.approx(
        row["rh_MeanThickness_thickness"], rel=0.02
    )


@pytest.mark.parametrize(("thickness", "gap"), [(2, 2), (3, 0.5), (4, 0)])
def test_folds_of_a_known_thickness(thickness, gap):
    assert phantom_thickness(thickness, gap) == pytest.approx(thickness, abs=0.25)


def test_the_blur_of_each_axis_is_measured():
    places = np.indices((48, 48, 48))
    radius = np.linalg.norm(places - 23.3, axis=0)  # A ball has edges of all directions.
    noise = np.random.default_rng(0).normal(0, 0.002, radius.shape)
    sharp = 1 + np.clip(15.5 - radius, 0, 1)
    found = []
    for sigmas in (1, (1.5, 1, 1)):
        image = np.float32(ndimage.gaussian_filter(sharp, sigmas) + noise)
        edges, flat = (np.abs(radius - 15) < 5).ravel(), (radius < 8).ravel()
        found.append(measure_blur(image, (1, 1, 1), places.reshape(3, -1), edges, flat))
    assert found[0] == pytest.approx((1, 1, 1), abs=0.15)
    assert found[1][0] == pytest.approx(1.5, abs=0.15) and found[1][1] < 0.9 * found[1][0]


def test_a_coarse_scan_has_parcels_and_no_thickness_and_no_warning(result):
    row = result.measure("thickness")
    assert (result.thickness, set(row.values())) == (None, {None})
    assert "1.5 mm or finer" in row.reasons["lh_precentral_thickness"]
    assert result.measure("parcels")["ctx-lh-precentral"] > 10


def test_cut_and_lesioned_parcels_are_marked(simulate_contrast, ball):
    mask = nib.Nifti1Image(np.uint8(ball((-58, -8, -2), 14)), simulate_contrast("t2").affine)
    with pytest.warns(UserWarning, match="cut at the top"):
        found = segment(
            Visit(simulate_contrast("t2").slicer[..., :66], lesions=mask.slicer[..., :66])
        )
    row, load = found.measure("parcels"), found.measure("lesions")
    assert (row["ctx-lh-precentral"], row["ctx-lh-frontal"]) == (None, None)
    assert "ctx-lh-superiortemporal" in row.doubts and "ctx-rh-superiortemporal" not in row.doubts
    assert load["lesions_in_ctx-lh-superiortemporal_ml"] > 2
    assert load["lesions_in_ctx-rh-superiortemporal_ml"] == 0
    assert "needs a T1" in found.measure("thickness").reasons["lh_precentral_thickness"]


def test_a_value_is_drawn_on_its_own_side():
    pictures = [
        plot_parcels({"ctx-lh-precentral": value}, limits=(0, 1)).axes[0].images[0].get_array()
        for value in (0, 1)
    ]
    columns = np.nonzero(np.any(pictures[0] != pictures[1], axis=-1))[1] / pictures[0].shape[1]
    assert columns.max() < 0.5 and np.mean(columns < 0.25) > 0.8
    with pytest.raises(ValueError, match="no number for either"):
        plot_parcels({"precentral": 1})


def test_a_mirrored_head_has_mirrored_parcels(data_folder):
    head = nib.as_closest_canonical(nib.load(data_folder / "ixi" / "IXI132.nii.gz"))
    plain, mirrored = (
        np.reshape(list(segment(image).measure("parcels").values())[:62], (2, -1))
        for image in (head, like(head, voxels(head)[::-1]))
    )
    assert np.abs(mirrored[::-1] / plain - 1).mean() < 0.06
