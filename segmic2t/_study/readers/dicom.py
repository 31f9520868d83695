"""What DICOM's tags say about which series belong together, and whose they are."""

from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import replace
from math import prod

from ..._io.dicom.series import Series, describe
from ..._io.formats import MAX_IMAGES
from ..job import Image, ScanEntry
from ..visits import years_of

_BEST_FIRST = ("t1", "t2", "flair", "pd", None)


def _rank(series: Series) -> tuple[float, ...]:
    """Rank T1 first, then the finest, and at about the same resolution one without gadolinium."""
    coarsest = min(max(series.voxel_size), 99)
    contrast = _BEST_FIRST.index(series.contrast)
    return bool(series.fault), contrast, round(coarsest), series.gadolinium, prod(series.voxel_size)


def _session(series: Series) -> str:
    study = series.study
    return f"{study.person} {study.key or series.folder} {study.moment and study.moment.date()}"


def patients_of(images: Collection[Image]) -> set[str]:
    """Return the hashes of the patients that the tags name."""
    return {one.study.person for one in images if isinstance(one, Series) and one.study.person}


def combine_series(images: Collection[Image], notes: list[str]) -> dict[Image, Sequence[Image]]:
    """Return the best series of each DICOM study with its further ones. Other images have none."""
    studies, visits = defaultdict(list), dict[Image, Sequence[Image]]()
    for image in images:
        if isinstance(image, Series):
            studies[_session(image)].append(image)
        else:
            visits[image] = ()
    for study in studies.values():
        first, *others = ranked = sorted(study, key=_rank)
        # If there are too many, a new contrast tells more than a second scan of the same.
        best = {one.contrast: one for one in reversed(ranked)}.values()
        taken = sorted((one for one in others if not one.fault), key=lambda one: one not in best)
        visits[first] = taken[: MAX_IMAGES - 1]
        if rest := describe(one for one in others if one not in visits[first]):
            cause = f"are incomplete, or beyond the {MAX_IMAGES} images of a visit"
            notes.append(f"{first} is segmented without these, which {cause}: {rest}.")
    return {image: visits[image] for image in images if image in visits}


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
