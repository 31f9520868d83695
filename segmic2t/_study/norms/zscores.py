"""Score a folder's scans: zscores.tsv, norms.json, and a hidden note for the report."""

import json
import warnings
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtri

from ..._io.typed_table import fold
from ..._measures import MEASURES, columns_of
from ..._measures.base import LESIONED, Measure
from ..._numerics.arrays import Array
from ..._numerics.norms.model import Model, listed
from ..._numerics.norms.people import People
from ..record import Record, made_measures, whole_row
from ..review import read_review
from ..staging import digest_of, writing
from ..tables import BIDS_COLUMNS, Line, Table
from . import scoring
from .people import Roster
from .stored import StoredNorms, as_text, is_ours, norms_path, read_norms
from .wide import kept

_NOTE = ".scores"
_CENTILES = (5, 25, 50, 75, 95)


class Scored(NamedTuple):
    """What a run has done."""

    written: list[Path]
    warnings: list[str]
    scans: int  # Those with z-scores.
    controls: int
    covariates: list[str]


def _of_brain(measures: Iterable[Measure]) -> list[str]:
    return [name for name, column in columns_of(measures).items() if column.of_brain]


def table() -> Table:
    """Return the table, whose columns do not depend on the folder."""
    measures = _of_brain(MEASURES.values())
    return Table(
        "zscores", ["name", "control", *BIDS_COLUMNS, "age", "sex", "site", *measures, "note"]
    )


def _numbers(record: Record) -> dict[str, float | None]:
    """Return a scan's numbers, without those that a cut or its contrast has spoilt."""
    row = whole_row(record, MEASURES.values())
    return {
        name: value if row.doubts.get(name, LESIONED) == LESIONED else None
        for name, value in row.items()
    }


def _controls(cohort: scoring.Cohort, roster: Roster, choice: str) -> scoring.Cohort:
    name, equals, wanted = (part.strip() for part in choice.partition("="))
    if not (equals and wanted and (column := roster.column(name))):
        raise ValueError(
            f"--controls takes COLUMN=VALUE, such as group=control; got {choice!r}. The table's "
            f"columns are {listed(list(roster.columns), 12)}."
        )

    def plain(text: str | None) -> object:
        try:
            return float((text or "").replace(",", "."))
        except ValueError:
            return fold(text or "") or text

    cells = [person.cells.get(column) for person in cohort.persons]
    if not (chosen := np.array([plain(cell) == plain(wanted) for cell in cells])).any():
        raise ValueError(
            f"No scan's {column} is {wanted!r}. It is {listed(sorted(set(map(str, cells))), 8)}. "
            "Check --controls."
        )
    return cohort[chosen]


def _note(folder: Path) -> dict[str, Any]:
    try:
        return dict(json.loads((folder / _NOTE).read_bytes()))
    except (OSError, ValueError):
        return {}


def _fitted_but_left_out(folder: Path) -> list[str]:
    scans = _note(folder).get("scans", {})
    fitted = {name: one for name, one in scans.items() if not one["patient"]}
    return sorted(fitted.keys() - kept(fitted, read_review(folder)).keys())


def _norms(
    cohort: scoring.Cohort, roster: Roster, controls: str | None, reference: Path | None
) -> tuple[StoredNorms, list[str]]:
    chosen = _controls(cohort, roster, controls) if controls else cohort
    if reference is None:
        made = made_measures(dict(zip(cohort.names, cohort.records, strict=True)))
        return scoring.fit(chosen, _of_brain(made))
    norms = read_norms(reference if reference.is_file() else norms_path(reference))
    if reference.is_dir() and (unwanted := _fitted_but_left_out(reference)):
        warnings.warn(
            f"The norms of {reference} were fitted with {listed(unwanted)}, which its review.tsv "
            "leaves out. Run segmic2t norms there again.",
            stacklevel=2,
        )
    return scoring.adapt(norms, chosen) if controls else (norms, [])


def _key(record: Record) -> str:
    return digest_of(json.dumps(record["measures"]))


def _rounded(values: Array, digits: int) -> list[float | None]:
    return [None if np.isnan(value) else round(value, digits) for value in values.tolist()]


def _for_report(
    model: Model, cohort: scoring.Cohort, people: People, scores: Array, used: Sequence[str]
) -> dict[str, Any]:
    """Return the centile curves, and each scan's value at the average sex, head size and site."""
    ages, curves, adjusted = np.linspace(*model.basis.ages, 15), {}, np.full(scores.shape, np.nan)
    for place, (measure, norm) in enumerate(model.norms.items()):
        if norm is not None:
            lines = {n: model.values_at(measure, ages, ndtri(n / 100)) for n in _CENTILES}
            if np.isfinite(list(lines.values())).all():
                curves[measure] = {n: _rounded(line, 3) for n, line in lines.items()}
            if (known := np.isfinite(scores[:, place])).any():
                adjusted[known, place] = model.values_at(
                    measure, people.age[known], scores[known, place]
                )
    scans = {
        name: {
            "key": _key(cohort.records[n]),
            "age": cohort.persons[n].age,
            "patient": name not in used,
            "z": _rounded(scores[n], 1),
            "adjusted": _rounded(adjusted[n], 2),
        }
        for n, name in enumerate(cohort.names)
    }
    return {
        "measures": list(model.norms),
        "ages": _rounded(ages, 2),
        "curves": curves,
        "scans": scans,
    }


def stored_scores(folder: Path, done: Mapping[str, Record]) -> tuple[dict[str, Any], list[str]]:
    """Return what was last scored and still holds, and the scans that have changed since.

    `done` holds the scans that are not left out.
    """
    if not (stored := _note(folder)):
        return {}, []
    stale = [
        n for n, one in stored["scans"].items() if n not in done or one["key"] != _key(done[n])
    ]
    return stored | {
        "scans": {n: one for n, one in stored["scans"].items() if n not in stale}
    }, stale


def score_folder(
    folder: Path,
    done: Mapping[str, Record],
    roster: Roster,
    controls: str | None,
    reference: Path | None,
) -> Scored:
    """Write the files."""
    if not (names := [name for name in done if name in roster.people]):
        raise ValueError(
            f"The table of people matches none of the scans, which are named {listed(list(done))}. "
            "Give those in a column name, or their sub- labels in a column participant_id."
        )
    if "age" not in roster.columns:
        raise ValueError(
            f"The table of people has no column age; it has {listed(list(roster.columns), 12)}."
        )
    records = [done[name] for name in names]
    cohort = scoring.Cohort(
        names, [roster.people[n] for n in names], records, list(map(_numbers, records))
    )
    with warnings.catch_warnings(record=True, action="always") as caught:
        norms, used = _norms(cohort, roster, controls, reference)
        people, measures = scoring.people_for(cohort, norms), list(norms.model.norms)
        scores, reasons = scoring.score(people, cohort.values(measures), norms.model)
    notes = [*(str(one.message) for one in caught), *scoring.differences(cohort, norms)]
    for cause in dict.fromkeys(filter(None, reasons)):
        unscored = [name for name, own in zip(names, reasons, strict=True) if own == cause]
        notes.append(f"These have {cause}, and so no z-scores: {', '.join(unscored)}.")
    lines: dict[str, Line] = {
        name: {"name": name, "note": "no row in the table of people"} for name in done
    }
    of_brain = _of_brain(MEASURES.values())
    lacking = np.isfinite(cohort.values(of_brain)).sum(axis=1) - np.isfinite(scores).sum(axis=1)
    for name, person, row, reason, count in zip(
        names, cohort.persons, scores, reasons, lacking, strict=True
    ):
        if count and not reason:
            reason = f"{count} measures have no norm: too few controls have or differ in them"
        lines[name] = {
            **{"name": name, "control": "yes" if name in used else "no", "note": reason},
            **{"participant_id": person.label},
            **{key: person.cells.get(key) for key in ("age", "sex", "site")},
            **dict(zip(measures, _rounded(row, 3), strict=True)),
        }
    written = []
    if used:
        if (path := norms_path(folder)).exists() and not is_ours(path):
            raise FileExistsError(
                f"{path} was written by a later release. Upgrade segmic2t, or move it."
            )
        with writing(path) as staged:
            staged.write_text(as_text(norms))
        written.append(path)
    with writing(folder / _NOTE) as staged:
        staged.write_text(json.dumps(_for_report(norms.model, cohort, people, scores, used)))
    written += filter(None, [table().write(folder, list(lines.values()), bids=True)])
    count = int(np.isfinite(scores).any(axis=1).sum())
    return Scored(written, notes, count, sum(norms.model.sites.values()), norms.covariates)
