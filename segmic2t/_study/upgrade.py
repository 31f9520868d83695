"""Upgrade the records of earlier releases to today's format, in memory.

The sentences in this module are those that earlier releases stored. They must never be reworded.
"""

from collections import defaultdict
from collections.abc import Mapping
from functools import cache
from typing import Any

from .._measures.volumes import REGION_COLUMNS, tissue_columns
from .._messages import Message

FORMAT_VERSION = 5
Json = dict[str, Any]
#: A row's remarks on its columns: their key in a record, and their attribute of `Row`.
REMARKS = {"reasons": "missing", "doubts": "caveats"}
REMARKS |= {"incomparable": "incomparable", "change_notes": "change_notes"}

_CODES = {
    "the scan does not hold all of it": "structure_cut",
    "lesions lie in it": "structure_lesioned",
    "the scan was segmented without anatomy": "no_anatomy",
    "it cannot be measured in this scan": "not_measurable",
    "the scan shows no skull": "no_skull",
    "the brain is cut": "volume_of_cut_brain",
    "most lesions show only in a FLAIR or a T2": "no_lesion_contrast",
}
_SENTENCES = {code: sentence for sentence, code in _CODES.items()}


def stored_remarks(remarks: Mapping[str, Message | str]) -> list[Json]:
    """Return each distinct remark once, with the columns that it applies to."""
    columns = defaultdict(list)
    for column, remark in remarks.items():
        columns[Message.of(remark)].append(column)
    return [message.to_json() | {"columns": names} for message, names in columns.items()]


def effective_parameters(parameters: Mapping[str, Any]) -> Json:
    """Leave out the parameters that have no effect, given the values of the others."""
    uses_nlm = parameters["decompose__method"] == "nlm"
    unused = {"decompose__sigma" if uses_nlm else "decompose__strength"}
    if parameters["correct__basis"] == "legendre":
        unused |= {"correct__n_spans"}
    if parameters["segment__prior_weight"] is None:
        unused |= {"segment__prior_weight"}
    else:  # The prior gives the levels, and the field is fitted before the ADMM.
        unused |= {"segment__levels", "correct__max_iter", "correct__rho", "correct__tol"}
    return {key: value for key, value in parameters.items() if key not in unused}


def _from_format_1(record: Json) -> Json:
    return {
        "requested_preset": record["preset"],
        "parameters": record["parameters"] | {"segment__prior_weight": None},
        "contrast": record["parameters"]["segment__contrast"],
        "regions_ml": None,
        "quality": {},
    }


def _from_format_2(record: Json) -> Json:
    warnings = " ".join(record["warnings"])
    no_brain = "No human brain was found" in warnings and "looks like a whole head" in warnings
    return {
        "parameters": effective_parameters(record["parameters"]),
        # Format 2 reported the total under this name.
        "intracranial_ml": sum(record["volumes_ml"].values()) if record["regions_ml"] else None,
        "no_volumes": "no brain was found in a whole head" if no_brain else None,
        **dict.fromkeys(("series", "lesions", "joint", "structures_ml", "lesions_ml")),
        **{"others": [], "cut": [], "lesioned": [], "stamps": {}, "slices": ["boundaries"]},
    }


def _files_of_format_3(record: Json) -> list[str]:
    images = ["labels", "CSF", "GM", "WM", "corrected", "bias_field"]
    images += [] if record["migrated_from"] == 1 else ["mask"]
    images += [k for k in ("regions", "structures", "lesions") if record[f"{k}_ml"] is not None]
    lookups = [f"{image} lookup" for image in images]
    return [*images, *lookups, "picture", "slices", *(["change"] if record["joint"] else [])]


def _row_of_format_3(record: Json, values: Json, cut: list[str], caveats: Json) -> Json:
    """Return a row of format 4, in which every empty column has a reason."""
    other_reason = _SENTENCES["no_skull" if record["regions_ml"] else "no_anatomy"]
    reasons = defaultdict(list)
    for column, value in values.items():
        if column in cut:
            reasons[_SENTENCES["structure_cut"]].append(column)
        elif record["no_volumes"] or value is None:
            reasons[record["no_volumes"] or other_reason].append(column)
    empty = {column: None for columns in reasons.values() for column in columns}
    caveats = {_SENTENCES[code]: columns for code, columns in caveats.items() if columns}
    row = {"values": values | empty, "reasons": reasons, "doubts": caveats}
    return {key: part for key, part in row.items() if part}


def _from_format_3(record: Json) -> Json:
    regions, skull = record["regions_ml"] or {}, {"intracranial_ml": record["intracranial_ml"]}
    tissues = tissue_columns(*(record["volumes_ml"] or dict.fromkeys("CGW", 0)).values())
    volumes = tissues | {column: regions.get(region) for column, region in REGION_COLUMNS.items()}
    volumes |= {**skull, "lesions_ml": record["lesions_ml"], **record["quality"]}
    caveats = {"volume_of_cut_brain": list(tissues) if record["cut"] else []}
    measures = {"volumes": _row_of_format_3(record, volumes, [], caveats)}
    if structures := record["structures_ml"]:
        values, caveats = structures | skull, {"structure_lesioned": record["lesioned"]}
        measures["structures"] = _row_of_format_3(record, values, record["cut"], caveats)
    return {"measures": measures, "files": dict.fromkeys(_files_of_format_3(record))}


@cache
def _coded(sentence: str) -> Json:
    return (Message(_CODES[sentence]) if sentence in _CODES else Message.of(sentence)).to_json()


def _from_format_4(record: Json) -> Json:
    """Replace sentences by codes. One that no logic depends on stays plain text."""

    def coded(sentence: str, columns: list[str]) -> Json:
        return _coded(sentence) | {"columns": columns}

    measures = {
        name: row | {key: [coded(*one) for one in row[key].items()] for key in row.keys() & REMARKS}
        for name, row in record["measures"].items()
    }
    # Release 0.3.0 took the visits in the order given, and stored no years.
    joint = record["joint"] and {"order": "given", "years": {}} | record["joint"]
    return {"measures": measures, "stored_measures": record["measures"], "joint": joint}


def upgrade(record: Json) -> Json:
    """Return a record of format 1 or later in today's format."""
    steps = _from_format_1, _from_format_2, _from_format_3, _from_format_4
    for step in steps[record["format_version"] - 1 :]:
        record = {"migrated_from": record["format_version"]} | record
        record |= step(record)
    return record | {"format_version": FORMAT_VERSION}
