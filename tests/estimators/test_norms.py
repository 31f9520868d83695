"""`Norms` against cohorts whose true z-scores are known, and against two real ones."""

import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import cross_validate
from sklearn.pipeline import make_pipeline
from sklearn.utils import estimator_checks

from benchmarks.norms import cohort, held_out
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
    with pytest.warns(UserWarning, match="'b' is no measure, as it holds text .* 'n.a.'"):
        Norms().fit(X.assign(b=["n.a.", *map(str, X.a[1:])], name=[f"s{n}" for n in range(40)]))
    with pytest.warns(UserWarning, match="age is 999"):
        Norms().fit(X.assign(age=[999, 999, *X.age[2:]]))
    with pytest.raises(ValueError, match="table of one row"):
        Norms().fit(X).transform(X.iloc[0])
