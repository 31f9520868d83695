"""How well `Norms` is calibrated on two real cohorts, and how its time grows."""

import time
import warnings

import numpy as np
import pandas as pd
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import StratifiedKFold, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from benchmarks.common.cases import data_folder
from benchmarks.common.tables import Rows, run_parts
from segmic2t import Norms

COVARIATES = {"sex": "sex", "site": "site", "head_size": "intracranial_ml"}
_TAIL = 1.645
_FOLDS = StratifiedKFold(5, shuffle=True, random_state=0)


def cohort(name: str) -> pd.DataFrame:
    table = pd.read_csv(data_folder() / "tables" / f"{name}.tsv", sep="\t")
    if "site" in table:
        table = table[table.site != table.site.value_counts().idxmin()]
    return table.reset_index(drop=True)


def make_norms(table: pd.DataFrame, **options: object) -> Norms:
    present = {key: column for key, column in COVARIATES.items() if column in table}
    return Norms(**present, **options).set_output(transform="pandas")


def held_out(table: pd.DataFrame) -> pd.DataFrame:
    """Return everyone's z-scores, each from the norms of the other four folds."""
    folds = _FOLDS.split(table, table.get("site", table.sex))
    scores = [make_norms(table).fit(table.iloc[a]).transform(table.iloc[b]) for a, b in folds]
    return pd.concat(scores).sort_index()


def _healthy() -> dict[str, pd.DataFrame]:
    oasis = cohort("oasis_thickness")
    controls = oasis[~(oasis.dementia_rating > 0)].drop(columns="dementia_rating")
    return {"fcon1000": cohort("fcon1000"), "OASIS": controls.reset_index(drop=True)}


def calibration() -> Rows:
    for name, table in _healthy().items():
        z = held_out(table)
        yield f"{name}: the worst measure's mean", f"{z.mean().abs().max():.3f}"
        yield f"{name}: the measures' SD", f"{z.std().min():.3f} to {z.std().max():.3f}"
        tails = 100 * pd.DataFrame([(z < -_TAIL).sum(), (z > _TAIL).sum()]) / z.count()
        yield f"{name}: below; above", "{:.2f} %; {:.2f} %".format(*tails.mean(axis=1))
        off = (tails - 5).abs().max()
        yield f"{name}: the worst measure's tail is off by", f"{off.max():.2f} points"
        if volumes := [column for column in z if column.startswith(("Left-", "Right-"))]:
            yield f"{name}: the worst volume's tail is off by", f"{off[volumes].max():.2f} points"
        oldest = z[table.age >= table.age.quantile(0.85)]
        yield f"{name}: the oldest 15 %, the worst mean", f"{oldest.mean().abs().max():.3f}"


def sites() -> Rows:
    table = cohort("fcon1000")
    z = held_out(table)
    classifier = make_pipeline(StandardScaler(), LogisticRegression(max_iter=1000))
    for name, features in (("measures", table[z.columns]), ("z-scores", z.fillna(0))):
        score = cross_val_score(
            classifier, features, table.site, cv=_FOLDS, scoring="balanced_accuracy"
        )
        chance = 100 / table.site.nunique()
        yield f"Site from the {name}", f"{100 * score.mean():.1f} %; chance is {chance:.1f} %"
    errors = []
    for site, own in table.groupby("site"):
        if len(own) >= 40:
            norms = make_norms(table).fit(table[table.site != site])
            for seed in range(10):
                few = own.sample(20, random_state=seed)
                errors.append(norms.adapt(few).transform(own.drop(few.index)).mean())
    by_site = np.abs(errors).reshape(-1, 10 * z.shape[1]).mean(axis=1)
    yield (
        f"{len(by_site)} sites adapted from 20 controls: the mean's error",
        f"{by_site.mean():.3f}; the worst site {by_site.max():.3f}",
    )


def small() -> Rows:
    tables = _healthy()
    fcon = tables["fcon1000"]
    tables["ICBM"] = fcon[fcon.site == "ICBM"]
    tables["fcon1000"] = fcon.drop(columns="site")
    for name, table in tables.items():
        for size in (10, 30):
            spreads = []
            for seed in range(10):
                few = table.sample(size, random_state=seed)
                z = make_norms(table).fit(few).transform(table.drop(few.index))
                spreads.append(np.nanstd(z))
            figures = f"{np.mean(spreads):.2f}; the worst of ten draws {max(spreads):.2f}"
            yield f"{name}, fitted on {size}: held-out SD", figures


def dementia() -> Rows:
    table = cohort("oasis_thickness")
    rating = table.pop("dementia_rating").fillna(0)
    z = make_norms(table, control=0).fit_transform(table, rating)
    for name, rows in (("0.5", rating == 0.5), ("1 or more", rating >= 1)):
        means = z[rows].filter(like="entorhinal").mean()
        yield f"Rated {name}: entorhinal z, left; right", "{:.2f}; {:.2f}".format(*means)


def speed() -> Rows:
    random = np.random.default_rng(0)
    for people, measures in ((10_000, 200), (5_000, 200), (10_000, 100)):
        table = pd.DataFrame(random.lognormal(0, 0.2, (people, measures))).add_prefix("m")
        table = table.assign(
            age=random.uniform(20, 80, people),
            sex=random.integers(2, size=people),
            site=random.integers(20, size=people),
            intracranial_ml=random.normal(1500, 130, people),
        )
        start = time.process_time()
        make_norms(table).fit(table)
        yield f"{people:,} people by {measures} measures", f"{time.process_time() - start:.1f} s"


if __name__ == "__main__":
    warnings.filterwarnings("ignore", ".* get no z-scores")
    parts = (calibration, sites, small, dementia, speed)
    run_parts(__doc__, "norms", {part.__name__: part for part in parts})
