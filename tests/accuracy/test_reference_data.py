"""The accuracy targets, on real scans. These skip without the reference data."""

import gzip
import subprocess
import sys
from pathlib import Path

import nibabel as nib
import numpy as np
import pytest
from scipy.io import netcdf_file
from sklearn.ensemble import HistGradientBoostingClassifier
from sklearn.model_selection import GridSearchCV, GroupKFold
from threadpoolctl import threadpool_limits

from benchmarks.common import cases
from benchmarks.paper.published import PUBLISHED
from benchmarks.steps.accuracy import mean_dice
from segmic2t import SegMIC2TSegmenter, make_segmic2t, segment
from segmic2t._io.read import read_labels
from segmic2t.baselines import MICOSegmenter, TVMICOSegmenter
from segmic2t.datasets import load_brainweb
from segmic2t.datasets._brainweb_files import TRUTH, find_volume, image_name, read_volume
from segmic2t.metrics import dice_score, dice_scorer

pytestmark = pytest.mark.usefixtures("data_folder")


def slice_91(model, noise, bias):
    X, y = load_brainweb(noise=noise, bias=bias, slices=91)
    return dice_score(y, model.predict(X), average=None)


@pytest.mark.parametrize("levels", [(5, 0), (7, 20), (9, 40)])
def test_the_paper_preset_reaches_the_papers_table(levels):
    ours, published = (
        slice_91(make_segmic2t("paper"), *levels),
        PUBLISHED[levels]["SegMIC2T"]["dice"],
    )
    assert (ours >= np.subtract(published, 0.01)).all()
    assert ours.mean() >= np.mean(published)


def test_the_baselines_are_not_weak():
    assert slice_91(MICOSegmenter(), 9, 40)[1] >= 0.8
    published = np.array(PUBLISHED[9, 40]["TVMICO"]["dice"])
    assert (slice_91(TVMICOSegmenter(), 9, 40) >= published - 0.02).all()


def test_mu_rho_and_eps_each_change_a_grid_searchs_score():
    data = load_brainweb(slices=(60, 91))
    grid = {"correct__mu": [1e-3, 1e-2], "correct__rho": [1, 10], "correct__eps": [1e-13, 1e-1]}
    search = GridSearchCV(make_segmic2t("paper"), grid, scoring=dice_scorer)
    search.set_params(cv=GroupKFold(2)).fit(*data, groups=data.slices)
    scores = search.cv_results_["mean_test_score"].reshape(2, 2, 2)
    assert all(np.abs(np.diff(scores, axis=axis)).max() > 1e-4 for axis in range(3))


@pytest.mark.parametrize(
    ("levels", "least"), [((3, 20), 0.969), ((7, 20), 0.955), ((9, 40), 0.948)]
)
def test_volumes(levels, least):
    case = cases.brainweb_volume(*levels, seed=5)
    result = segment(case.image)
    assert case.dice(result.labels).mean() >= least
    assert case.field_error(result.bias_field) <= 1.5
    if levels == (7, 20):
        assert (cases.fraction_errors(result.fractions) <= (0.085, 0.12, 0.09)).all()


def test_a_centre_bright_field():
    case = cases.centre_bright_volume(7)
    result = segment(case.image)
    assert case.dice(result.labels).mean() >= 0.95
    assert case.field_error(result.bias_field) <= 2


@pytest.mark.parametrize("contrast", ["t2", "pd"])
def test_another_brain_and_contrast_under_a_centre_bright_field(contrast):
    case = cases.second_subject(contrast, seed=5)
    result = segment(case.image, contrast=contrast)
    assert case.dice(result.labels).mean() >= 0.95
    assert case.field_error(result.bias_field) <= 1


def test_a_clean_volume_is_not_made_worse():
    case = cases.brainweb_volume(0, 0)
    result = segment(case.image)
    assert case.dice(result.labels).mean() >= mean_dice(SegMIC2TSegmenter(), [case]).mean()
    assert np.abs(result.corrected - case.image)[case.truth > 0].mean() < 0.5


def test_the_36_problems():
    problems = cases.paper_problems()
    ours = mean_dice(make_segmic2t(), problems)
    assert (ours >= (0.925, 0.938, 0.956)).all()
    assert (ours > mean_dice(TVMICOSegmenter(), problems)).all()


def test_mrbrains():
    group = cases.mrbrains_slices()
    gain = mean_dice(make_segmic2t(), group) - mean_dice(SegMIC2TSegmenter(), group)
    assert gain.mean() >= 0.008


def test_ibsr_with_and_without_an_added_field():
    plain, biased = ([cases.ibsr_scan(n, bias) for n in cases.IBSR_SCANS] for bias in (0, 40))
    ours = mean_dice(make_segmic2t(), plain)[1:].mean()
    assert ours >= mean_dice(SegMIC2TSegmenter(), plain)[1:].mean()
    assert mean_dice(make_segmic2t(), biased)[1:].mean() >= ours - 0.01


def test_a_classifier_learns_ibsrs_protocol():
    held_out, *rest = (cases.ibsr_scan(n) for n in cases.IBSR_SCANS)
    pipeline = make_segmic2t().set_params(segment__estimator=HistGradientBoostingClassifier())
    # OpenMP's threads spin for minutes when another test holds a core.
    with threadpool_limits(1):
        pipeline.fit([case.as_nifti() for case in rest], [case.truth for case in rest])
        assert (mean_dice(pipeline, [held_out]) >= (0.8, 0.93, 0.88)).all()


def test_enlarged_noise_costs_little():
    case = cases.brainweb_volume(7, 20)
    slab = cases.Case("slab", case.image[..., 70:110], case.truth[..., 70:110])
    plain, enlarged = (mean_dice(make_segmic2t(), [c])[1] for c in (slab, cases.enlarged(slab)))
    assert enlarged >= plain - 0.025


@pytest.mark.parametrize("name", ["ixi/IXI132", "clinical/patient01_visit1_flair"])
def test_adaptive_names_the_preset_that_finds_a_brain(name, data_folder):
    with pytest.warns(UserWarning) as caught:
        segment(data_folder / f"{name}.nii.gz", preset="adaptive")
    assert '"anatomical" finds the brain' in str(caught[0].message)


def test_a_real_minc_file_is_read(data_folder):
    path = data_folder / "brainweb" / "subject20_crisp_v.mnc.gz"
    with gzip.open(path) as stream, netcdf_file(stream, mmap=False) as file:
        stored = file.variables["image"][::9].astype(np.uint8)
        steps = [abs(file.variables[f"{axis}space"].step) for axis in "zyx"]
    image = read_labels(path, "the labels")
    assert image.grid.voxel_size == pytest.approx(steps)
    # The file scales its bytes, so equal bytes must be equal labels, in the same order.
    pairs = np.unique(stored.ravel() * np.int32(256) + image.values[::9].ravel())
    assert (pairs % 256).tolist() == list(range(12))


def test_one_command_reruns_the_papers_experiments(tmp_path):
    command = [sys.executable, "-m", "benchmarks.paper.experiments", "-o", tmp_path]
    subprocess.run(command, check=True, cwd=Path(__file__).parents[2])
    assert len((tmp_path / "paper.csv").read_text().splitlines()) == 1 + 6 * 36 * 3
    assert (tmp_path / "paper.md").read_text().count("*published*") == 9
    assert len(list(tmp_path.glob("*.png"))) == 3


@pytest.mark.parametrize("dtype", [np.uint16, np.float32])
@pytest.mark.parametrize("swapped", [False, True])
def test_the_head_itself_tells_whether_x_and_z_are_swapped(swapped, dtype, data_folder, tmp_path):
    for name in (TRUTH, image_name(7, 20)):
        volume = read_volume(find_volume(data_folder / "brainweb", name)).astype(dtype)
        stored = volume.T if swapped else volume
        nib.save(nib.Nifti1Image(stored, np.eye(4)), tmp_path / f"{name}.nii")
        np.testing.assert_array_equal(read_volume(tmp_path / f"{name}.nii"), volume)
