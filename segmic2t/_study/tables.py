"""The rows of volumes.tsv, structures.tsv and changes.tsv."""

from collections.abc import Iterator
from pathlib import PurePath

from .._names import REGIONS, STRUCTURES, TISSUES
from .record import Record
from .tsv import Row, Table
from .visits import Person

_QUALITY = ("noise_percent", "gm_wm_contrast_percent", "field_percent")
_REGION_COLUMNS = {f"{region.replace(' ', '_')}_ml": region for region in REGIONS}
_NAMES = [structure.name for structure in STRUCTURES]

VOLUMES = Table(
    "volumes.tsv",
    ["name", *(f"{tissue}_ml" for tissue in TISSUES), "total_ml", "warnings"],
    ["preset", "contrast", "intracranial_ml", *_REGION_COLUMNS, *_QUALITY],
    ["lesions_ml", "lesions_from", "images", "joint", "version", "note"],
)
STRUCTURES_TABLE = Table(
    "structures.tsv", ["name", *_NAMES], [], ["intracranial_ml", "cut", "lesioned"]
)
CHANGES = Table(
    "changes.tsv",
    ["name", "baseline", "measure", "baseline_ml", "volume_ml", "change_ml", "change_percent"],
    ["years", "change_ml_per_year", "change_percent_per_year", "warnings"],
)
TABLES = (VOLUMES, STRUCTURES_TABLE, CHANGES)


def _tissues(record: Record) -> dict[str, float | None]:
    if record["no_volumes"]:
        return dict.fromkeys((*TISSUES, "total"))
    return record["volumes_ml"] | {"total": sum(record["volumes_ml"].values())}


def _structures(record: Record) -> dict[str, float | None]:
    """Give a structure that is cut no volume, lest it pass for a small one."""
    volumes = record["structures_ml"] or {}
    return {name: None if name in record["cut"] else volumes.get(name) for name in _NAMES}


def volumes_row(name: str, record: Record) -> Row:
    """Return a scan's cells by column, with None for what its record lacks."""
    regions, lesions = record["regions_ml"] or {}, record["lesions_ml"]
    images = [record["input"], *(other["input"] for other in record["others"])]
    return {
        "name": name,
        **{f"{tissue}_ml": volume for tissue, volume in _tissues(record).items()},
        "warnings": len(record["warnings"]),
        "preset": record["preset"],
        "contrast": record["contrast"],
        "intracranial_ml": record["intracranial_ml"],
        **{column: regions.get(region) for column, region in _REGION_COLUMNS.items()},
        **{column: record["quality"].get(column) for column in _QUALITY},
        "lesions_ml": lesions,
        "lesions_from": None if lesions is None else "given" if record["lesions"] else "found",
        "images": " + ".join(PurePath(image).name for image in images),
        "joint": "yes" if record["joint"] else "no",
        "version": record["version"],
        "note": record["no_volumes"] or ("the brain is cut" if record["cut"] else None),
    }


def structures_row(name: str, record: Record) -> Row:
    """Return a scan's structures, and which of them are cut or hold lesions."""
    marks = {mark: ",".join(record[mark]) or None for mark in ("cut", "lesioned")}
    return {
        "name": name,
        **_structures(record),
        "intracranial_ml": record["intracranial_ml"],
        **marks,
    }


def measures(record: Record) -> dict[str, float | None]:
    """Return all that is followed over time, in mL."""
    tissues = {f"{tissue}_ml": volume for tissue, volume in _tissues(record).items()}
    brain = record["volumes_ml"]["GM"] + record["volumes_ml"]["WM"]
    return tissues | {"brain_ml": brain, "lesions_ml": record["lesions_ml"]} | _structures(record)


def _lesion_method(record: Record) -> object:
    contrasts = {record["contrast"], *(other["contrast"] for other in record["others"])}
    return "given" if record["lesions"] else contrasts


def changes_rows(person: Person) -> Iterator[Row]:
    """Yield each later visit's changes since the first, if their order is known."""
    (baseline, first), *later = person.visits.items()
    for name, record in later if person.order else ():
        for (measure, before), now in zip(
            measures(first).items(), measures(record).values(), strict=True
        ):
            # Other contrasts show other lesions.
            alike = measure != "lesions_ml" or _lesion_method(first) == _lesion_method(record)
            change = now - before if alike and now is not None and before is not None else None
            percent = 100 * change / before if change is not None and before else None
            yield {
                "name": name,
                "baseline": baseline,
                "measure": measure,
                "baseline_ml": before,
                "volume_ml": now,
                "change_ml": change,
                "change_percent": percent,
                "years": person.years.get(name),
                "change_ml_per_year": person.per_year(name, change),
                "change_percent_per_year": person.per_year(name, percent),
                "warnings": len(first["warnings"]) + len(record["warnings"]),
            }
