"""Group DICOM series into visits and patients, by their tags."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import replace
from math import prod

from ..._io.dicom.series import Series, describe_series
from ..._io.formats import MAX_IMAGES
from ..identity import identity_of
from ..job import InputImage, ScanEntry
from ..visits import years_of

_BEST_FIRST = ("t1", "t2", "flair", "pd", None)


def _rank(series: Series) -> tuple[float, ...]:
    """Rank T1 first, then the finest, and at about the same resolution one without gadolinium."""
    coarsest = min(max(series.voxel_size), 99)  # An unknown size is infinite.
    contrast = _BEST_FIRST.index(series.contrast)
    return bool(series.fault), contrast, round(coarsest), series.gadolinium, prod(series.voxel_size)


def _session(series: Series) -> str:
    study = series.study
    return f"{study.person} {study.key or series.folder} {study.moment and study.moment.date()}"


def patients_of(scans: Iterable[ScanEntry]) -> set[str]:
    """Return the hashes of the patients that the tags name."""
    series = (scan.image for scan in scans if isinstance(scan.image, Series))
    return {one.study.person for one in series if one.study.person}


def person_key(scan: ScanEntry) -> str:
    """Return the person of a scan that no table labels, by its tags or else by its name."""
    return min(patients_of([scan]), default=identity_of(scan.name).participant)


def combine_series(scans: Sequence[ScanEntry], warnings: list[str]) -> list[ScanEntry]:
    """Keep the best series of each DICOM study, and give it the others as further images."""
    studies, further = defaultdict(list), dict[InputImage, tuple[Series, ...]]()
    for series in (scan.image for scan in scans if isinstance(scan.image, Series)):
        studies[_session(series)].append(series)
    for study in studies.values():
        first, *others = ranked = sorted(study, key=_rank)
        # If there are too many, a new contrast tells more than a second scan of the same.
        best = {one.contrast: one for one in reversed(ranked)}.values()
        taken = sorted((one for one in others if not one.fault), key=lambda one: one not in best)
        further[first] = tuple(taken[: MAX_IMAGES - 1])
        if rest := describe_series(one for one in others if one not in further[first]):
            cause = f"are incomplete, or beyond the {MAX_IMAGES} images of a visit"
            warnings.append(f"{first} is segmented without these, which {cause}: {rest}.")
    kept = (scan for scan in scans if scan.image in further or not isinstance(scan.image, Series))
    return [replace(scan, others=further.get(scan.image, ())) for scan in kept]


def with_dicom_tags(scan: ScanEntry) -> ScanEntry:
    """Add a series' session, protocol and date, where the user has not stated them."""
    if not isinstance(series := scan.image, Series):
        return scan
    values = dict(scan.timing.values)
    if series.study.moment and "date" not in values:
        values["dicom"] = years_of(series.study.moment)
    return replace(
        scan,
        session=scan.session_id or f"{_session(series)} {series.folder}",
        protocol=f"{series.contrast} {series.gadolinium}",
        rank=_rank(series),
        timing=replace(scan.timing, values=values, label=scan.session_id or series.folder.name),
    )
