"""Quick versions of the anatomical preset's targets. These skip without the reference data."""

import nibabel as nib
import numpy as np
import pytest
from scipy import ndimage

from benchmarks.common import cases
from benchmarks.common.heads import CHANGES, averaged
from benchmarks.common.real_scans import STRUCTURES, RealScan, dice, real_scans, voxels
from benchmarks.common.segmentations import segmented
from benchmarks.measures import cortex, morphometry, sensitivity
from benchmarks.steps import anatomy, patients
from segmic2t import BrainExtractor, segment, segment_visits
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
    least |= {"hippocampus": 0.8, "putamen": 0.84, "thalamus": 0.86, "amygdala": 0.67}
    assert {key: found[key].mean() for key in least if found[key].mean() < least[key]} == {}
    for volumes in (found["GM mL"], found["WM mL"]):  # The first and the last are one person.
        assert volumes[0] == pytest.approx(volumes[-1], rel=0.025)


def test_whole_heads():
    found = scores("ixi", np.s_[::3])
    assert found["GM"].mean() >= 0.87
    assert found["WM"].mean() >= 0.87
    assert found["kept"].min() >= 0.984
    assert found["spill"].max() <= 5


def test_a_simulated_loss_of_cortex_is_found():
    one = sensitivity.labelled(real_scans("surfer")[1])
    thinner, ml = sensitivity.CHANGES["cortex, outer voxels"][2](one)
    before, after = (segment(head).volumes_ml for head in (one.head, thinner))
    assert 0.8 < (before["GM"] - after["GM"]) / ml < 1.35
    assert abs(after["WM"] - before["WM"]) / ml < 0.2


def test_a_shrunken_hippocampus_is_found():
    head, labels = morphometry.near_brain(real_scans("surfer")[1])
    smaller, truth = morphometry.shrunk(head, labels, morphometry.HIPPOCAMPI, 0.1)
    before, after = (morphometry.both_sides(segment(one), "Hippocampus") for one in (head, smaller))
    assert 0.75 < (after / before - 1) / truth < 1.2


def test_parcels_and_thickness_agree_with_freesurfers():
    result = segmented("surfer/head1")
    ours, theirs = voxels(result.parcels), voxels(cases.path_of("surfer/head1_parcels"))
    both = (ours > 1000) & (theirs > 1000)
    assert np.mean(ours[both] == theirs[both]) > 0.83
    parcels, mean = cortex.surfer_thickness()
    assert cortex.mean_thickness(result) == pytest.approx(mean, abs=0.12)
    assert np.corrcoef(list(result.measure("thickness").values())[:62], parcels)[0, 1] > 0.9


def test_the_oldest_brain_has_a_thin_cortex_despite_its_uneven_white_matter():
    young, old = (cortex.mean_thickness(segment(cases.path_of(f"oasis/{n}"))) for n in (1003, 1128))
    assert old < young - 0.2


def test_larger_voxels_keep_the_volumes():
    before = anatomy.four_volumes(segmented("surfer/head1"))
    after = anatomy.four_volumes(segment(averaged(nib.load(cases.path_of("surfer/head1")), 2)))
    assert after == pytest.approx(before, rel=0.05)


def test_even_white_matter_keeps_the_deep_nuclei():
    assert anatomy.scores_of(real_scans("surfer")[2])["deep nuclei called GM"] > 0.85


# Noise of 15 % also passes both limits of the motion check, here as in `segment`.
@pytest.mark.filterwarnings("ignore:.* as from motion")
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
    assert dice(plain, dark) > 0.94


@pytest.mark.filterwarnings("ignore:(In .* about|.* is cut at)")
def test_t2_and_flair_agree_with_t1():
    t1, *others = anatomy.by_contrast("clinical/patient01_visit2")
    for other in others:
        assert anatomy.four_volumes(other)[:2] == pytest.approx(
            anatomy.four_volumes(t1)[:2], rel=0.1
        )
        assert other.intracranial_ml == pytest.approx(t1.intracranial_ml, rel=0.04)


@pytest.mark.parametrize(
    ("stem", "contrasts", "least"),
    [
        ("patients/tumour_c", ["_flair"], 0.8),
        ("patients/tumour_a", ["_t1", "_flair"], 0.75),
        ("ms/patient26", ["_flair"], 0.7),
    ],
)
def test_a_patients_lesions_are_found_and_warned_of(stem, contrasts, least):
    found = patients.found_in(stem, *contrasts)
    assert (found.contrast, "abnormal_tissue" in found.codes) == (contrasts[0][1:], True)
    assert found.dice > least
    assert found.kept > 0.98


@pytest.mark.parametrize(
    ("name", "code"),
    [
        ("hard/vertex_cut", "brain_cut"),
        ("hard/defaced_too_far", "brain_cut"),
        ("poses/side_cut", "brain_cut"),
        ("hard/no_contrast", "no_tissue_contrast"),
        ("hard/saturated", "clipped"),
        ("hard/ct", "scan_is_ct"),
        ("hard/subdural", "collection"),
        ("hard/braces", "signal_void"),
        ("hard/motion", "motion"),
    ],
)
def test_a_faulty_scan_gets_its_warning(name, code, hard_folder):
    assert code in patients.flagged(cases.path_of(name))[1]


def test_gadolinium_is_named_in_the_one_of_a_patients_two_scans_that_has_it():
    plain, enhanced = (patients.flagged(cases.path_of(f"ms/patient07_{c}")) for c in ("t1", "t1gd"))
    assert (plain[1], enhanced[1]) == ([], ["enhanced_vessels"])


def test_no_change_is_given_between_visits_with_and_without_gadolinium():
    with pytest.warns(UserWarning) as caught:
        _, later = segment_visits([cases.path_of(f"ms/patient07_{c}") for c in ("t1", "t1gd")])
    assert any("only one has bright vessels" in str(warning.message) for warning in caught)
    assert "ventricles_ml" in later.measure("volumes").incomparable


def test_a_shaved_mask_is_named_even_if_the_cortex_is_thick():
    image = nib.load(cases.path_of("oasis/1012"))
    solid = ndimage.binary_closing(RealScan(cases.path_of("oasis/1012")).truth > 1, iterations=4)
    mask = ndimage.distance_transform_edt(ndimage.binary_fill_holes(solid)) > 2
    with pytest.warns(UserWarning, match="cuts into the cortex over much of"):
        segment(nib.Nifti1Image(voxels(image) * mask, image.affine))


def test_a_stripped_scan_that_loses_a_tenth_of_its_cortex_is_named():
    image = nib.load(cases.path_of("oasis/1006"))
    depth = ndimage.distance_transform_edt(ndimage.binary_fill_holes(voxels(image) > 0))
    with pytest.warns(UserWarning, match="cuts into the cortex over much of"):
        segment(nib.Nifti1Image(voxels(image) * (depth > 2), image.affine))


def test_a_stripping_that_keeps_only_grey_and_white_matter_is_named():
    image = nib.load(path := cases.path_of("oasis/1116"))
    tissue = voxels(segmented(path).labels) > 1
    with pytest.warns(UserWarning, match="leaves out the CSF"):
        segment(nib.Nifti1Image(voxels(image) * tissue, image.affine))


def test_the_surface_of_a_pd_scan_is_no_exposed_white_matter():
    assert segment(cases.path_of("scans/chris_pd")).warnings == ()


def test_a_real_nrrd_file_gives_what_its_nifti_copy_gives():
    path = cases.path_of("patients/gadolinium_head")
    nifti, nrrd = (patients.flagged(p)[0] for p in (path, path.with_name("gadolinium_head.nrrd")))
    assert nifti.contrast == "t1"
    assert nrrd.structures_ml == pytest.approx(nifti.structures_ml, rel=0.01, abs=0.01)


def test_brainweb():
    (brain,) = BrainExtractor().transform([cases.brainweb_head(3, 20)])
    assert dice(voxels(brain) != 0, cases.brainweb_brain()) >= 0.96
    case = cases.brainweb_volume(9, 40)
    assert case.dice(segment(case.as_nifti()).labels.dataobj).mean() >= 0.93


@pytest.mark.parametrize(("change", "number"), [("defaced", 132), ("tilted by 25 degrees", 239)])
def test_a_changed_head_keeps_its_volumes(change, number):
    path = cases.path_of(f"ixi/IXI{number}")
    results = segmented(path), segment(CHANGES[change](nib.load(path)))
    before, after = (list(result.volumes_ml.values()) for result in results)
    assert after[1:] == pytest.approx(before[1:], rel=0.03)


@pytest.mark.parametrize("name", ["bet.nii.gz", "average_template_brain.mgz"])
def test_unlabelled_brains_raise_no_warning(name, data_folder):
    result = segment(data_folder / "scans" / name)
    assert (result.preset, result.contrast) == ("anatomical", "t1")
