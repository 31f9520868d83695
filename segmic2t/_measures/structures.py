"""The volumes of the 32 structures."""

from .._names import STRUCTURES
from .._types.result import Result
from .base import Column, Map, Measure, Row, lookup_table
from .volumes import INTRACRANIAL, WITHOUT_SKULL

#: The lines of a label image's table.
LABELS = [(0, "Background", "#000000"), *((s.number, s.name, s.kind.colour) for s in STRUCTURES)]


def _compute(result: Result) -> Row:
    row = Row(result.structures_ml or {}).marked(result.tissues.cut, result.tissues.lesioned)
    row["intracranial_ml"] = result.intracranial_ml
    return row if result.intracranial_ml else row.without(["intracranial_ml"], WITHOUT_SKULL)


MEASURE = Measure(
    "structures",
    (
        *(
            Column(s.name, "mL", "The structure's volume", s.kind.name, s.side.lower())
            for s in STRUCTURES
        ),
        INTRACRANIAL,
    ),
    _compute,
    "The network divided the tissues into 32 structures, named as in FreeSurfer (Fischl et al., "
    "2002).",
    {
        "structures": Map(
            "Structures that divide the regions, with FreeSurfer's numbers",
            {"seg": "structures"},
            "dseg",
            lambda result: (named := result.tissues.structures) and named.labels,
            lookup=lookup_table(LABELS, "color"),
        )
    },
    marks=True,
    references=(
        "Fischl et al. (2002). Whole brain segmentation: automated labeling of neuroanatomical "
        "structures in the human brain. Neuron 33, 341-355. doi:10.1016/S0896-6273(02)00569-X",
    ),
)
