"""Score a folder's scans, and write zscores.tsv and norms.json."""

import json
import warnings
from collections.abc import Collection, Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..._estimators.norms import Norms
from ..._io.norms_file import COVARIATES, NORMS, holds_norms
from ..._io.staging import path_avoiding_foreign, write_text
from ..._measures import MEASURES
from ..._measures.base import Measure
from ..._numerics.arrays import Array
from ..bookkeeping import SCORES
from ..record import Record, made_measures
from ..tables import BIDS_COLUMNS, Line, Table
from .cohort import (
    Cohort,
    chosen_controls,
    differing_settings,
    fit_norms,
    one_scan_each,
    scorable_columns,
    usual_settings,
)
from .people import PeopleTable
from .reference import control_hashes, load_reference
from .stored_scores import describe_scores, rounded


class Scored(NamedTuple):
    """The files, warnings and counts of a run of the norms."""

    written: list[Path]
    warnings: list[str]
    scans: int  # Those with z-scores.
    controls: int
    covariates: list[str]


def zscore_table(measures: Iterable[Measure] = MEASURES.values()) -> Table:
    """Return zscores.tsv, with the columns of these measures."""
    about = "name", "control", *BIDS_COLUMNS, "age", "sex", "site"
    return Table("zscores", [*about, *scorable_columns(measures), "note"])


def _norms(
    cohort: Cohort, people_table: PeopleTable, choice: str | None, reference: Path | None
) -> tuple[Norms, list[str]]:
    """Return the norms, and the scans of this study that were fitted."""
    if reference and not choice:
        return load_reference(reference), []
    chosen = [name for name in chosen_controls(people_table, choice) if name in cohort.rows]
    controls = one_scan_each(cohort, chosen)
    if reference:
        norms = load_reference(reference)
        norms.set_params(site=norms.site or "site")
        norms = norms.adapt(cohort.table(norms, controls))
    else:
        norms = fit_norms(cohort, controls, scorable_columns(made_measures(cohort.records)))
    used = [name for name, reason in cohort.exclusions(norms, controls).items() if not reason]
    norms._scans = usual_settings([cohort.records[name] for name in used])
    return norms, used


def _save(norms: Norms, path: Path) -> Path | None:
    try:
        return norms.save(path)
    except ValueError as error:  # Too few controls are left that can be published.
        path.unlink(missing_ok=True)
        warnings.warn(str(error), stacklevel=2)
        return None


def _lines(
    cohort: Cohort,
    people_table: PeopleTable,
    norms: Norms,
    scores: Array,
    used: Collection[str],
) -> Iterator[Line]:
    """Yield the line of zscores.tsv for each scan that has a row in the table of people."""
    of_brain = scorable_columns(MEASURES.values())
    for (name, reason), row in zip(cohort.exclusions(norms).items(), scores, strict=True):
        measured = sum(cohort.rows[name][column] is not None for column in of_brain)
        if not reason and (count := measured - np.isfinite(row).sum()) > 0:
            reason = f"{count} measures have no norm: too few controls have or differ in them"
        person = people_table.by_scan[name]
        yield {
            **{"name": name, "control": "yes" if name in used else "no", "note": reason},
            **{key: person.cells.get(key) for key in ("age", "sex", "site")},
            "participant_id": person.label,
            **dict(zip(norms.measures_, rounded(row, 3), strict=True)),  # type: ignore[arg-type]
        }


def score_folder(
    folder: Path,
    done: Mapping[str, Record],
    people_table: PeopleTable,
    people: Path,
    choice: str | None,
    reference: Path | None,
) -> Scored:
    """Score the scans that have a row in the table of `people`, and write the files."""
    cohort = Cohort.of(done, people_table)
    with warnings.catch_warnings(record=True, action="always") as caught:
        norms, used = _norms(cohort, people_table, choice, reference)
        exclusions = cohort.exclusions(norms)
        scores = np.full((len(exclusions), len(norms.measures_)), np.nan)
        if scored := [name for name, reason in exclusions.items() if not reason]:
            scores[np.isin(list(exclusions), scored)] = norms.transform(cohort.table(norms, scored))
        saved = _save(norms, path_avoiding_foreign(folder / NORMS, holds_norms)) if used else None
    # A NoNormWarning is left to the notes of zscores.tsv, as it is usual for lesions.
    messages = [str(one.message) for one in caught if one.category is UserWarning]
    messages += differing_settings(cohort, norms._scans)
    for cause in dict.fromkeys(filter(None, exclusions.values())):
        unscored = ", ".join(name for name, reason in exclusions.items() if reason == cause)
        messages.append(f"These have {cause}, and so no z-scores: {unscored}.")

    lines: dict[Any, Line] = {n: {"name": n, "note": "no row in the table of people"} for n in done}
    lines |= {line["name"]: line for line in _lines(cohort, people_table, norms, scores, set(used))}
    shown = [one for one in MEASURES.values() if one.by_default or one in made_measures(done)]
    table = zscore_table(shown).write(folder, list(lines.values()), people_table.identities, True)
    stored = describe_scores(norms._model, cohort.records, cohort.column("age"), scores, used)
    stored |= {"unmatched": sorted(done.keys() - cohort.rows.keys()), "choice": choice}
    if used:
        stored |= {
            "people": str(people.absolute()),
            "controls": control_hashes(people_table, choice),
        }
    write_text(folder / SCORES, json.dumps(stored))
    covariates = [name for key, name in COVARIATES.items() if getattr(norms, key) is not None]
    count, controls = int(np.isfinite(scores).any(axis=1).sum()), sum(norms._model.sites.values())
    return Scored([path for path in (saved, table) if path], messages, count, controls, covariates)
