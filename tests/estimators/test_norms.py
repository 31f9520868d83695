"""`Norms` against cohorts whose true z-scores are known, and against two real ones."""

import json
import pickle
import subprocess
import sys
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sklearn.impute import SimpleImputer
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import cross_val_predict, cross_validate
from sklearn.pipeline import make_pipeline
from sklearn.utils import estimator_checks

from benchmarks.study.norms import cohort, held_out
from segmic2t import Norms
from segmic2t._numerics.norms.regression import yeo_johnson

MEASURES = ["hippocampus", "ventricle", "asymmetry"]
SITES = {"A": (0, 1), "B": (1, 1.3), "C": (-2, 0.8)}  # The offset, and the factor on the SD.


def people(n, seed=0, sites="AB"):
    """Return a cohort, and its true z-scores."""
    random = np.random.default_rng(seed)
    age, male, z = random.uniform(20, 80, n), random.integers(2, size=n), random.normal(size=(n, 3))
    site, head = random.choice(list(sites), n), random.normal(1400 + 150 * male, 110)
    offset, factor = np.array([SITES[one] for one in site]).T
    noise = z.T * factor + offset
    table = {
        "age": age,
        "sex": np.where(male, "M", "F"),
        "site": site,
        "head": head,
        "hippocampus": 2 + head / 750 - ((age - 35) / 45) ** 2 + 0.1 * male + 0.25 * noise[0],
        "ventricle": head / 300 * np.exp(age / 50 + 0.4 * noise[1]),
        "asymmetry": offset + z[:, 2] * factor * np.exp(age / 80 - 0.6),
        "remark": "text",
    }
    return pd.DataFrame(table), z


def make(**options):
    return Norms(sex="sex", site="site", head_size="head", **options)


@pytest.fixture(scope="module")
def norms():
    return make().fit(people(2000)[0])


def test_z_scores_are_the_true_ones(norms):
    table, truth = people(1000, 1)
    assert np.sqrt(np.mean((norms.transform(table) - truth) ** 2, axis=0)).max() < 0.13
    assert list(norms.get_feature_names_out()) == MEASURES


@pytest.mark.parametrize("power", [0, 0.5, 1, 2])
def test_the_power_is_scipy_s(power):
    values = np.linspace(-5, 40, 46)
    np.testing.assert_allclose(yeo_johnson(values, power), stats.yeojohnson(values, power))


def test_a_measure_s_unit_does_not_matter_and_extremes_stay_finite(norms):
    table = people(2000)[0]
    scaled = table.assign(ventricle=table.ventricle * 1000, head=table["head"] * 1000)
    np.testing.assert_allclose(make().fit_transform(scaled), norms.transform(table), atol=1e-6)
    z = norms.transform(table[:2].assign(ventricle=[0, 900]))[:, 1]
    assert -20 < z[0] < -5 and 5 < z[1] < 20


def test_a_small_cohort_widens_the_spread():
    table = people(500, 99, "A")[0]
    table = table[table.age.between(28, 72)]
    z = [make().fit(people(20, seed, "A")[0]).transform(table) for seed in range(25)]
    assert 0.9 < np.std(z) < 1.1


def test_a_new_site_needs_adapt_which_changes_nothing_else(norms):
    (new, truth), old = people(520, 2, "C"), people(50, 3)[0]
    with pytest.raises(ValueError, match=r"site C.*adapt"):
        norms.transform(new)
    adapted = norms.adapt(new[:20])
    assert np.abs((adapted.transform(new[20:]) - truth[20:]).mean(axis=0)).max() < 0.45
    np.testing.assert_array_equal(adapted.transform(old), norms.transform(old))
    assert adapted.sites_ == norms.sites_ | {"C": 20} and "C" not in norms.sites_
    assert adapted.adapt(new[:30]).sites_["C"] == 30
    np.testing.assert_array_equal(
        pickle.loads(pickle.dumps(adapted)).transform(new), adapted.transform(new)
    )


def test_patients_never_change_the_fit_in_a_cross_validation():
    table, _ = people(120)
    y = np.where(np.arange(120) % 3, "control", "patient")
    ill = table.assign(hippocampus=table.hippocampus - (y == "patient"))
    wild = ill.copy()
    wild.loc[y == "patient", ["age", "ventricle", "site", "sex"]] = [500, -1, "Z", "?"]
    expected = make().fit(table[y == "control"]).transform(table)
    np.testing.assert_array_equal(make(control="control").fit(wild, y).transform(table), expected)
    model = make_pipeline(make(control="control"), LogisticRegression())
    assert cross_validate(model, ill, y, cv=3)["test_score"].mean() > 0.9


def test_who_cannot_be_scored_is_nan_with_one_warning(norms):
    table = people(6, 4)[0]
    table["age"] = [5, 110, np.nan, 50, 50, 82]
    table.loc[3, "head"], table.loc[4, "sex"] = 1.5e6, "other"
    with pytest.warns(UserWarning, match="5 of 6 people.*2 with an age outside") as caught:
        z = norms.transform(table)
    assert len(caught) == 1 and np.isnan(z[:5]).all() and np.isfinite(z[5]).all()


@pytest.mark.parametrize("dtype", [float, "Float64", object])
def test_a_missing_measure_spoils_no_other(dtype):
    table = people(200)[0]
    gaps = table.assign(ventricle=table.ventricle.mask(table.index % 4 == 0).astype(dtype))
    whole, z = make().fit_transform(table), make().fit_transform(gaps)
    np.testing.assert_array_equal(z[:, [0, 2]], whole[:, [0, 2]])
    np.testing.assert_array_equal(np.isnan(z[:, 1]), table.index % 4 == 0)


def test_a_measure_without_spread_or_values_has_no_norm():
    table = people(50)[0].assign(lesions=0, thickness=None)
    with pytest.warns(UserWarning, match="lesions, thickness"):
        z = make().set_output(transform="pandas").fit_transform(table)
    assert list(z.columns[z.isna().any()]) == ["lesions", "thickness"]


def test_a_site_that_is_confounded_with_age_is_warned_of():
    table = people(200)[0]
    with pytest.warns(UserWarning, match="confounded with age"):
        make().fit(table.assign(site=np.where(table.age < 50, "young", "old")))


def test_sexes_and_sites_may_be_spelled_in_several_ways(norms):
    table = people(2000)[0]
    expected = norms.transform(table)
    words = table.assign(sex=table.sex.map({"M": " Male", "F": "female"}))
    np.testing.assert_array_equal(norms.transform(words[words.columns[::-1]]), expected)
    coded = table.assign(sex=1 * (table.sex == "F"), site=1 * (table.site == "B"))
    z = make().fit(coded).transform(coded.astype({"sex": float, "site": str}))
    np.testing.assert_allclose(z, expected, atol=1e-6)
    with pytest.raises(ValueError, match="Code it in one way"):
        norms.transform(table.assign(sex=coded.sex))
    with pytest.raises(ValueError, match="Code it in one way"):
        make().fit(coded).transform(coded.assign(sex=coded.sex + 1))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda table: make().fit(table[:9]), "at least 10 controls"),
        (lambda table: Norms("years").fit(table), "no column 'years'"),
        (lambda table: make().fit(table.assign(age="70,5")), "'age' must hold numbers"),
        (lambda table: make().fit(table.drop(columns=MEASURES)), "no measure"),
        (lambda table: make(control=0).fit(table), "requires y"),
        (lambda table: make(control="hc").fit(table, table.site), "y holds A, B"),
        (lambda table: make().fit(table).transform(table.drop(columns="ventricle")), "ventricle"),
        (lambda table: Norms().fit(table).adapt(table), "site="),
    ],
)
def test_errors_name_the_cause(call, message):
    with pytest.raises(ValueError, match=message):
        call(people(40)[0])


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_scikit_learn_s_checks():
    estimator_checks.check_estimator(Norms(age=0))
    for name in ("transformer_get_feature_names_out_pandas", "set_output_transform_pandas"):
        getattr(estimator_checks, f"check_{name}")("Norms", Norms(age=0))


def test_pandas_is_not_needed():
    code = (
        "import sys\n"
        "class Without:\n"
        "    def find_spec(name, *_):\n"
        "        if name == 'pandas': raise ModuleNotFoundError(name)\n"
        "sys.meta_path.insert(0, Without); import numpy, segmic2t;"
        "segmic2t.Norms(0).fit_transform(numpy.random.default_rng(0).random((20, 2)))"
    )
    subprocess.run([sys.executable, "-c", code], check=True)


def test_real_controls_are_standard_normal(data_folder):
    table = cohort("fcon1000")
    z = held_out(table)
    assert z.mean().abs().max() < 0.05 and z.std().between(0.95, 1.08).all()
    for tail in (z < -1.645, z > 1.645):
        assert 0.04 < tail.mean().mean() < 0.06
        assert tail.filter(regex="^(Left|Right)-").mean().between(0.03, 0.07).all()
    assert z[table.age >= table.age.quantile(0.85)].mean().abs().max() < 0.15


def test_dementia_shows_in_the_entorhinal_cortex(data_folder):
    table = cohort("oasis_thickness")
    rating = table.pop("dementia_rating").fillna(0)
    z = Norms(sex="sex", control=0).set_output(transform="pandas").fit_transform(table, rating)
    assert z[rating >= 1].filter(like="entorhinal").mean().max() < -0.7


def test_a_stray_text_or_age_is_warned_of():
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"age": rng.uniform(20, 80, 40), "a": rng.normal(4, 1, 40)})
    with pytest.warns(UserWarning, match="'b' is not a measure, as it holds text .* 'n.a.'"):
        Norms().fit(X.assign(b=["n.a.", *map(str, X.a[1:])], name=[f"s{n}" for n in range(40)]))
    with pytest.warns(UserWarning, match="age is 999"):
        Norms().fit(X.assign(age=[999, 999, *X.age[2:]]))
    with pytest.raises(ValueError, match="table of one row"):
        Norms().fit(X).transform(X.iloc[0])


@pytest.mark.parametrize(
    ("column", "code"),
    [
        ("hippocampus", -999),
        ("ventricle", -1),
        ("hippocampus", 9999),
        ("head", 99999),
        ("age", -99),
    ],
)
def test_a_code_for_a_missing_value_is_treated_as_missing(column, code):
    table = people(300)[0]
    coded, gaps = (
        table.assign(**{column: table[column].mask(table.index < 3, x)}) for x in (code, np.nan)
    )
    with pytest.warns(UserWarning, match=f"is {code} in 3 row"):
        norms = make().fit(coded)
    with warnings.catch_warnings(action="ignore"):
        np.testing.assert_array_equal(norms.transform(coded), make().fit_transform(gaps))


def test_a_value_in_another_unit_does_not_widen_the_norms():
    table = people(300)[0]
    with pytest.warns(UserWarning, match="hippocampus is 4321 in 1 row"):
        norms = make().fit(table.assign(hippocampus=[4321, *table.hippocampus[1:]]))
    expected = make().fit(table[1:]).transform(table)[:, 0]
    np.testing.assert_allclose(norms.transform(table)[:, 0], expected, atol=0.01)


def test_a_new_site_may_lack_a_measure(norms):
    new = people(30, 2, "C")[0]
    z = norms.adapt(new.assign(ventricle=np.nan)).transform(new)
    assert (
        np.isnan(z).any(axis=0).tolist() == np.isnan(z).all(axis=0).tolist() == [False, True, False]
    )


def test_labels_that_a_cross_validation_renumbers_are_warned_of():
    table, y = people(90)[0], 1 + np.arange(90) % 2
    model = make_pipeline(make(control=1), SimpleImputer(), LogisticRegression())
    with pytest.warns(UserWarning, match="has renumbered them"):
        cross_val_predict(model, table, y, cv=2, method="predict_proba")
    make(control=1).fit(table, y), make(control=1).fit(table, pd.Series(y - 1))
    make(control=0).fit(table, y - 1), make(control=True).fit(table, y == 1)


def test_saved_norms_give_the_same_scores_and_can_be_adapted(norms, tmp_path):
    table, new = people(50, 3)[0], people(20, 2, "C")[0]
    loaded = Norms.load(norms.save(tmp_path))
    assert (loaded.get_params(), loaded.sites_) == (norms.get_params(), norms.sites_)
    assert list(loaded.get_feature_names_out()) == MEASURES
    np.testing.assert_allclose(loaded.transform(table), norms.transform(table), atol=1e-6)
    again = Norms.load(loaded.adapt(new).save(tmp_path / "norms.json"))
    np.testing.assert_allclose(again.transform(new), norms.adapt(new).transform(new), atol=1e-6)
    array = table[["hippocampus", "age"]].to_numpy()
    numbered = Norms(1).fit(array)
    z = Norms.load(numbered.save(tmp_path)).transform(array)
    np.testing.assert_allclose(z, numbered.transform(array), atol=1e-6)
    (tmp_path / "mine.json").write_text("{}")
    with pytest.raises(FileExistsError, match="holds no norms"):
        norms.save(tmp_path / "mine.json")


def test_a_saved_file_does_not_depend_on_a_group_of_two(tmp_path):
    table, texts = people(60)[0], set()
    table.loc[:1, "site"], table.loc[2, "sex"] = "C", "other"
    for value in (3, 5):
        table.loc[:2, "hippocampus"] = value
        with pytest.warns(UserWarning, match="leave out C, O"):
            texts.add(make().fit(table).save(tmp_path).read_text())
    assert len(texts) == 1


def test_a_measure_in_another_unit_and_a_site_of_one_control_are_warned_of(norms):
    table = people(20)[0]
    with pytest.warns(UserWarning, match="hippocampus lie beyond 100"):
        norms.transform(table.assign(hippocampus=1000 * table.hippocampus))
    with pytest.warns(UserWarning, match="place the site C poorly"):
        norms.adapt(people(1, 2, "C")[0])


@pytest.mark.parametrize(
    "key",
    ["unit", "factor", "offset_variance", "mean_covariance", "spread_covariance", "mean", None],
)
def test_a_damaged_file_is_named(key, norms, tmp_path):
    stored = json.loads((path := norms.save(tmp_path)).read_text())
    if key:
        numbers = -np.array(stored["measures"][1][key])
        stored["checksum"] = stored["checksum"] if key == "mean" else None  # 0.4.0 wrote none.
        stored["measures"][1][key] = numbers.tolist()
    path.write_text(json.dumps(stored)[: None if key else 500])
    with pytest.raises(ValueError, match=r"norms\.json is damaged"):
        Norms.load(path)
