"""The colours that the pictures and the report share."""

from collections.abc import Sequence

import numpy as np

from .._names import HEMISPHERES, PARCEL_NUMBERS, PARCELS, STRUCTURE_KINDS, STRUCTURES, Part
from .._numerics.arrays import Array

#: A legend: pairs of a name and a colour.
Key = Sequence[tuple[str, str]]

#: Of the background, CSF, GM and WM.
LABEL_COLOURS = ("#000000", "#3b82f6", "#e07b39", "#f5f0e1")
#: By label: the name and colour of the boundary around this label and all higher ones.
BOUNDARIES = {
    1: ("brain mask", "#ffe14d"),
    2: ("CSF | GM", "#ff4d4d"),
    3: ("GM | WM", "#29c5ff"),
}
LESIONS = ("lesions", "#39ff5e")
NEW_LESIONS, GONE_LESIONS = ("new lesions", "#ff5cf4"), ("lesions that are gone", "#ffe14d")

# Green and magenta mean lesions in our pictures, so these regions get other colours than
# FreeSurfer's. The lookup tables beside the label images keep FreeSurfer's.
_RECOLOURED = {
    "4th-Ventricle": "#2a9ccc",
    "Cerebellum-White-Matter": "#f0dcc8",
    "Inf-Lat-Vent": "#5a46b4",
    "Putamen": "#6e3c14",
    "fusiform": "#c8b496",
    "inferiorparietal": "#5a50b4",
    "paracentral": "#f08c28",
    "parahippocampal": "#3278dc",
    "posteriorcingulate": "#e6c8b4",
    "superiorfrontal": "#3ca0dc",
    "superiorparietal": "#1478a0",
    "supramarginal": "#a08c14",
}
_BY_NAME = {region.name: region.colour for region in (*STRUCTURE_KINDS, *PARCELS)} | _RECOLOURED

#: In pictures, a parcel's code is this plus its index in `PARCEL_NUMBERS`, so that it is a byte.
FIRST_PARCEL = 100
PARCEL_NAMES = dict(
    enumerate((f"ctx-{side}-{one.name}" for side in HEMISPHERES for one in PARCELS), FIRST_PARCEL)
)
#: By a structure's number or a parcel's code.
COLOURS = {structure.number: _BY_NAME[structure.kind.name] for structure in STRUCTURES}
COLOURS |= dict(enumerate((_BY_NAME[parcel.name] for parcel in PARCELS * 2), FIRST_PARCEL))
STRUCTURE_COLOURS = tuple(COLOURS.get(number, "#000000") for number in range(256))
_UNTINTED = [kind for kind in STRUCTURE_KINDS if kind.part in (Part.CEREBRAL_WM, Part.SULCAL_CSF)]
#: The colours of the regions that are drawn over a scan.
TINTS = {n: c for n, c in COLOURS.items() if all(n not in kind.numbers for kind in _UNTINTED)}
STRUCTURE_KEY = [
    (kind.name, _BY_NAME[kind.name]) for kind in STRUCTURE_KINDS if kind not in _UNTINTED
]


def parcel_codes(labels: Array) -> Array:
    """Turn the parcels' numbers into their codes."""
    codes = np.arange(max(PARCEL_NUMBERS) + 1).astype(np.uint8)
    codes[list(PARCEL_NUMBERS)] = list(PARCEL_NAMES)
    return codes[labels]
