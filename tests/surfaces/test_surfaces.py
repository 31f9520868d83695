"""Surfaces as users get them: from Python, from the command and from the manual's examples."""

import json
import re
import sys
from dataclasses import replace
from pathlib import Path

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from nibabel.affines import apply_affine
from nilearn.datasets import load_fsaverage, load_fsaverage_data
from nilearn.glm.second_level import SecondLevelModel
from nilearn.maskers import SurfaceMasker
from nilearn.surface import PolyMesh
from sklearn.linear_model import Ridge
from sklearn.pipeline import make_pipeline

from segmic2t import BrainMeasures, SurfaceMaps, TemplateMaps, make_segmic2t, segment
from segmic2t._estimators import head_transformer
from segmic2t._io.gifti import shape_gifti, surface_gifti
from segmic2t._measures import default_measures, measures_named
from segmic2t._measures import surfaces as measure
from segmic2t._measures.parcels import parcel_labels
from segmic2t._numerics.surfaces.fsaverage import surface_image
from segmic2t._segmentation import as_segmentation
from tests.helpers import table
from tests.surfaces.meshes import assert_closed_sphere, enclosed_volume

SIDES = ("left", "right")


@pytest.fixture(scope="module")
def scan(data_folder):
    """A real head, stored left-handed and not in RAS order."""
    return data_folder / "surfer/head1.nii.gz"


@pytest.fixture(scope="module")
def fitted(scan):
    return segment(scan)


def both(image):
    return np.concatenate([image.data.parts[side] for side in SIDES])


def test_surfaces_are_opt_in():
    assert [one.name for one in measures_named("all") if one not in default_measures()] == [
        "surfaces"
    ]


def test_an_unsuitable_scan_has_a_reason(result, head):
    assert result.surfaces is None
    assert "1.5 mm or finer" in result.measure("surfaces").reasons["lh_precentral_area"]
    with pytest.raises(ValueError, match=r"has no surface map, because .* 1\.5 mm or finer"):
        SurfaceMaps().transform([head])


def test_without_nilearn_the_error_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "nilearn.datasets", None)
    for model in (SurfaceMaps(), BrainMeasures(["surfaces"])):
        with pytest.raises(ImportError, match=r"segmic2t\[surfaces\]"):
            model.fit(["scan.nii.gz"])


@pytest.mark.parametrize("wrong", [{"what": "volume"}, {"fwhm": -1}, {"fwhm": "10"}])
def test_a_wrong_parameter_is_named(wrong):
    with pytest.raises(ValueError, match=next(iter(wrong))):
        SurfaceMaps(**wrong).fit(["scan.nii.gz"])


def test_an_estimator_without_a_prior_is_named_as_the_cause(volume):
    with pytest.warns(UserWarning, match="no anatomical prior.*structures, parcels and thickness"):
        assert np.isnan(BrainMeasures(estimator=make_segmic2t()).transform([volume])).all()


def test_maps_have_names():
    names = [one.get_feature_names_out().tolist() for one in (TemplateMaps(), SurfaceMaps("area"))]
    assert names == [["GM_modulated"], ["area"]]


def test_gifti_has_the_metadata_that_viewers_read():
    faces = np.array([[0, 2, 1], [0, 1, 3], [0, 3, 2], [1, 2, 3]])
    content = surface_gifti(np.eye(4, 3, -1), faces, "right", "white").to_bytes()
    points, triangles = nib.GiftiImage.from_bytes(content).darrays
    assert dict(points.meta) == {
        "AnatomicalStructurePrimary": "CortexRight",
        "AnatomicalStructureSecondary": "GrayWhite",
        "GeometricType": "Anatomical",
    }
    assert (points.data.dtype, triangles.data.dtype) == (np.float32, np.int32)
    assert content.count(b"<DataSpace>") == 1 and triangles.meta["TopologicalType"] == "Closed"
    shape = nib.GiftiImage.from_bytes(shape_gifti(np.ones(4), "left", "area").to_bytes())
    assert shape.meta["AnatomicalStructurePrimary"] == "CortexLeft"
    assert shape.agg_data("NIFTI_INTENT_SHAPE").tolist() == [1] * 4


def test_the_meshes_are_spheres_on_the_white_border(fitted, scan):
    image = nib.load(scan.with_name("head1_structures.nii.gz"))
    labels, row = np.asarray(image.dataobj), fitted.measure("surfaces")
    assert row["white_self_intersections"] == row["pial_self_intersections"] == 0
    for side, numbers in zip(SIDES, ((2, 3), (41, 42)), strict=True):
        white, pial = (one.parts[side] for one in (fitted.surfaces.white, fitted.surfaces.pial))
        assert_closed_sphere(white.coordinates, white.faces)
        between = np.diff([enclosed_volume(one.coordinates, one.faces) for one in (white, pial)])
        assert between[0] == pytest.approx(np.sum(labels == numbers[1]), rel=0.12)
        voxels = np.rint(apply_affine(np.linalg.inv(image.affine), white.coordinates)).astype(int)
        assert np.isin(labels[tuple(voxels.T)], numbers).mean() > 0.93
    stats = scan.with_name("head1_lh.stats").read_text()
    theirs = float(re.search(r"White Surface Total Area, ([\d.]+)", stats)[1])
    assert row["lh_WhiteSurfArea_area"] == pytest.approx(theirs, rel=0.06)
    assert sum(list(row.values())[:31]) == pytest.approx(row["lh_WhiteSurfArea_area"])


def test_the_maps_resemble_fsaverages_own(fitted):
    surfaces, row = fitted.surfaces, fitted.measure("surfaces")
    cortex = both(surfaces.to_fsaverage()) > 0
    for what, fwhm in (("thickness", 10), ("curvature", 5)):
        pair = surfaces.to_fsaverage(what, fwhm), load_fsaverage_data(data_type=what)
        assert np.corrcoef([both(one)[cortex] for one in pair])[0, 1] > 0.45
    area = surfaces.to_fsaverage("area").data.parts["right"].sum()
    assert (both(surfaces.to_fsaverage("area"))[cortex] > 0).all()
    assert area == pytest.approx(row["rh_WhiteSurfArea_area"], rel=0.03)
    ours, theirs = (one.parts["left"] for one in (surfaces.white, load_fsaverage()["white_matter"]))
    design = np.c_[theirs.coordinates, np.ones(10_242)]
    assert np.linalg.lstsq(design, ours.coordinates[:10_242])[1].sum() / 10_242 < 7**2


def test_an_image_is_sampled_at_mid_cortex(fitted):
    affine = nib.affines.from_matvec(np.diag([-10, 10, 10]), [150, -150, -150])
    ramp = nib.Nifti1Image(np.float32(10 * np.indices((31,) * 3)[1] - 150), affine)
    surfaces = fitted.surfaces
    meshes = surfaces.white, surfaces.pial
    y = np.mean(
        [[one.parts[s].coordinates[:10_242, 1] for s in SIDES] for one in meshes], 0
    ).ravel()
    np.testing.assert_allclose(both(surfaces.to_fsaverage(ramp)), y, atol=1e-3)
    series = nib.Nifti1Image(np.stack([ramp.dataobj, -ramp.dataobj], axis=-1), affine)
    np.testing.assert_allclose(both(surfaces.to_fsaverage(series)), np.c_[y, -y], atol=1e-3)
    holes = np.float32(np.where(np.indices((150,) * 3).sum(axis=0) % 3, 7, np.nan))
    masked = nib.Nifti1Image(holes, affine @ np.diag([0.2, 0.2, 0.2, 1]))
    assert np.isclose(both(surfaces.to_fsaverage(masked)), 7, rtol=1e-3).mean() > 0.999
    with pytest.warns(UserWarning, match="does not cover"):
        half = both(surfaces.to_fsaverage(ramp.slicer[:, :16], fwhm=10))
    np.testing.assert_array_equal(np.isnan(half), y > 5)
    with pytest.raises(ValueError, match="does not overlap"):
        surfaces.to_fsaverage(ramp.slicer[:2])
    with pytest.raises(ValueError, match="'thickness', 'area', 'curvature', or an image"):
        surfaces.to_fsaverage("thicknes")


def variant(fitted, sides=None, **tissues):
    """Return the head with other findings, and with the surfaces that were already fitted."""
    result = fitted._open()
    own = measure.hemispheres(result)
    derived = {
        key: own | (sides or {}) if value is own else value
        for key, value in result.derived.items()
        if not re.search("row of|vertex_maps|_cut_", key)
    }
    return as_segmentation(
        replace(result, tissues=replace(result.tissues, **tissues), derived=derived)
    )


def test_a_cut_empties_only_the_parcels_that_it_reaches(fitted, scan, monkeypatch):
    result = fitted._open()
    section = parcel_labels(result) == 1024
    cut = variant(fitted, cut=("Left-Cerebral-Cortex",), section=section)
    with pytest.warns(UserWarning, match="does not show the whole cerebrum"):
        row, surfaces = cut.measure("surfaces"), cut.surfaces
    assert set(row.reasons) == {"lh_precentral_area", "lh_frontal_area", "lh_WhiteSurfArea_area"}
    assert row["lh_cuneus_area"] == fitted.measure("surfaces")["lh_cuneus_area"]
    missing = np.isnan(both(surfaces.to_fsaverage("area")))
    areas = both(fitted.surfaces.to_fsaverage("area"))
    expected = fitted.measure("surfaces")["lh_precentral_area"]
    assert areas[missing].sum() == pytest.approx(expected, rel=0.15)
    np.testing.assert_array_equal(np.isnan(both(surfaces.to_fsaverage(scan))), missing)
    monkeypatch.setattr(head_transformer, "run_pipeline", lambda *_: (None, cut._open()))
    with pytest.raises(ValueError, match="cuts the cerebrum"):
        SurfaceMaps().transform([scan])


def test_a_poor_fit_and_a_mass_in_the_cortex_warn(fitted):
    result = fitted._open()
    poor = replace(measure.hemispheres(result)["right"], border_missed=0.1)
    with pytest.warns(UserWarning, match="right white surface .* misses 10%"):
        variant(fitted, {"right": poor}).measure("surfaces")
    mass = parcel_labels(result) == 1024
    with pytest.warns(UserWarning, match=f"About {mass.sum() / 1000:.0f} mL of abnormal tissue"):
        row = variant(fitted, lesions=mass).measure("surfaces")
    assert "lh_precentral_area" in row.doubts and "rh_precentral_area" not in row.doubts


@pytest.mark.filterwarnings("ignore:.*mask")
def test_the_manual_goes_from_scans_to_a_group_map(fitted, scan, cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("scans").mkdir()
    Path(path := "scans/sub-01_T1w.nii.gz").write_bytes(scan.read_bytes())
    sides = measure.hemispheres(fitted._open())
    monkeypatch.setattr(measure, "fit_side", lambda _, side: sides[side])  # Not a second fit.
    assert cli("segment", "scans", "--measures", "all", "-o", "out").status == 0
    for name in json.loads(Path("out/sub-01_T1w.json").read_text())["measures"]:
        (stored,) = table(Path(f"out/{name}.tsv"))
        for column, value in fitted.measure(name).items():
            assert value is None or float(stored[column]) == pytest.approx(value, abs=6e-4)
    stored = PolyMesh(left="out/sub-01_T1w_hemi-L_pial.surf.gii").parts["left"]
    np.testing.assert_array_equal(
        stored.coordinates, fitted.surfaces.pial.parts["left"].coordinates
    )

    # One fit stands in for the whole group, whose differences are added to the maps.
    runs = []
    monkeypatch.setattr("segmic2t.segment", lambda path: fitted)
    monkeypatch.setattr(
        head_transformer, "run_pipeline", lambda *_: (runs.append(1), fitted._open())
    )
    people = {"path": path, "group": ["control", "patient"] * 8, "age": range(30, 46)}
    pd.DataFrame(people).to_csv("people.csv")
    page = (Path(__file__).parents[2] / "docs/surfaces.md").read_text("utf-8")
    first, *rest = re.findall(r"```python\n(.*?)```", page.replace("5000", "200"), re.DOTALL)
    exec(first, names := {})
    assert (
        len(runs) == 1 and SurfaceMaps("area", memory="cache").transform([path]) and len(runs) == 1
    )
    thickness, rng = both(names["maps"][0]), np.random.default_rng(0)
    patch = np.arange(20_484) == thickness.argmax()
    noisy = [
        thickness + rng.normal(0, 0.05, 20_484) * (thickness > 0) - n % 2 * patch for n in range(16)
    ]
    names["maps"] = [
        surface_image(dict(zip(SIDES, np.split(one, 2), strict=True))) for one in noisy
    ]
    for block in rest:
        exec(block, names)
    assert np.flatnonzero(both(names["corrected"])).tolist() == [thickness.argmax()]
    np.testing.assert_array_equal(both(names["thickness"]), both(fitted.surfaces.to_fsaverage()))

    design = pd.DataFrame({"patient": names["patient"], "mean": 1})
    model = SecondLevelModel(names["masker"]).fit(names["maps"], design_matrix=design)
    assert both(model.compute_contrast("patient")).argmin() == thickness.argmax()
    pipeline = make_pipeline(SurfaceMaps(memory="cache"), SurfaceMasker(standardize=None), Ridge())
    assert pipeline.fit([path, path], [30, 50]).predict([path]) == pytest.approx([40])
