"""Quick versions of the anatomical preset's targets. These skip without the reference data."""

import nibabel as nib
import numpy as np
import pytest
from skimage.transform import downscale_local_mean

from benchmarks import anatomy, cases
from benchmarks.heads import CHANGES
from benchmarks.real_scans import STRUCTURES, dice, real_scans, voxels
from segmic2t import BrainExtractor, segment
from segmic2t.datasets import add_noise_and_bias

pytestmark = pytest.mark.usefixtures("data_folder")


def scores(kind, chosen):
    found = [anatomy.scores_of(scan) for scan in real_scans(kind)[chosen]]
    return {key: np.array([scan[key] for scan in found]) for key in found[0]}


def test_ibsr():
    found = scores("ibsr", np.s_[:])
    assert found["GM"].mean() >= 0.935
    assert found["WM"].mean() >= 0.9
    assert min(found["GM"].min(), found["WM"].min()) >= 0.885


def test_oasis():
    found = scores("oasis", np.s_[1:6:2])
    # These three have less CSF than the mean of the nine, and harder brainstems.
    least = {"GM": 0.93, "WM": 0.925, "deep nuclei called GM": 0.87, "CSF found": 0.78}
    least |= dict(zip(STRUCTURES, (0.8, 0.82, 0.95, 0.89), strict=True))
    assert {key: found[key].mean() for key in least if found[key].mean() < least[key]} == {}
    for volumes in (found["GM mL"], found["WM mL"]):  # The first and the last are one person.
        assert volumes[0] == pytest.approx(volumes[-1], rel=0.025)


def test_whole_heads():
    found = scores("ixi", np.s_[::3])
    assert found["GM"].mean() >= 0.885
    assert found["WM"].mean() >= 0.89
    assert found["kept"].min() >= 0.985
    assert found["spill"].max() <= 5


def test_larger_voxels_keep_the_white_matter():
    fine = nib.load(real_scans("oasis")[0].path)
    coarse = nib.Nifti1Image(
        downscale_local_mean(voxels(fine), 2), fine.slicer[::2, ::2, ::2].affine
    )
    expected = segment(fine).volumes_ml["WM"]
    assert segment(coarse).volumes_ml["WM"] == pytest.approx(expected, rel=0.05)


def test_a_very_noisy_head_keeps_its_brain():
    scan = real_scans("ixi")[3]
    values = voxels(scan.path)
    noisy = add_noise_and_bias(
        values, noise=15, bias=0, reference=np.median(values[scan.truth == 3])
    )
    (brain,) = BrainExtractor().transform([nib.Nifti1Image(noisy, nib.load(scan.path).affine)])
    assert np.mean(voxels(brain)[scan.truth > 1] != 0) > 0.97


def test_a_dark_scalp_is_not_taken_for_a_stripped_scans_edge(data_folder):
    head = nib.load(data_folder / "clinical" / "patient01_visit1_flair.nii.gz")
    darker = nib.Nifti1Image(head.get_fdata() ** 2, head.affine)
    plain, dark = (voxels(brain) != 0 for brain in BrainExtractor().transform([head, darker]))
    assert dice(plain, dark) > 0.96


def test_t2_and_flair_agree_with_t1():
    assert np.min(list(anatomy.agreement_with_t1().values())) >= 0.82


def test_clinical_contrasts_agree():
    assert anatomy.range_over_contrasts(1) <= 0.1


def test_brainweb():
    (brain,) = BrainExtractor().transform([cases.brainweb_head(3, 20)])
    assert dice(voxels(brain) != 0, cases.brainweb_brain()) >= 0.96
    case = cases.brainweb_volume(9, 40)
    assert case.dice(segment(case.as_nifti()).labels.dataobj).mean() >= 0.95


@pytest.mark.parametrize("change", ["defaced", "tilted by 25 degrees"])
def test_a_changed_head_keeps_its_volumes(change):
    head = nib.load(real_scans("ixi")[0].path)
    before, after = (
        list(segment(image).volumes_ml.values()) for image in (head, CHANGES[change](head))
    )
    assert after[1:] == pytest.approx(before[1:], rel=0.03)


@pytest.mark.parametrize("name", ["bet.nii.gz", "average_template_brain.mgz"])
def test_unlabelled_brains_raise_no_doubt(name, data_folder):
    result = segment(data_folder / "scans" / name)
    assert (result.preset, result.contrast) == ("anatomical", "t1")
