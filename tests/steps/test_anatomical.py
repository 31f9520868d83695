"""The anatomical preset, on the ICBM152 template under a generated skull and scalp."""

import nibabel as nib
import numpy as np
import pytest
from scipy import ndimage
from sklearn.cluster import KMeans
from sklearn.linear_model import RidgeClassifier
from sklearn.model_selection import GridSearchCV
from threadpoolctl import threadpool_limits

from benchmarks.common.heads import CHANGES
from benchmarks.common.real_scans import dice
from segmic2t import BrainExtractor, SegMIC2TSegmenter, make_segmic2t, segment
from segmic2t.metrics import dice_scorer
from tests.helpers import assert_same_labels, like, voxels


def test_a_head_gives_the_templates_tissues(result, truth):
    labels = voxels(result.labels)
    assert (result.preset, result.contrast) == ("anatomical", "t1")
    assert voxels(result.mask)[truth > 1].mean() > 0.99
    assert min(dice(labels == tissue, truth == tissue) for tissue in (2, 3)) > 0.85


def test_regions_divide_the_tissues(result):
    labels, regions = voxels(result.labels), voxels(result.regions)
    pairs = set(map(tuple, np.unique([regions.ravel(), labels.ravel()], axis=1).T.tolist()))
    assert pairs <= {(0, 0), (1, 1), (2, 1), (3, 2), (4, 2), (5, 3), (6, 2), (6, 3), (7, 2), (7, 3)}
    assert sum(result.regions_ml.values()) == pytest.approx(sum(result.volumes_ml.values()), 1e-5)
    # The template's sulci are blurred, so much of their CSF lies in voxels of cortex.
    sulci, *others = np.array(list(result.regions_ml.values())) / np.bincount(regions.ravel())[1:]
    assert 1 < sulci / 0.008 < 1.35
    assert others == pytest.approx([0.008] * 6, 0.2)
    # Landmarks, in the template's millimetres.
    for region, point in {
        2: (-8, 4, 20),
        4: (12, -18, 6),
        5: (26, -10, 34),
        6: (30, -66, -36),
        7: (0, -26, -32),
    }.items():
        index = nib.affines.apply_affine(np.linalg.inv(result.regions.affine), point)
        assert regions[tuple(np.rint(index).astype(int))] == region
    fractions = voxels(result.fractions)
    np.testing.assert_allclose(fractions.sum(axis=-1), voxels(result.mask), atol=1e-5)
    assert_same_labels((fractions.argmax(axis=-1) + 1) * (labels > 0), labels)


def test_the_pipeline_the_function_and_the_command_agree(result, head, cli, tmp_path):
    nib.save(like(head, voxels(head)), tmp_path / "head.nii")
    (predicted,) = make_segmic2t("anatomical").predict([tmp_path / "head.nii"])
    np.testing.assert_array_equal(voxels(predicted), voxels(result.labels))
    assert cli("segment", tmp_path / "head.nii", "-o", tmp_path).err == ""
    for name, image in {
        "dseg": result.labels,
        "desc-brain_mask": result.mask,
        "seg-regions_dseg": result.regions,
    }.items():
        np.testing.assert_array_equal(
            voxels(nib.load(tmp_path / f"head_{name}.nii.gz")), voxels(image)
        )
    assert "4\tdeep nuclei" in (tmp_path / "head_seg-regions_dseg.tsv").read_text()


def test_threads_change_nothing(result, head, monkeypatch):
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)
    for count in (1, 2):
        with threadpool_limits(count):
            np.testing.assert_array_equal(voxels(segment(head).fractions), voxels(result.fractions))


@pytest.mark.parametrize("change", ["another axis order", "scaled", "padded", "shaded by 35 %"])
def test_volumes_do_not_depend_on_how_a_head_is_stored(change, head, result):
    found, tolerance = segment(CHANGES[change](head)).volumes_ml, 0.03 if "%" in change else 0.005
    assert found == pytest.approx(result.volumes_ml, rel=tolerance)


@pytest.mark.parametrize("contrast", ["t2", "pd", "flair"])
def test_other_contrasts_are_named_and_labelled(contrast, simulate_contrast, truth):
    found = segment(simulate_contrast(contrast))
    assert found.contrast == contrast
    assert min(dice(voxels(found.labels) == k, truth == k) for k in (2, 3)) > 0.8


def test_a_contradicted_contrast_is_warned_of(template):
    with pytest.warns(UserWarning, match='stated to be "t2", but .* "t1"'):
        segment(template, contrast="t2")


def test_a_users_mask_is_obeyed(head, template):
    mask = ndimage.binary_erosion(voxels(template) > 0)
    found = segment(head, mask=mask)
    assert found.preset == "anatomical"
    np.testing.assert_array_equal(voxels(found.mask), mask)


def test_a_stripped_brain_loses_only_what_lies_far_from_it(template):
    values = voxels(template).copy()
    values[2:8, 2:8, -12:-6] = 0.8
    (brain,) = BrainExtractor().transform([like(template, values)])
    assert_same_labels(brain, voxels(template), 0.002)
    assert not voxels(brain)[2:8, 2:8, -12:-6].any()


def test_at_weight_0_the_image_alone_decides(template):
    values, darkest_white = voxels(template), []
    for weight in (0, 1):
        labels = voxels(SegMIC2TSegmenter(prior_weight=weight).predict([template])[0])
        darkest_white.append(values[labels == 3].min() - values[labels == 2].max())
    assert darkest_white[1] < -0.05 < 0 <= darkest_white[0]


@pytest.mark.long
def test_a_search_tunes_the_weight_on_heads_in_parallel(head, truth):
    grid = {"segment__prior_weight": [1, 30]}
    search = GridSearchCV(make_segmic2t("anatomical"), grid, scoring=dice_scorer, cv=2, n_jobs=2)
    search.set_params(refit=False).fit([head] * 2, [truth] * 2)
    default, heavy = search.cv_results_["mean_test_score"]
    assert default == pytest.approx(make_segmic2t("anatomical").score([head], [truth]))
    assert abs(heavy - default) > 0.005


@pytest.mark.filterwarnings("ignore:.*(where a human brain has|is cut at|cuts into the cortex)")
@pytest.mark.long
def test_a_classifier_gets_the_prior(template, result):
    # Only anatomy tells these three apart.
    regions = voxels(result.regions) * (voxels(template) > 0)
    protocol = np.select([regions == 4, regions == 6, regions > 0], [1, 2, 3], 0)
    scores = [
        SegMIC2TSegmenter(prior_weight=weight, estimator=RidgeClassifier(solver="lsqr"))
        .fit([template], [protocol])
        .score([template], [protocol])
        for weight in (None, 1)
    ]
    assert scores[1] > max(0.85, scores[0] + 0.1)


def test_a_clusterer_gets_the_contrast(shares, template, truth):
    inverted = like(template, (3 - 1.55 * shares[0] - 2 * shares[1]) * (truth > 0))
    model = SegMIC2TSegmenter(prior_weight=1, contrast="auto", estimator=KMeans(3))
    assert np.median(voxels(model.predict([inverted])[0])[truth == 3]) == 3


def bottle(template):
    x, y, z = np.indices(template.shape) - np.reshape(template.shape, (3, 1, 1, 1)) / 2
    body = (np.hypot(x, z) < 30) & (np.abs(y) < 42)
    return like(template, np.abs(body + np.random.default_rng(0).normal(0, 0.03, body.shape)))


NO_BRAINS = {
    "a bottle": (bottle, "it has only"),
    "a mouse's voxels": (
        lambda t: nib.Nifti1Image(voxels(t), np.diag([0.2, 0.2, 0.2, 1])),
        "it spans",
    ),
    "a macaque's size": (
        lambda t: nib.Nifti1Image(voxels(t), np.diag([0.9, 0.9, 0.9, 1])),
        "it spans",
    ),
    "y and z swapped": (
        lambda t: like(t, voxels(t).swapaxes(1, 2)),
        "does not lie the way that the header says",
    ),
    "x and z swapped": (
        lambda t: like(t, voxels(t).T),
        "does not lie the way that the header says",
    ),
    "upside down": (
        lambda t: like(t, voxels(t)[:, :, ::-1]),
        "does not lie the way that the header says",
    ),
    "back to front": (
        lambda t: like(t, voxels(t)[:, ::-1]),
        "does not lie the way that the header says",
    ),
}


@pytest.mark.parametrize("kind", NO_BRAINS)
def test_what_is_no_upright_human_brain_is_never_silent(kind, template):
    make, reason = NO_BRAINS[kind]
    message = f"No human brain was found in the image: .*{reason}"
    with pytest.raises(ValueError, match=message):
        segment(make(template), preset="anatomical")
    with pytest.warns(UserWarning) as caught:
        found = segment(make(template))
    assert "No human brain" in str(caught[0].message)
    assert (found.preset, found.regions, found.regions_ml) == ("adaptive", None, None)


def test_arrays_slices_and_slabs_fall_back_in_silence(template):
    for image, reason in (
        (voxels(template), "is an array"),
        (template.slicer[:, :, 45:46], "slice or a thin slab"),
        (template.slicer[:, :, 40:55], "slice or a thin slab"),
    ):
        assert segment(image).preset == "adaptive"
        with pytest.raises(ValueError, match=reason):
            segment(image, preset="anatomical")


def test_a_volume_with_no_orientation_falls_back_with_a_warning(template):
    image = nib.Nifti1Image(voxels(template), None)
    image.header.set_zooms((2, 2, 2))
    with pytest.warns(UserWarning, match="has no orientation"):
        assert segment(image).preset == "adaptive"


def test_a_scan_without_the_cerebellum_is_still_a_brain(head):
    with pytest.warns(UserWarning, match="cut at the bottom"):
        found = segment(head.slicer[:, :, 34:])
    assert found.preset == "anatomical"
    assert found.regions_ml["cerebellum"] < 20


def test_the_generated_heads_numbers_are_pinned(result):
    """These move with the weights or the constants. Update them only for an intended change."""
    names = "Cerebral-Cortex", "Hippocampus", "Amygdala", "Thalamus", "Lateral-Ventricle"
    found = [*result.volumes_ml.values(), *(result.structures_ml[f"Left-{n}"] for n in names)]
    assert found == pytest.approx([306.6, 981.2, 688.6, 383.0, 5.41, 1.9, 11.28, 9.859], rel=0.003)
