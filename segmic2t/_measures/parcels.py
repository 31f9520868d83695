"""The volumes of the cortex's 62 parcels and of its lobes."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from .._names import (
    CEREBRAL_CORTEX,
    GM,
    HEMISPHERES,
    LESIONED_SHARE,
    LOBES,
    PARCEL_NUMBERS,
    PARCELS,
    STRUCTURES,
)
from .._numerics.arrays import Array
from .._numerics.mni.given_parcels import split_by_parcels
from .._numerics.mni.model import model
from .._numerics.mni.parcels import Ribbon, parcels_of_nodes
from .._types.result import Result
from .base import Column, Map, Measure, Row, lookup_table, on_demand, on_demand_shared
from .structures import LABELS
from .template import frame_of, frame_to_world, smooth_map

COUNT = len(PARCEL_NUMBERS)
#: The structures that the parcels divide, left and right.
CORTEX_NAMES = [s.name for s in STRUCTURES if s.number in CEREBRAL_CORTEX]


@dataclass(frozen=True)
class ParcelGroup:
    """A parcel, a lobe or a hemisphere."""

    hemisphere: str
    name: str
    members: list[int]  # Their indices in `PARCEL_NUMBERS`.

    @property
    def side(self) -> str:
        return HEMISPHERES[self.hemisphere]


def _groups(groups: dict[str, list[int]]) -> list[ParcelGroup]:
    return [
        ParcelGroup(hemisphere, name, [index + side * len(PARCELS) for index in indices])
        for side, hemisphere in enumerate(HEMISPHERES)
        for name, indices in groups.items()
    ]


SINGLE_PARCELS = _groups({parcel.name: [index] for index, parcel in enumerate(PARCELS)})
PARCELS_AND_LOBES = SINGLE_PARCELS + _groups(
    {lobe: [index for index, one in enumerate(PARCELS) if one.lobe == lobe] for lobe in LOBES}
)
WHOLE_HEMISPHERES = _groups({"MeanThickness": list(range(len(PARCELS)))})
ALL_GROUPS = PARCELS_AND_LOBES + WHOLE_HEMISPHERES


@on_demand_shared
def _ribbon_and_given_parcels(result: Result) -> tuple[Ribbon, Array | None]:
    assert result.tissues.structures is not None
    ribbon = Ribbon.of(result.tissues.structures.labels, result.scan.spacing, frame_of(result))
    given = result.given_parcels
    return (ribbon, None) if given is None else split_by_parcels(ribbon, given)


def ribbon_of(result: Result) -> Ribbon:
    """Return the cortex's voxels, grouped by their nearest node of the white surface."""
    return _ribbon_and_given_parcels(result)[0]


@on_demand_shared
def node_parcels(result: Result) -> Array:
    """Return for each node of the ribbon its index in `PARCEL_NUMBERS`."""
    if result.given_parcels is None:
        smooth_map(result)  # It takes the most memory, so it runs before the ribbon is held.
    ribbon, given = _ribbon_and_given_parcels(result)
    if given is not None:
        return given
    cells = np.flatnonzero(np.bincount(ribbon.cells))
    points = frame_to_world(result)(np.array(np.unravel_index(cells, frame_of(result).shape)))
    return parcels_of_nodes(
        ribbon, cells, smooth_map(result).inverse(points), model().parcels, model().probabilities
    )


def sum_by_parcel(result: Result, values: Array) -> Array:
    """Sum a map of the scan over each parcel's voxels."""
    ribbon = ribbon_of(result)
    amounts = values.take(ribbon.voxels) * ribbon.is_cortex
    return np.bincount(node_parcels(result)[ribbon.nodes], amounts, COUNT)


def parcel_labels(result: Result) -> Array:
    """Return the structures, with the cortex in its parcels' numbers."""
    assert result.tissues.structures is not None
    ribbon, labels = ribbon_of(result), result.tissues.structures.labels.astype(np.int16)
    indices = node_parcels(result)[ribbon.nodes[ribbon.is_cortex]]
    labels.put(ribbon.voxels[ribbon.is_cortex], np.take(PARCEL_NUMBERS, indices))
    return labels


@on_demand
def _cut_and_lesion_shares(result: Result) -> tuple[Array, Array]:
    """Return which parcels are cut, and the fraction of each that is lesion."""
    tissues = result.tissues
    assert tissues.lesions is not None
    sizes = sum_by_parcel(result, tissues.labels != 0)
    cut = sizes == 0
    if tissues.section is not None:
        cut |= sum_by_parcel(result, tissues.section) > 0
    lesions = sum_by_parcel(result, tissues.lesions)
    return cut, lesions / np.maximum(sizes, 1)


def cut_parcels(result: Result) -> Array:
    """Return for each of `PARCEL_NUMBERS` whether the scan shows only a part of it, or none."""
    return _cut_and_lesion_shares(result)[0]


def row_by_group(
    result: Result,
    columns: Sequence[Column],
    groups: Sequence[ParcelGroup],
    value_of: Callable[[list[int]], float | None],
) -> Row:
    """Return a row with one column for each group, marked where that is cut or lesioned.

    `value_of` gives a group's value from its `members`.
    """
    cut, lesioned = _cut_and_lesion_shares(result)
    members = {column.name: group.members for column, group in zip(columns, groups, strict=True)}
    return Row({name: value_of(parcels) for name, parcels in members.items()}).marked(
        [name for name, parcels in members.items() if cut[parcels].any()],
        [name for name, parcels in members.items() if lesioned[parcels].mean() > LESIONED_SHARE],
    )


def parcel_volumes(result: Result) -> Array:
    """Return the volumes in mL, in the order of `PARCEL_NUMBERS`."""
    parcels, ribbon = node_parcels(result), ribbon_of(result)
    structures = result.structures_ml or {}
    grey = result.tissues.fractions[GM - 1].take(ribbon.voxels)
    sides = np.bincount(parcels[ribbon.nodes], grey, COUNT).reshape(2, -1)
    # Small GM fractions further from the cortex are spread over its parcels, in proportion.
    totals = np.array([[structures[name]] for name in CORTEX_NAMES])
    return np.ravel(sides * totals / (sides.sum(axis=1, keepdims=True) + 1e-9))


def _compute(result: Result) -> Row:
    volumes = parcel_volumes(result)
    return row_by_group(
        result, MEASURE.columns, PARCELS_AND_LOBES, lambda parcels: float(volumes[parcels].sum())
    )


#: The lines of the label image's table.
PARCEL_LABELS = [
    *(line for line in LABELS if line[0] not in CEREBRAL_CORTEX),
    *(
        (number, f"ctx-{group.hemisphere}-{group.name}", parcel.colour)
        for number, group, parcel in zip(PARCEL_NUMBERS, SINGLE_PARCELS, PARCELS * 2, strict=True)
    ),
]
MEASURE = Measure(
    "parcels",
    [
        Column(f"ctx-{one.hemisphere}-{one.name}", "mL", "The volume of its GM", one.name, one.side)
        for one in PARCELS_AND_LOBES
    ],
    _compute,
    "The cortex was divided into the 62 parcels of the Desikan-Killiany-Tourville protocol, with "
    "the OASIS-TRT-20 atlas (Klein and Tourville, 2012).",
    {
        "parcels": Map(
            "The structures, with the cortex in DKT parcels, in FreeSurfer's numbers",
            {"seg": "parcels"},
            "dseg",
            parcel_labels,
            lookup=lookup_table(PARCEL_LABELS, "color"),
        )
    },
    marks=True,
    references=(
        "Klein and Tourville (2012). 101 labeled brain images and a consistent human cortical "
        "labeling protocol. Frontiers in Neuroscience 6, 171. doi:10.3389/fnins.2012.00171",
    ),
)
