"""One person's visits, segmented together."""

import lzma
import pickle
from pathlib import Path

import nibabel as nib
import numpy as np
import pytest
from scipy import ndimage

from benchmarks.common.heads import averaged, rescan
from benchmarks.visits.cases import Anatomy, atrophied, four_volumes, rescaled
from segmic2t import Visit, segment_visits
from segmic2t._cli.main import main
from segmic2t._steps import pipeline
from segmic2t._types.packed import Packed
from tests.helpers import like, table, validator_errors, voxels


@pytest.fixture(scope="module", autouse=True)
def segment_each_scan_once():
    """Reuse the single-scan stage, which takes half of the time, for a scan in the same place."""
    run, known = pipeline.run_pipeline, {}

    def cached(load, presets, keep_heads=False):
        image, *name = getattr(load, "args", [None])
        if not (keep_heads and isinstance(image, nib.Nifti1Image)):
            return run(load, presets, keep_heads)
        if (key := (image, *name)) not in known:
            known[key] = Packed(run(load, presets, keep_heads))
        return known[key].open()

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(pipeline, "run_pipeline", cached)
        yield


@pytest.fixture(scope="module")
def course(head, result):
    """A head, its rescan, and a rescan after atrophy, with the true change and the results."""
    fractions = np.moveaxis(voxels(result.fractions), -1, 0)
    later, true = atrophied(Anatomy(head, fractions, voxels(result.structures)), amount=2)
    scans = [rescan(head, 0), rescan(head, 1), rescan(later, 2)]
    return scans, true, segment_visits(scans)


def test_a_rescan_shows_no_change_and_atrophy_shows(course):
    scans, true, results = course
    first, same, later = map(four_volumes, results)
    assert same == pytest.approx(first, rel=0.01)
    assert same[0] == pytest.approx(first[0], rel=0.003)
    assert (later / first - 1)[:2] == pytest.approx(true[:2], rel=0.25)
    for scan, found in zip(scans, results, strict=True):
        assert (found.labels.shape, found.labels.affine.tolist()) == (
            scan.shape,
            scan.affine.tolist(),
        )


def test_the_volumes_add_up_and_the_skull_has_one(course):
    for found in course[2]:
        volumes, structures = found.measure("volumes"), found.measure("structures")
        assert volumes["GM_ml"] == found.volumes_ml["GM"]
        assert structures["Left-Hippocampus"] == found.structures_ml["Left-Hippocampus"]
        for parts in (found.regions_ml, found.structures_ml):
            assert sum(parts.values()) == pytest.approx(volumes["total_ml"])
        assert found.intracranial_ml == course[2][0].intracranial_ml >= volumes["total_ml"]
    parcels = list(found.measure("parcels").values())
    assert sum(parcels[:31]) == pytest.approx(found.structures_ml["Left-Cerebral-Cortex"])


def test_the_log_jacobian_shows_where_the_brain_changed(course):
    _, true, (first, same, later) = course
    ventricles = ndimage.binary_erosion(voxels(later.regions) == 2)
    assert first.log_jacobian is None
    assert voxels(later.log_jacobian)[ventricles].mean() == pytest.approx(true[1], rel=0.35)
    assert np.abs(voxels(same.log_jacobian)).mean() < 0.01


@pytest.mark.long
def test_the_skull_corrects_a_drift_of_scale(course, template):
    scans = course[0]
    before, after = segment_visits([scans[0], rescaled(scans[1], 1.015)])
    same = four_volumes(course[2][1]) / four_volumes(course[2][0])
    assert (four_volumes(after) / four_volumes(before))[0] == pytest.approx(same[0], abs=0.002)
    assert not after.measure("volumes").change_notes
    before, after = segment_visits([template, rescaled(template, 1.015)])
    assert (four_volumes(after) / four_volumes(before))[0] == pytest.approx(
        1.015, rel=0, abs=0.0015
    )
    assert after.measure("volumes").change_notes["brain_ml"].code == "drift_not_corrected"


@pytest.mark.long
def test_order_has_no_effect(course):
    scans, _, results = course
    again = segment_visits([scans[2], scans[1], Visit(scans[0])])
    assert [found.structures_ml for found in again] == [results[n].structures_ml for n in (2, 1, 0)]
    assert again[0].measure("parcels") == results[2].measure("parcels")


def test_the_images_can_be_read_saved_and_pickled(course, tmp_path):
    found = pickle.loads(pickle.dumps(course[2][0]))
    found.fractions.to_filename(tmp_path / "fractions.nii.gz")
    fractions = nib.load(tmp_path / "fractions.nii.gz").get_fdata()
    assert fractions[..., 1].sum() * 0.008 == pytest.approx(found.volumes_ml["GM"], rel=0.03)
    np.testing.assert_allclose(fractions.sum(axis=-1), found.mask.get_fdata(), atol=1e-5)
    np.testing.assert_array_equal(found.labels.slicer[40:50].dataobj, voxels(found.labels)[40:50])


def test_visits_that_0_4_0_pickled_keep_their_volumes_and_find_their_new_lesion():
    """They are the template at 6 mm, pickled after use. Large arrays that no test reads are cut."""
    path = Path(__file__).parents[1] / "release_0_4_0/visits.pickle.xz"
    stored = pickle.loads(lzma.decompress(path.read_bytes()))
    for found, rows in zip(stored["visits"], stored["rows"], strict=True):
        for name, row in rows.items():
            assert {column: found.measure(name)[column] for column in row} == pytest.approx(row)
    before, after = stored["visits"]
    assert sorted(one["change"] for one in after.lesion_table) == ["new", "same"]
    new = voxels(after.lesions) > voxels(before.lesions)
    np.testing.assert_array_equal(voxels(after.new_lesions), new)
    assert after.log_jacobian is None


@pytest.mark.long
def test_the_same_scan_twice_shows_no_change(head, result):
    first, second = segment_visits([head, head])
    assert first.structures_ml == pytest.approx(second.structures_ml, rel=1e-4)
    assert first.structures_ml == pytest.approx(result.structures_ml, rel=1e-4)


@pytest.mark.long
def test_another_protocol_is_warned_of(head, simulate_contrast):
    stretched = nib.Nifti1Image(voxels(head), head.affine @ np.diag([1, 1, 1.05, 1]))
    blurred = like(head, ndimage.gaussian_filter1d(voxels(head), 1.0, axis=2))
    with pytest.warns(UserWarning) as caught:
        results = segment_visits(
            [head, simulate_contrast("t2"), averaged(head, (1, 1, 2)), stretched, blurred]
        )
    texts = " ".join(str(warning.message) for warning in caught)
    for number, difference in enumerate(("contrast (T2", "voxel size", "the size", "blur"), 1):
        assert f"visits[{number}] differs from visits[0] in {difference}" in texts
    assert "different people" not in texts
    t2, thick = (one.measure("volumes").incomparable for one in results[1:3])
    assert ("ventricles_ml" in t2, "ventricles_ml" in thick, "GM_ml" in thick) == (
        True,
        False,
        True,
    )


@pytest.mark.long
def test_another_level_of_grey_matter_is_warned_of(course):
    first, second, _ = course[0]
    values, labels = voxels(second), voxels(course[2][1].labels)
    fluid, grey, white = (np.median(values[labels == label]) for label in (1, 2, 3))
    darker = values - np.interp(values, [fluid, grey, white], [0, 0.12 * (white - fluid), 0])
    with pytest.warns(UserWarning, match="of the way from CSF to WM"):
        _, after = segment_visits([first, like(second, darker)])
    assert "GM_ml" in after.measure("volumes").incomparable


@pytest.mark.long
def test_a_resection_is_measured_and_leaves_the_earlier_visit_alone(head, result, ball):
    cavity = ball((-40, -10, -22), 18) & (voxels(result.labels) > 0)
    fluid = np.median(voxels(head)[voxels(result.regions) == 2])
    with pytest.warns(UserWarning) as caught:
        before, after = segment_visits([head, like(head, np.where(cavity, fluid, voxels(head)))])
    assert any("a compact region of tissue" in str(one.message) for one in caught)
    lost = 0.008 * np.count_nonzero(voxels(result.labels)[cavity] > 1)
    assert (four_volumes(before) - four_volumes(after))[0] == pytest.approx(lost, rel=0.3)
    assert before.structures_ml == pytest.approx(result.structures_ml, rel=0.1)
    assert after.measure("parcels").change_notes["ctx-lh-temporal"].code == "tissue_replaced"


def test_bad_visits_are_refused_by_name(head, other_head, volume):
    with pytest.raises(ValueError, match=r"visits\[.\] does not fit on .* different people"):
        segment_visits([head, other_head])
    for count in (1, 31):
        with pytest.raises(ValueError, match=f"2 to 30 visits of one person; got {count}"):
            segment_visits(["absent.nii"] * count)
    with pytest.warns(UserWarning, match="segmented apart"):
        assert [found.preset for found in segment_visits([volume, volume])] == ["adaptive"] * 2


def save_session(raw, person, session, **images):
    anat = raw / f"sub-{person}/ses-{session}/anat"
    anat.mkdir(parents=True, exist_ok=True)
    for suffix, image in images.items():
        small = averaged(image, 2)
        small.header.set_xyzt_units("mm", "sec")
        nib.save(small, anat / f"sub-{person}_ses-{session}_{suffix}.nii.gz")


@pytest.fixture(scope="module")
def study(course, simulate_contrast, tmp_path_factory):
    raw, out = (tmp_path_factory.mktemp(name) for name in ("raw", "derived"))
    (raw / "dataset_description.json").write_text('{"Name": "raw", "BIDSVersion": "1.10.0"}')
    save_session(raw, "a", "pre", T1w=course[0][0], FLAIR=simulate_contrast("flair"))
    save_session(raw, "a", "post", T1w=course[0][2], FLAIR=simulate_contrast("flair", seed=1))
    save_session(raw, "b", "pre", T1w=course[0][1])
    times = "session_id\tacq_time\nses-pre\t2011-03-17T10:00:00\nses-post\t2013-03-17T10:00:00\n"
    (raw / "sub-a/sub-a_sessions.tsv").write_text(times)
    for flags in (["participant", "--longitudinal", "--with", "FLAIR"], ["group"]):
        assert main(["bids", str(raw), str(out), *flags]) == 0
    return raw, out


@pytest.mark.long
def test_a_bids_study_has_changes_per_year_and_no_date(study, tmp_path):
    _, out = study
    rows = {row["name"]: row for row in table(out / "volumes.tsv")}
    assert [(row["joint"], "FLAIR" in row["images"]) for row in rows.values()] == [
        ("yes", True)
    ] * 2 + [("no", False)]
    changes = {row["measure"]: row for row in table(out / "changes.tsv")}
    grey, before, after = (
        changes["GM_ml"],
        *(float(rows[f"sub-a_ses-{s}_T1w"]["GM_ml"]) for s in ("pre", "post")),
    )
    assert (grey["name"], grey["years"]) == ("sub-a_ses-post_T1w", "2.001")
    assert changes["ctx-lh-precentral"]["unit"] == "mL"
    assert (grey["noise"], "no limit of noise" in grey["note"]) == ("n/a", True)
    assert len(list(out.rglob("*ses-post*desc-logjacobian_T1w.nii.gz"))) == 2
    assert float(grey["change_ml"]) == pytest.approx(after - before, abs=0.002)
    assert float(grey["change_percent_per_year"]) == pytest.approx(
        50 * (after / before - 1), abs=0.005
    )
    texts = (
        path.read_text() for path in out.rglob("*") if path.suffix in (".json", ".tsv", ".html")
    )
    assert not any("-03-17" in text for text in texts)
    assert validator_errors(out, tmp_path) == []
