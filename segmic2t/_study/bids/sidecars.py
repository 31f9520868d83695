"""Write the JSON sidecars of a session's images, so that BIDS's inheritance stays unambiguous.

A sidecar applies to every image whose name has all of its entities, and an image may have only
one in each folder. So a sidecar that would also apply to another image goes one folder up, where
that image's own overrides it. If that place is taken too, several images share a sidecar, which
then says only what holds for them all.
"""

import json
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from ..._io.staging import locked, read_json_object, write_text
from ..._measures import all_maps
from ..job import Job
from ..record import Record

Metadata = dict[str, Any]
_SHARED = "One of several results of this session. The entities in its name say which."


def _applies(sidecar: str, image: str) -> bool:
    return set(sidecar.split("_")) <= set(image.split("_"))


def _layout(images: Mapping[str, Metadata]) -> tuple[dict[str, Metadata], dict[str, Metadata]]:
    """Return the sidecars that lie one folder up, and those beside the images, by their stems."""
    # By a sidecar's stem, the images that it would apply to.
    reach = {stem: {other for other in images if _applies(stem, other)} for stem in images}
    above, beside = list[str](), list[str]()
    for stem in sorted(images, key=lambda stem: (stem.count("_"), stem)):
        for level in (above, beside) if len(reach[stem]) > 1 else (beside,):
            if all(reach[stem].isdisjoint(reach[other]) for other in level):
                level.append(stem)
                break

    def shared(stem: str, overridden: set[str]) -> Metadata:
        readers = [images[one] for one in sorted(reach[stem] - overridden)] or [images[stem]]
        merged = {key: value for reader in readers for key, value in reader.items()}
        differing = {k for k, v in merged.items() if any(one.get(k, v) != v for one in readers)}
        if "Description" in differing:
            merged["Description"] = _SHARED
        if "Sources" in differing:  # An empty list keeps any from being inherited from further up.
            merged["Sources"] = []
        return merged

    nearer = {image for stem in beside for image in reach[stem]}
    return {one: shared(one, nearer) for one in above}, {one: shared(one, set()) for one in beside}


def _stem(job: Job, kind: str) -> str:
    return job.path(kind).name.partition(".")[0]


def _images(job: Job, record: Record) -> Iterator[tuple[str, Metadata]]:
    """Yield the stem and the metadata of each image of a result."""
    depth = 2 if job.session == job.person else 3  # sub-01/anat, or sub-01/ses-1/anat.
    anat = job.source.parent.parts[-depth:]
    files = record.inputs.image, *record.inputs.others
    sources = [f"bids:raw:{'/'.join((*anat, one.path.name))}" for one in files]
    for kind, one in all_maps().items():
        if kind in record.files:
            about = {"Description": one.description, "Sources": sources, **one.metadata}
            yield _stem(job, kind), about


def _write_level(folder: Path, sidecars: Mapping[str, Metadata], possible: set[str]) -> None:
    """Write one folder's sidecars, and remove those of ours that have another `possible` stem."""
    for stem, about in sidecars.items():
        path = folder / f"{stem}.json"  # It keeps any keys that somebody has added.
        write_text(path, json.dumps(read_json_object(path) | about, indent=2) + "\n")
    for stem in possible - sidecars.keys():
        if "Sources" in read_json_object(path := folder / f"{stem}.json"):
            path.unlink()


def write_sidecars(jobs: Sequence[Job], records: Mapping[str, Record]) -> None:
    """Write the sidecars of these scans' sessions. One that only older releases wrote stays."""
    sessions = defaultdict[Path, list[Job]](list)
    for job in jobs:
        if job.name in records and "labels" in job.files:
            sessions[job.path("labels").parent].append(job)
    for anat, scans in sessions.items():
        if all(records[j.name].migrated_from and not records[j.name].label_digests for j in scans):
            continue
        images = {stem: about for job in scans for stem, about in _images(job, records[job.name])}
        possible = {_stem(job, kind) for job in scans for kind in all_maps()}
        above, beside = _layout(images)
        with locked(scans[0].folder):
            _write_level(anat.parent, above, possible)
            _write_level(anat, beside, possible)
            for job in scans:  # Release 0.2.0 gave each scan a copy of the tissues' table.
                with suppress(OSError):
                    (anat / f"{_stem(job, 'labels')}.tsv").unlink()
