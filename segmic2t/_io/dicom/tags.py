"""Read each frame's tags, in classic files and in enhanced ones (DICOM PS3.3 C.8.13).

No tag's text leaves this module, so none can reach a path, a command or a message.
"""

import hashlib
import re
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np

_RAW_DATA, _DEFLATED = "1.2.840.10008.5.1.4.1.1.66", "1.2.840.10008.1.2.1.99"
_GE_COMPONENT = 0x0043102F  # Counts through the components in the order below.
_COMPONENTS = {
    "magnitude": {"M", "MAGNITUDE"},
    "phase": {"P", "PHASE"},
    "real": {"R", "REAL"},
    "imaginary": {"I", "IMAGINARY"},
}
_TYPE_TAGS = ("AcquisitionContrast", "ComplexImageComponent", "VolumeBasedCalculationTechnique")
FIELD_MAP, LOCALISER = "a field map", "a localiser"
_KINDS_BY_TYPE = {
    LOCALISER: {"LOCALIZER"},
    FIELD_MAP: {"FIELD_MAP", "B0", "B1"},
    "a diffusion, perfusion or functional scan": {
        *("DIFFUSION", "ADC", "PERFUSION", "ASL", "FMRI", "MOSAIC")
    },
    "an image of flow": {"TOF", "FLOW_ENCODED", "VELOCITY", "TAGGING"},
    "a projection or a reformatted copy": {
        *("MIP", "MAX_IP", "MIN_IP", "PROJECTION IMAGE", "MPR", "REFORMATTED")
    },
}
_KINDS_BY_NAME = {
    LOCALISER: "locali[sz]er|scout|survey",
    FIELD_MAP: r"(field|b[01])[ _-]?map|\bfm2d",
}
_CONTRASTS_BY_TYPE = {"FLUID_ATTENUATED": "flair", "PROTON_DENSITY": "pd", "T1": "t1", "T2": "t2"}
_CONTRASTS_BY_NAME = {
    "t1": "t1|mp2?.?rage|spgr|bravo",
    "flair": "flair|dark.?fluid",
    "t2": r"t2(?!\*|.?star)",
    "pd": "(?<![a-z])pd",
}


@dataclass(frozen=True, repr=False)
class Study:
    """A series' patient, study and date. None of this may be stored or shown."""

    key: str | None = None  # This and `person` are hashes.
    person: str | None = None
    moment: datetime | None = None


@dataclass(frozen=True)
class Frame:
    """One slice of one file."""

    path: Path
    index: int  # In its file.
    frames_in_file: int
    deflated: bool
    series: str = field(repr=False)
    study: Study
    number: int  # Of its series.
    instance: int
    announced: int  # How many images the series says that it has.
    echo: int
    echo_time: float
    component: str
    kind: str | None  # What it is, if not anatomical.
    contrast: str | None
    gadolinium: bool
    pixels: int  # 0 where it holds a whole volume, as a mosaic does.
    pixel_size: tuple[float, ...]
    orientation: tuple[float, ...]
    position: tuple[float, ...]


def tag_hash(text: str) -> str:
    """Return a hash that stands for a tag's text."""
    return hashlib.sha256(text.encode(errors="replace")).hexdigest()[:16]


class _Tags:
    """A frame's tags: its own, else those that its file's frames share, else the file's."""

    def __init__(self, file: Any, *groups: Any) -> None:
        self.file, self._groups = file, groups

    def get(self, name: str, sequence: str = "") -> Any:
        items = [group[sequence][0] for group in self._groups if sequence and group.get(sequence)]
        return next((item.get(name) for item in (*items, self.file) if name in item), None)

    def numbers(self, name: str, sequence: str = "") -> tuple[float, ...]:
        with suppress(TypeError, ValueError):
            values = np.ravel(self.get(name, sequence)).astype(float)
            return tuple(values.tolist()) if np.isfinite(values).all() else ()
        return ()

    def number(self, name: str, sequence: str = "") -> float:
        return abs((*self.numbers(name, sequence), 0)[0])

    def integer(self, name: str) -> int:
        return int(self.number(name)) % 10**9

    def words(self, name: str, sequence: str = "") -> set[str]:
        return {str(word).upper() for word in np.ravel(self.get(name, sequence) or [])}

    def text(self, *names: str) -> str:
        return " ".join(str(self.get(name) or "") for name in names).strip()


def _types(tags: _Tags) -> set[str]:
    """Return the terms of a frame's image type. Those of its file may only say MIXED."""
    group = "MRImageFrameTypeSequence"
    words = tags.words("FrameType", group) or tags.words("ImageType")
    return words.union(*(tags.words(name, group) for name in _TYPE_TAGS))


def _component(tags: _Tags, types: set[str]) -> str:
    if tags.text("Manufacturer").upper().startswith("GE") and _GE_COMPONENT in tags.file:
        code = tags.file[_GE_COMPONENT].value
        if code and isinstance(code, bytes):
            code = code[0]
        if code in (1, 2, 3):
            return list(_COMPONENTS)[code]
    return next((one for one in reversed(_COMPONENTS) if types & _COMPONENTS[one]), "magnitude")


def _first_match(patterns: dict[str, str], text: str) -> str | None:
    return next((key for key, one in patterns.items() if re.search(one, text, re.IGNORECASE)), None)


def _kind(tags: _Tags, types: set[str]) -> str | None:
    if tags.text("Modality") not in ("MR", "OT", ""):
        return "no MR image"
    names = tags.text("SeriesDescription", "SequenceName", "PulseSequenceName")
    by_type = next((kind for kind, marks in _KINDS_BY_TYPE.items() if types & marks), None)
    planar = "EP" in tags.words("ScanningSequence") or tags.text("EchoPlanarPulseSequence") == "YES"
    by_sequence = "an echo-planar scan" if planar else None
    return _first_match(_KINDS_BY_NAME, names) or by_type or by_sequence


def _contrast(tags: _Tags, types: set[str], echo: float) -> str | None:
    """Infer the contrast from the sequence's timing in ms, or else from its description."""
    repetition = tags.number("RepetitionTime", "MRTimingAndRelatedParametersSequence")
    inversion = tags.number("InversionTime") or tags.number("InversionTimes", "MRModifierSequence")
    sequence = tags.words("ScanningSequence") | tags.words("EchoPulseSequence")
    named = _first_match(_CONTRASTS_BY_NAME, tags.text("SeriesDescription", "ProtocolName"))
    stated = next((name for word, name in _CONTRASTS_BY_TYPE.items() if word in types), None)
    if not (echo and repetition):
        return named or stated
    if sequence & {"GR", "GRADIENT"} and echo > 12:
        return None  # Weighted by T2*.
    if echo >= 60 and repetition > 1000:
        return "flair" if inversion > 1400 or "flair" in (named, stated) else "t2"
    if echo < 40 and (inversion or repetition <= 1000 or sequence & {"GR", "GRADIENT"}):
        return "t1"
    return "pd" if echo < 40 and named != "t1" else named or stated


def _study(tags: _Tags) -> Study:
    moment = None
    for level in ("Study", "Series", "Acquisition"):
        # Old files write 2017.09.23 and 12:00:00, and a time may end after its hour.
        date, time = (re.sub("[.:-]", "", tags.text(level + part)) for part in ("Date", "Time"))
        if len(date) != 8:
            continue
        for clock in (time[:6].ljust(6, "0"), "000000"):
            with suppress(ValueError):
                moment = moment or datetime.strptime(date + clock, "%Y%m%d%H%M%S")
    person = tags.text("PatientID" if tags.text("PatientID") else "PatientName", "PatientBirthDate")
    study = tags.text("StudyInstanceUID")
    return Study(tag_hash(study) if study else None, tag_hash(person) if person else None, moment)


def _has_gadolinium(tags: _Tags) -> bool:
    agent = tags.text("ContrastBolusAgent").upper() not in ("", "NO", "NONE", "N", "0")
    named = re.search(
        r"(?<![a-z])(gd|gad[a-z]*|post|ce|km)(?![a-z])|\+ ?c(?![a-z])",
        tags.text("SeriesDescription").lower(),
    )
    return bool(agent or named or tags.get("ContrastBolusAgentSequence"))


def read_frames(path: Path) -> tuple[str, list[Frame]]:
    """Return a file's identifier and its frames, of which raw data and reports have none."""
    import pydicom

    file = pydicom.dcmread(path, stop_before_pixels=True, force=True)
    top, frames = _Tags(file), list[Frame]()
    if not top.integer("Rows") or top.text("SOPClassUID").startswith(_RAW_DATA):
        return "", frames
    shared = file.get("SharedFunctionalGroupsSequence") or ()
    groups = file.get("PerFrameFunctionalGroupsSequence") or [{}]
    size = top.integer("Rows") * top.integer("Columns")
    common: dict[str, Any] = {
        "frames_in_file": len(groups),
        "deflated": file.file_meta.get("TransferSyntaxUID") == _DEFLATED,
        "series": str(file.SeriesInstanceUID),
        "study": _study(top),
        "number": top.integer("SeriesNumber"),
        "instance": top.integer("InstanceNumber"),
        "announced": top.integer("ImagesInAcquisition"),
        "echo": top.integer("EchoNumbers"),
        "gadolinium": _has_gadolinium(top),
    }
    for index, own in enumerate(groups):
        tags = _Tags(file, own, *shared)
        types = _types(tags)
        echo_time = tags.number("EffectiveEchoTime", "MREchoSequence") or tags.number("EchoTime")
        holds_volume = "MOSAIC" in types or top.integer("NumberOfFrames") > len(groups)
        frames.append(
            Frame(
                path,
                index,
                echo_time=echo_time,
                component=_component(tags, types),
                kind=_kind(tags, types),
                contrast=_contrast(tags, types, echo_time),
                pixels=0 if holds_volume else size,
                pixel_size=tags.numbers("PixelSpacing", "PixelMeasuresSequence"),
                orientation=tags.numbers("ImageOrientationPatient", "PlaneOrientationSequence"),
                position=tags.numbers("ImagePositionPatient", "PlanePositionSequence"),
                **common,
            )
        )
    return top.text("SOPInstanceUID") or str(path), frames
