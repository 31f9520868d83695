"""The measures that are derived from a segmentation, with one module for each.

Tables, records, changes, the report, the transformers and the docs are all built from `MEASURES`.
"""

from collections.abc import Iterable

from .._checks import check_choice
from . import lesions, parcels, structures, surfaces, template, thickness, volumes
from .base import Column, Map, Measure
from .change import with_change_between_visits

ALL = "all"
#: By name, in the order of the tables.
MEASURES: dict[str, Measure] = {
    one.MEASURE.name: with_change_between_visits(one.MEASURE)
    for one in (volumes, structures, parcels, thickness, lesions, template, surfaces)
}


def measures_named(names: Iterable[str], argument: str = "measures") -> list[Measure]:
    """Return each of these measures once. The name "all" stands for every measure."""
    chosen: dict[str, Measure] = {}
    for name in [names] if isinstance(names, str) else names:
        check_choice(argument, name, [*MEASURES, ALL])
        chosen |= MEASURES if name == ALL else {name: MEASURES[name]}
    return list(chosen.values())


def measure_named(name: str, argument: str = "name") -> Measure:
    """Return one measure."""
    check_choice(argument, name, MEASURES)
    return MEASURES[name]


def default_measures() -> list[Measure]:
    """Return the measures that are made if none is named."""
    return [measure for measure in MEASURES.values() if measure.by_default]


def columns_of(measures: Iterable[Measure]) -> dict[str, Column]:
    """Return the measures' columns by name. A column that several share appears once."""
    return {column.name: column for measure in measures for column in measure.columns}


def all_maps() -> dict[str, Map]:
    """Return the files that a scan may get, by kind."""
    return {kind: one for measure in MEASURES.values() for kind, one in measure.maps.items()}
