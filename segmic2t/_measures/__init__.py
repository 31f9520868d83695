"""What is read from a finished segmentation: one module for each measure.

Tables, records, changes, the report, the transformers and the docs all follow from `MEASURES`.
"""

from collections.abc import Iterable

from .._checks import check_choice
from . import lesions, parcels, structures, template, thickness, volumes
from .base import Column, Map, Measure

#: By name, in the order of the tables.
MEASURES: dict[str, Measure] = {
    one.MEASURE.name: one.MEASURE
    for one in (volumes, structures, parcels, thickness, lesions, template)
}


def measures_named(names: Iterable[str], argument: str = "measures") -> list[Measure]:
    """Return each of these measures once."""
    names = [names] if isinstance(names, str) else list(names)
    for name in names:
        check_choice(argument, name, MEASURES)
    return [MEASURES[name] for name in dict.fromkeys(names)]


def columns_of(measures: Iterable[Measure]) -> dict[str, Column]:
    """Return the measures' columns by name. One that several have stands once."""
    return {column.name: column for measure in measures for column in measure.columns}


def all_maps() -> dict[str, Map]:
    """Return the files that a scan may get, by their kinds."""
    return {kind: one for measure in MEASURES.values() for kind, one in measure.maps.items()}
