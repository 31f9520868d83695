"""`atlas_labels`, the measures of an atlas's regions, and `labels_on`."""

import nibabel as nib
import numpy as np
import pytest
from nibabel.affines import apply_affine
from scipy import ndimage

from benchmarks.measures.other_images import simulate_series
from segmic2t import segment
from segmic2t._io.atlas import read_atlas
from segmic2t._measures.atlas import atlas_row
from tests.helpers import like, voxels

DEEP, WHITE = 900, -5


@pytest.fixture(scope="module")
def places(template):
    indices = np.moveaxis(np.indices(template.shape), 0, -1)
    return np.moveaxis(apply_affine(template.affine, indices), -1, 0)


@pytest.fixture(scope="module")
def quadrants(places):
    """1 and 2 at the back and the front on the left, and 3 and 4 on the right."""
    return 1 + (places[1] > -20) + 2 * (places[0] > 0)


@pytest.fixture(scope="module")
def atlas(result, template, quadrants, ball):
    """A thin cortical atlas whose folds do not match the scan's, with a nucleus and a tract."""
    cortex = np.roll(np.isin(voxels(result.structures), (3, 42)), 2, axis=1)
    regions = [ball((-12, -19, 7), 6), ball((27, -15, 33), 5), cortex]
    return like(template, np.select(regions, [DEEP, WHITE, quadrants]))


def test_a_cortical_atlas_fills_the_cortex_on_its_own_side(result, atlas, quadrants):
    labels, structures = voxels(result.atlas_labels(atlas)), voxels(result.structures)
    cortex = np.isin(structures, (3, 42))
    assert np.mean(voxels(result.warp.to_native(atlas, labels=True))[cortex] > 0) < 0.8
    assert set(labels[structures == 3]) == {1, 2} and set(labels[structures == 42]) == {3, 4}
    assert np.mean(labels[cortex] == quadrants[cortex]) > 0.95
    assert set(labels[~cortex]) == {0, DEEP, WHITE}
    assert np.mean(structures[labels == DEEP] == 10) > 0.9


@pytest.mark.long
def test_an_atlas_of_one_region_does_not_spread(result, atlas, ball):
    region = ball((-45, -20, 45), 25)
    labels = voxels(result.atlas_labels(like(atlas, region & (voxels(atlas) > 0))))
    expected = region & (voxels(result.structures) == 3)
    assert labels[expected].mean() > 0.85 and labels.sum() < 1.3 * expected.sum()


def test_regions_share_out_the_cortex_and_take_their_names_from_a_table(result, atlas, save):
    path = save("atlas.nii.gz", voxels(atlas), atlas.affine)
    names = {1: "back", 2: "left front", 3: "back", 4: "n/a", DEEP: "deep", WHITE: "tract", 7: "x"}
    lines = [f"{index}\t{name}\t#ffffff" for index, name in names.items()]
    path.with_name("atlas.tsv").write_text("\n".join(["index\tname\tcolor", *lines]))
    row, volumes = atlas_row(result._open(), read_atlas(path)), result.structures_ml
    assert row["back_1_ml"] + row["left front_ml"] == pytest.approx(
        volumes["Left-Cerebral-Cortex"], rel=0.01
    )
    assert row["region_4_ml"] > 100 and row["tract_ml"] < 0.05 < 0.6 < row["deep_ml"] < 1.1
    assert row.reasons["back_3_thickness"] == min(result.measure("thickness").reasons.values())
    path.with_name("atlas.tsv").write_text("\n".join(["index\tname\tcolor", *lines[1:]]))
    with pytest.raises(ValueError, match=r"atlas\.tsv has no row for 1 of the atlas's labels"):
        read_atlas(path)


def test_an_atlas_of_the_parcels_gives_their_measures(data_folder):
    found = segment(data_folder / "surfer/head1.nii.gz")
    row = atlas_row(found._open(), read_atlas(data_folder / "template/dkt31_cortex.nii.gz"))
    for number, name in ((1024, "lh_precentral"), (2030, "rh_superiortemporal")):
        volume = found.measure("parcels")[f"ctx-{name.replace('_', '-')}"]
        assert row[f"region_{number}_ml"] == pytest.approx(volume, rel=0.1)
        thickness = found.measure("thickness")[f"{name}_thickness"]
        assert row[f"region_{number}_thickness"] == pytest.approx(thickness, rel=0.03)


@pytest.mark.parametrize(
    ("corrupt", "message"),
    [
        (lambda atlas: like(atlas, 0 * voxels(atlas)), "is empty"),
        (lambda atlas: like(atlas, voxels(atlas) / 7), "is not a label"),
        (voxels, "with an orientation"),
        (lambda atlas: nib.Nifti1Image(voxels(atlas), np.diag([2, 2, 2, 1])), "mostly outside"),
    ],
)
def test_an_unusable_atlas_is_refused(corrupt, message, result, atlas):
    with pytest.raises(ValueError, match=f"the atlas .*{message}"):
        result.atlas_labels(corrupt(atlas))


@pytest.fixture(scope="module")
def uptake(shares, template):
    return like(template, 4 * shares[0] + shares[1])


def test_labels_reach_a_moved_pet_series(result, uptake, save):
    series, truth = simulate_series(uptake, voxels(result.parcels), "FDG", 10, 15)
    values = voxels(series)[::-1].copy()
    values[:3] = np.nan
    flip = nib.affines.from_matvec(np.diag([-1, 1, 1]), [len(values) - 1, 0, 0])
    found = result.labels_on(save("pet.nii.gz", values, series.affine @ flip))
    np.testing.assert_allclose(found.affine, series.affine @ flip, atol=1e-4)
    assert np.mean(voxels(found)[::-1][truth > 0] == truth[truth > 0]) > 0.9


@pytest.mark.long
def test_given_labels_reach_a_slab_of_another_contrast(result, simulate_contrast):
    slab = simulate_contrast("t2").slicer[:, :, 30:55]
    move = nib.affines.from_matvec(nib.eulerangles.euler2mat(0.08), [4, -6, 3])
    found = result.labels_on(nib.Nifti1Image(voxels(slab), move @ slab.affine), result.regions)
    assert np.mean(voxels(found) == voxels(result.regions)[:, :, 30:55]) > 0.99


@pytest.mark.long
def test_an_image_without_this_brains_folds_gives_a_warning(result, template):
    noise = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=template.shape), 1.5)
    with pytest.warns(UserWarning, match="The alignment of the image with .* is poor"):
        result.labels_on(like(template, (voxels(template) > 0) * (1 + noise)))


def test_what_cannot_be_aligned_is_refused(result, uptake, volume):
    with pytest.raises(ValueError, match="the image is not a 3D image with an orientation"):
        result.labels_on(voxels(uptake))
    with pytest.raises(ValueError, match="the image is blank"):
        result.labels_on(like(uptake, np.zeros((9, 9, 9, 2))))
    with pytest.raises(ValueError, match="on different grids"):
        result.labels_on(uptake, result.labels.slicer[1:])
    with pytest.raises(ValueError, match="segmented without anatomy"):
        segment(volume).atlas_labels(result.labels)
