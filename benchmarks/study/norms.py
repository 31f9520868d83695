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
from benchmarks.common.tables import Rows, log, per_cent, run_parts, span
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


def _calibration(table: pd.DataFrame) -> Rows:
    z = held_out(table)
    yield "Largest absolute mean of a measure; SDs", f"{z.mean().abs().max():.2f}; {span(z.std())}"
    tails = 100 * pd.DataFrame([(z < -_TAIL).sum(), (z > _TAIL).sum()]) / z.count()
    yield f"Share below -{_TAIL} / above {_TAIL}", "{:.1f} / {:.1f} %".format(*tails.mean(axis=1))
    log("Largest error of one measure's tail", f"{(tails - 5).abs().max().max():.1f} points")
    oldest = z[table.age >= table.age.quantile(0.85)]
    yield "Largest absolute mean in the oldest 15 %", f"{oldest.mean().abs().max():.2f}"


def calibration() -> Rows:
    return _calibration(_healthy()["fcon1000"])


def oasis() -> Rows:
    return _calibration(_healthy()["OASIS"])


def sites() -> Rows:
    table = cohort("fcon1000")
    z = held_out(table)
    classifier = make_pipeline(StandardScaler(), LogisticRegression(max_iter=1000))
    before, after = (
        cross_val_score(classifier, X, table.site, cv=_FOLDS, scoring="balanced_accuracy").mean()
        for X in (table[z.columns], z.fillna(0))
    )
    figures = per_cent([before, after, 1 / table.site.nunique()], 0)
    yield "Site predicted from the measures / from z-scores / by chance", figures
    errors = []
    for site, own in table.groupby("site"):
        if len(own) >= 40:
            norms = make_norms(table).fit(table[table.site != site])
            for seed in range(10):
                few = own.sample(20, random_state=seed)
                errors.append(norms.adapt(few).transform(own.drop(few.index)).mean())
    by_site = np.abs(errors).reshape(-1, 10 * z.shape[1]).mean(axis=1)
    log(f"The worst of {len(by_site)} adapted sites", f"{by_site.max():.3f}")
    yield "Mean error at a site adapted from 20 controls", f"{by_site.mean():.2f}"


def small() -> Rows:
    tables = _healthy()
    fcon = tables["fcon1000"]
    tables["ICBM"] = fcon[fcon.site == "ICBM"]
    tables["fcon1000"] = fcon.drop(columns="site")
    largest = []
    for name, table in tables.items():
        spreads = []
        for seed in range(10):
            few = table.sample(30, random_state=seed)
            z = make_norms(table).fit(few).transform(table.drop(few.index))
            spreads.append(np.nanstd(z))
        log(f"{name}, fitted on 30: SD in ten draws", span(spreads))
        largest.append(max(spreads))
    yield "SD after fitting on only 30 people, worst of 30 draws", f"{max(largest):.2f}"


def dementia() -> Rows:
    table = cohort("oasis_thickness")
    rating = table.pop("dementia_rating").fillna(0)
    z = make_norms(table, control=0).fit_transform(table, rating).filter(like="entorhinal")
    log("Dementia rating 0.5", "{:.1f} / {:.1f}".format(*z[rating == 0.5].mean()))
    case = "OASIS, dementia rating 1 or more: left / right entorhinal z"
    yield case, "{:.1f} / {:.1f}".format(*z[rating >= 1].mean())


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


PARTS = {part.__name__: part for part in (calibration, oasis, sites, small, dementia, speed)}

if __name__ == "__main__":
    warnings.filterwarnings("ignore", ".* get no z-scores")
    run_parts(__doc__, "norms", PARTS)
