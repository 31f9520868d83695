import pickle
import shutil

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone
from sklearn.linear_model import Ridge
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.utils import estimator_checks

from segmic2t import BrainMeasures, BrainVolumes, make_segmic2t, segment
from segmic2t._estimators import head_transformer
from segmic2t._steps import cache


@pytest.mark.parametrize(
    "check",
    [
        "check_estimator_cloneable",
        "check_estimator_repr",
        "check_get_params_invariance",
        "check_set_params",
        "check_parameters_default_constructible",
        "check_no_attributes_set_in_init",
        "check_do_not_raise_errors_in_init_or_set_params",
        "check_mixin_order",
        "check_valid_tag_types",
    ],
)
@pytest.mark.parametrize("kind", [BrainMeasures, BrainVolumes])
def test_scikit_learns_checks_that_need_no_table(check, kind):
    getattr(estimator_checks, check)(kind.__name__, kind())


def test_two_denominators_in_one_table_are_named(head, template, result):
    model = BrainMeasures(["volumes"], relative=True).set_output(transform="pandas")
    stripped = template.slicer[:]  # Without the file name that another test may have given it.
    with pytest.warns(UserWarning, match=r"1 of 2 scans show no skull \(X\[1\]\)"):
        found = model.transform([head, stripped])
    expected = result.measure("volumes")
    assert list(found.total_ml) == pytest.approx([expected["total_ml"] / result.intracranial_ml, 1])
    for column in ("noise_percent", "intracranial_ml"):
        assert found[column][0] == expected[column]


@pytest.mark.parametrize(
    ("parameters", "message"),
    [({"measures": ["volume"]}, "one of 'volumes'"), ({"memory": ""}, "an empty string")],
)
def test_a_mistyped_parameter_is_refused(parameters, message):
    with pytest.raises(ValueError, match=message):
        BrainMeasures(**{"measures": "volumes"} | parameters).fit(["head.nii"])


def test_a_transformer_that_another_release_saved_warns_when_loaded(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr("segmic2t._estimators.head_transformer.__version__", "0.4.0")
        stored = pickle.dumps(BrainMeasures(["structures"]))
    with pytest.warns(UserWarning, match="saved by another release"):
        assert pickle.loads(stored).measures == ["structures"]


def test_a_row_holds_what_segment_gives(head, result):
    model = pickle.loads(pickle.dumps(BrainVolumes(relative=True).set_output(transform="pandas")))
    found = clone(model).fit_transform(pd.Series([head], ["one"], object))
    tissues = {f"{name}_ml": ml for name, ml in result.volumes_ml.items()}
    expected = (
        result.structures_ml
        | tissues
        | {"lesions_ml": result.lesions_ml, "total_ml": sum(tissues.values())}
    )
    assert (list(found.columns), list(found.index)) == (list(expected), ["one"])
    assert dict(found.loc["one"] * result.intracranial_ml) == pytest.approx(expected)


def test_without_anatomy_there_are_only_the_tissues(slices):
    model = BrainVolumes(make_segmic2t(), relative=True)
    assert list(model.get_feature_names_out()) == ["CSF_ml", "GM_ml", "WM_ml", "total_ml"]
    volumes = np.array(list(segment(slices[0][1]).volumes_ml.values()))
    np.testing.assert_allclose(model.transform(slices[0])[1], np.r_[volumes / volumes.sum(), 1])


@pytest.fixture
def runs(monkeypatch):
    seen, run = [], head_transformer.run_pipeline
    monkeypatch.setattr(
        head_transformer, "run_pipeline", lambda *given: seen.append(1) or run(*given)
    )
    return seen


def test_a_search_segments_each_image_once(scans, runs, tmp_path):
    model = make_pipeline(BrainVolumes(make_segmic2t(), memory=tmp_path / "cache"), Ridge())
    grid = {"ridge__alpha": [1, 2], "brainvolumes__relative": [False, True]}
    GridSearchCV(model, grid, cv=3, scoring="neg_mean_absolute_error").fit(scans, [1, 2, 3])
    assert len(runs) == 3


def test_the_cache_knows_content_parameters_and_version(scans, runs, tmp_path, monkeypatch):
    model = BrainVolumes(make_segmic2t(), memory=tmp_path / "cache")
    first, second = model.transform(scans[:2])
    shutil.copy(scans[1], scans[0])
    np.testing.assert_array_equal(model.transform(scans[:1])[0], second)
    assert (len(runs), np.array_equal(first, second)) == (2, False)
    model.set_params(estimator__correct__mu=0.1).transform(scans[:1])
    monkeypatch.setattr(cache, "__version__", "99")
    model.transform(scans[:1])
    assert len(runs) == 4


def test_warnings_come_from_the_cache_too_and_a_cut_structure_is_nan(head, tmp_path):
    model = BrainVolumes(memory=tmp_path / "cache").set_output(transform="pandas")
    for name in ("a.nii", "b.nii"):
        nib.save(head.slicer[::2, ::2, 22::2], tmp_path / name)
        with pytest.warns(UserWarning, match=f"{name} is cut at the bottom"):
            row = model.transform([tmp_path / name]).iloc[0]
        assert (np.isnan(row["Left-Cerebellum-Cortex"]), row["Left-Thalamus"] > 4) == (True, True)


def test_what_fails_is_named(scans):
    scans[1].write_text("corrupt")
    with pytest.raises(ValueError, match=r"s1_T1w\.nii\.gz cannot be read"):
        BrainVolumes(make_segmic2t()).transform(scans)
    with pytest.raises(ValueError, match=r"s0_T1w\.nii\.gz is a slice"):
        BrainVolumes().transform(scans)
    with pytest.raises(ValueError, match="must be a pipeline of segmic2t's steps"):
        BrainVolumes(Ridge()).fit(scans)


@pytest.mark.parametrize("read", [str, nib.load])
def test_workers_read_relative_paths_from_the_callers_folder(read, slices, save, monkeypatch):
    model = BrainVolumes(make_segmic2t(), n_jobs=2)
    for folder, images in (("first", slices[0][:2]), ("second", slices[0][2:])):
        paths = [save(f"{folder}/{number}.nii", image) for number, image in enumerate(images)]
        monkeypatch.chdir(paths[0].parent)
        found = model.transform([read(path.name) for path in paths])
        np.testing.assert_array_equal(found, BrainVolumes(make_segmic2t()).transform(paths))
