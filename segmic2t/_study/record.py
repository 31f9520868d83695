"""NAME.json, the record of a finished scan: its inputs, its settings and its results."""

import json
from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

from .._io.staging import BESIDE, path_avoiding_foreign
from .._measures import MEASURES
from .._measures.base import Measure
from .._measures.row import Row
from .._messages import Message
from .identity import Identity, identity_of
from .upgrade import FORMAT_VERSION, REMARKS, Json, stored_remarks, upgrade

NOT_MADE = Message("measure_not_made")
#: The "path" and the "sha256" of each atlas, by its name.
AtlasFiles = dict[str, dict[str, str]]


class RecordError(ValueError):
    """A record is ours, but is damaged or was written by a later release."""


@dataclass(frozen=True)
class InputFile:
    """An image or a mask that a result was made from."""

    path: Path  # A file, or the folder of a DICOM series.
    sha256: str | None
    series: str | None = None  # The key of the DICOM series.

    @property
    def source(self) -> tuple[Path, str | None]:
        return self.path, self.series


@dataclass(frozen=True)
class Inputs:
    """Everything that a result was made from."""

    image: InputFile
    mask: InputFile | None = None
    lesions: InputFile | None = None
    others: tuple[InputFile, ...] = ()
    # By path, a hash of the files' sizes and times. While it holds, they need not be read again.
    stamps: Mapping[str, str] = field(default_factory=dict)

    @property
    def files(self) -> list[InputFile]:
        return [one for one in (self.image, self.mask, self.lesions, *self.others) if one]

    def includes(self, file: InputFile) -> bool:
        """Say whether any of the inputs has this file's content."""
        return any(one.sha256 == file.sha256 for one in self.files)

    @property
    def hashes(self) -> dict[str, Any]:
        """The hashes by role, which two runs share if their inputs have the same content."""
        return {
            "input": self.image.sha256,
            "mask": self.mask and self.mask.sha256,
            "lesions": self.lesions and self.lesions.sha256,
            "further images": sorted(str(other.sha256) for other in self.others),
        }


@dataclass(frozen=True)
class Joint:
    """The visits that were segmented together. No date is stored."""

    visits: list[str]  # Their names, from the earliest.
    order: str | None  # What gave that order: a key of `visits.ORDER_SOURCES`. None if unknown.
    years: Mapping[str, float]  # Since the first visit, where known.
    key: str = ""  # A hash of all their inputs.


@dataclass(frozen=True, kw_only=True)
class Record:
    """A finished scan. The file's keys are these fields, with `inputs` spread over several."""

    version: str  # Of the release that segmented it.
    migrated_from: int | None = None  # The format in which it was first stored, if an older one.
    participant_id: str | None = None  # As a table of scans or BIDS stated them.
    session_id: str | None = None
    former_names: list[str] = field(default_factory=list)  # Before its labels were corrected.
    superseded_by: str | None = None  # The scan whose result replaces this one in the tables.

    inputs: Inputs
    listed: bool = False  # It was found in a folder, and belongs to the study while it is there.
    described: str | None = None  # The DICOM series that were used, without any text from a tag.
    left_out: str | None = None  # Likewise the other series of its folder.
    spacing: float | list[float] | None = None
    longitudinal: bool = False
    requested_preset: str
    preset: str
    parameters: Mapping[str, Any]

    joint: Joint | None = None
    contrast: str
    other_contrasts: list[str]  # One for each of `inputs.others`.
    alignments: list[list[list[float]]]  # Likewise: 4 x 4, from its world to the first image's.
    voxel_size_mm: list[float]
    noise: float | None
    no_volumes: Message | None = None  # Why the scan has no numbers at all.
    volumes_ml: Mapping[str, float] | None
    regions_ml: Mapping[str, float] | None
    structures_ml: Mapping[str, float] | None
    cut: list[str]
    lesioned: list[str]
    lesions_ml: float | None
    intracranial_ml: float | None
    quality: Mapping[str, float]
    iterations: int
    warnings: list[Message]
    measures: dict[str, Row]
    added_by: Mapping[str, str] = field(default_factory=dict)  # Later releases, by measure.
    atlases: dict[str, Row] = field(default_factory=dict)  # By the atlas's name.
    atlas_files: AtlasFiles = field(default_factory=dict)

    slices: list[str] = field(default_factory=list)  # The captions of NAME_slices.jpg.
    # By kind of output. Formats 1 to 3 have no names, as those follow from the kinds.
    files: Mapping[str, str | None] = field(default_factory=dict)
    label_digests: Mapping[str, str] = field(default_factory=dict)  # Of the label images' files.
    edited: list[str] = field(default_factory=list)  # The kinds of image that were edited by hand.
    state: Mapping[str, Any] = field(default_factory=dict)  # What a result holds beside its images.
    # The measures as they were read, by which the norms recognise a result.
    stored_measures: Json = field(default_factory=dict, repr=False, compare=False)

    @property
    def contrasts(self) -> list[str]:
        return [self.contrast, *self.other_contrasts]

    def release_of(self, *measures: str) -> str:
        """Return the release that segmented it, with any later one that added these measures."""
        later = {self.added_by[name] for name in measures if name in self.added_by}
        return " with ".join([self.version, *sorted(later)])

    def identity(self, name: str) -> Identity:
        """Return the person and the visit of this scan, whose results have this name."""
        return identity_of(name, self.participant_id, self.session_id)

    def to_json(self) -> Json:
        """Return the record as it is stored."""
        stored: Json = {"format_version": FORMAT_VERSION, "software": "segmic2t"}
        inputs = self.inputs
        for key, file in dict(input=inputs.image, mask=inputs.mask, lesions=inputs.lesions).items():
            stored |= {key: file and str(file.path), f"{key}_sha256": file and file.sha256}
        further = zip(inputs.others, self.other_contrasts, self.alignments, strict=True)
        others = [
            {"input": str(file.path), "sha256": file.sha256, "series": file.series}
            | {"contrast": contrast, "alignment": alignment}
            for file, contrast, alignment in further
        ]
        stored |= {"series": inputs.image.series, "others": others, "stamps": inputs.stamps}
        unstored = "inputs", "other_contrasts", "alignments", "stored_measures"
        stored |= {name: value for name, value in vars(self).items() if name not in unstored}
        return stored | {
            "joint": self.joint and asdict(self.joint),
            "no_volumes": self.no_volumes and self.no_volumes.to_json(),
            "warnings": [warning.to_json() for warning in self.warnings],
            "measures": {name: _stored_row(row) for name, row in self.measures.items()},
            "atlases": {name: _stored_row(row) for name, row in self.atlases.items()},
        }

    @classmethod
    def from_json(cls, stored: Json) -> "Record":
        """Undo `to_json`."""

        def file(role: str, series: str | None = None) -> Any:
            return stored[role] and InputFile(Path(stored[role]), stored[f"{role}_sha256"], series)

        others = stored["others"]
        further = tuple(InputFile(Path(o["input"]), o["sha256"], o.get("series")) for o in others)
        image = file("input", stored["series"])
        converted: Json = {
            "inputs": Inputs(image, file("mask"), file("lesions"), further, stored["stamps"]),
            "other_contrasts": [other["contrast"] for other in others],
            "alignments": [other["alignment"] for other in others],
            "joint": stored["joint"] and Joint(**stored["joint"]),
            "no_volumes": stored["no_volumes"] and Message.from_json(stored["no_volumes"]),
            "warnings": list(map(Message.from_json, stored["warnings"])),
            "measures": {n: _row(row, MEASURES.get(n)) for n, row in stored["measures"].items()},
            "atlases": {n: _row(row, None) for n, row in stored.get("atlases", {}).items()},
            "stored_measures": stored.get("stored_measures", stored["measures"]),
        }
        plain = {name: stored[name] for name in cls.__dataclass_fields__.keys() & stored.keys()}
        return cls(**plain | converted)


def _stored_row(row: Row) -> Json:
    stored = {"values": dict(row), "entries": row.entries, "common": row.common}
    stored |= {key: stored_remarks(getattr(row, name, {})) for key, name in REMARKS.items()}
    return {key: part for key, part in stored.items() if part or key == "values"}


def _row(stored: Json, measure: Measure | None) -> Row:
    """Read a row. A column that its release did not have yet is empty."""
    row = Row(stored["values"])
    if measure and list(row) != (columns := [column.name for column in measure.columns]):
        row = Row((column, row.get(column)) for column in columns)
    row.entries, row.common = stored.get("entries", []), stored.get("common", {})
    for key, name in REMARKS.items():
        remarks: dict[str, Message] = {}
        for one in stored.get(key, ()):
            remarks |= dict.fromkeys(one["columns"], Message.from_json(one))
        setattr(row, name, remarks)
    if list(row.values()).count(None) > len(row.missing):
        row.without([column for column, value in row.items() if value is None], NOT_MADE)
    return row


def _is_damaged_record(path: Path, content: bytes) -> bool:
    """Say whether a file that is not JSON is a record that was cut short or emptied."""
    if content.strip(b"\0"):
        return b'"software": "segmic2t"' in content
    has_results = path.with_name(f"{path.stem}_slices.jpg").exists()
    return has_results and not path.with_suffix(f"{BESIDE}.json").exists()


def _read_json(path: Path) -> Json | None:
    try:
        stored = json.loads(content := path.read_bytes())
    except OSError:
        return None
    except ValueError:
        return {"format_version": FORMAT_VERSION} if _is_damaged_record(path, content) else None
    return stored if isinstance(stored, dict) and stored.get("software") == "segmic2t" else None


def is_record(path: Path) -> bool:
    """Say whether a file is one of our records, of any format."""
    return _read_json(path) is not None


def record_path(usual: Path) -> Path:
    """Return where a record is or would go, given that another program may have NAME.json."""
    return path_avoiding_foreign(usual, is_record)


def read_record(path: Path) -> Record | None:
    """Return a record of any release, or None if the file is absent or another program's."""
    if (stored := _read_json(path)) is None:
        return None
    if (version := stored.get("format_version")) not in range(1, FORMAT_VERSION + 1):
        raise RecordError(
            f"{path} has format version {version}, and this release reads up to {FORMAT_VERSION}. "
            "Upgrade segmic2t, or choose another output folder."
        )
    try:
        return Record.from_json(upgrade(stored))
    except (LookupError, TypeError, ValueError, AttributeError) as error:
        raise RecordError(
            f"{path} is damaged or incomplete ({error!r}). Segment its scan again with --overwrite."
        ) from error


def scan_name(record_path: Path) -> str:
    """Return the name of the scan that a record describes."""
    return record_path.stem.removesuffix(BESIDE)


def lacks(record: Record, measure: Measure) -> bool:
    """Say whether a scan could have this measure, and does not."""
    possible = bool(record.structures_ml) or not measure.needs_anatomy
    return possible and measure.name not in record.measures


def row_of(record: Record, measure: Measure) -> Row:
    """Return a scan's row of a measure, which is empty if it was not made. Do not modify it."""
    if measure.name in record.measures:
        return record.measures[measure.name]
    reason = NOT_MADE if lacks(record, measure) else Message("no_anatomy")
    return measure.empty_row(record.no_volumes or reason)


def made_measures(done: Mapping[str, Record]) -> list[Measure]:
    """Return the measures that any scan has."""
    made = {name for record in done.values() for name in record.measures}
    return [measure for name, measure in MEASURES.items() if name in made]


def whole_row(record: Record, measures: Iterable[Measure]) -> Row:
    """Return a scan's rows as one. A column that several measures have is the first one's."""
    whole = Row()
    for row in reversed([row_of(record, measure) for measure in measures]):
        for column in whole.keys() & row.keys():
            whole.missing.pop(column, None)
            whole.caveats.pop(column, None)
        whole.missing |= row.missing
        whole.caveats |= row.caveats
        whole |= row
    return whole
