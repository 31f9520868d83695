"""The colours that the pictures and the report share."""

from .._names import STRUCTURES

#: Of the background, CSF, GM and WM.
LABEL_COLOURS = ("#000000", "#3b82f6", "#e07b39", "#f5f0e1")
#: Per label k: the name and colour of the boundary around the labels from k up.
BOUNDARIES = {1: ("brain", "#ffe14d"), 2: ("CSF | GM", "#ff4d4d"), 3: ("GM | WM", "#29c5ff")}
LESIONS = ("lesions", "#39ff5e")
NEW_LESIONS, GONE_LESIONS = ("new lesions", "#ffe14d"), ("lesions that are gone", "#e56bff")
#: Between visits: where tissue has become fluid, and the reverse.
LOST, GAINED = ("tissue lost", "#ff3b30"), ("tissue gained", "#29c5ff")
#: By number, from 0.
STRUCTURE_COLOURS = tuple(
    {s.number: s.shape.colour for s in STRUCTURES}.get(number, "#000000")
    for number in range(STRUCTURES[-1].number + 1)
)
