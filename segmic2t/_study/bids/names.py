"""Read a raw scan's name, and name its results, by the specification's own schema."""

import re
from dataclasses import dataclass
from functools import cache
from pathlib import PurePosixPath

from ..._measures import all_maps
from ..job import lookup_kind, non_bids_files


@dataclass(frozen=True)
class _Schema:
    patterns: dict[str, str]  # Of each entity's values, in the entities' order.
    raw: frozenset[str]  # The entities that a raw anatomical scan may have.


@cache
def _schema() -> _Schema:
    from bidsschematools.schema import load_schema

    schema = load_schema()
    entities = {name: schema.objects.entities[name] for name in schema.rules.entities}
    patterns = {
        entity.name: "|".join(entity.get("enum", []))
        or schema.objects.formats[entity.format].pattern
        for entity in entities.values()
    }
    raw = schema.rules.files.raw.anat.nonparametric.entities
    return _Schema(patterns, frozenset(entities[name].name for name in raw))


def _split(name: str) -> tuple[dict[str, str], str]:
    """Return a name's entities and its suffix, unchecked."""
    *pairs, suffix = name.split("_")
    return {key: value for key, _, value in (pair.partition("-") for pair in pairs)}, suffix


def _name(entities: dict[str, str], suffix: str, **added: str) -> str:
    """Join entities in BIDS's order. An `added` value goes in front of one that is there."""
    merged = entities | {key: value + entities.get(key, "") for key, value in added.items()}
    order = dict.fromkeys([*_schema().patterns, *merged])  # The schema knows no transforms.
    return "_".join([*(f"{key}-{merged[key]}" for key in order if key in merged), suffix])


def read_entities(stem: str, anat: PurePosixPath) -> dict[str, str]:
    """Return the entities of a name in a folder, or raise what is wrong with it."""
    (entities, suffix), schema = _split(stem), _schema()
    for key, value in entities.items():
        if key not in schema.patterns or not re.fullmatch(schema.patterns[key], value):
            raise ValueError(f"has no valid BIDS name, because of {key!r}. Rename it.")
    if derived := [f"{key}-" for key in entities if key not in schema.raw]:
        raise ValueError(
            f"is not a raw scan, as its name has {' and '.join(derived)}. Name the raw data set, "
            "or segment this file with: segmic2t segment"
        )
    if _name(entities, suffix) != stem:
        raise ValueError("has no valid BIDS name, as its parts are out of order. Rename it.")
    folders = tuple(f"{key}-{entities[key]}" for key in ("sub", "ses") if key in entities)
    if folders != anat.parts[:-1]:
        raise ValueError(
            "has no valid BIDS name: its sub- and ses- must be its folders'. Rename it."
        )
    return entities


def output_files(entities: dict[str, str], suffix: str, anat: PurePosixPath) -> dict[str, str]:
    """Return the names of the files that a scan may get, from its participant's folder."""
    # A segmentation's suffix replaces the scan's, and a session may have several suffixes.
    derived = entities | ({} if suffix == "T1w" else {"desc": suffix})
    files = non_bids_files(_name(entities, suffix), "qc/")
    for key, kind in all_maps().items():
        name = _name(derived if kind.suffix else entities, kind.suffix or suffix, **kind.entities)
        files[key] = f"{anat / name}{kind.ending or '.nii.gz'}"
        # The tissues' look-up table lies at the top of the data set.
        if kind.lookup and "labels" not in (key, kind.shares_lookup_with):
            files[lookup_kind(key)] = f"{anat / name}.tsv"
    return files


def files_of_finished_scan(name: str) -> dict[str, str]:
    """Return the `output_files` of a finished scan, whose name is known to be valid."""
    entities, suffix = _split(name)
    session = f"ses-{entities['ses']}" if "ses" in entities else ""
    return output_files(entities, suffix, PurePosixPath(session, "anat"))
