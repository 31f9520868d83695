"""A stand-in for segmentation that takes a millisecond. A scan's GM_ml is its voxels' value."""

import io
from contextlib import ExitStack, contextmanager, redirect_stderr, redirect_stdout
from types import SimpleNamespace
from unittest.mock import patch

import numpy as np

from segmic2t._cli.main import main
from segmic2t._io import digest, staging
from segmic2t._io.masks import read_mask
from segmic2t._io.read import read_image
from segmic2t._measures import MEASURES
from segmic2t._study import run, summary
from segmic2t._study.record import Record
from segmic2t._study.request import parameters_of, presets_for
from segmic2t._version import __version__
from tests.helpers import save_nifti, table


def save_scan(path, value):
    return save_nifti(path, np.full((3, 3, 3), value, np.float32))


def _stage_results(jobs, inputs, request, scratch):
    records = []
    for job, its_inputs in zip(jobs, inputs, strict=True):
        raw = read_image(job.image, job.name)
        if job.mask:
            read_mask(job.mask, raw)
        row = MEASURES["volumes"].empty_row("it is a stand-in")
        row["GM_ml"] = float(raw.values.max())
        del row.missing["GM_ml"]
        files = {kind: job.files[kind] for kind in ("labels", "GM", "slices")}
        for name in files.values():
            staging.staged(scratch, name).write_text(f"{row['GM_ml']} {request.overrides}")
        unused = "noise", "volumes_ml", "regions_ml", "structures_ml", "lesions_ml"
        record = Record(
            **{key: getattr(job, key) for key in ("participant_id", "session_id")},
            **{"listed": job.listed, "joint": job.joint, "inputs": its_inputs, "files": files},
            **{"spacing": request.spacing, "longitudinal": request.longitudinal},
            **{"requested_preset": request.preset, "preset": "anatomical", "contrast": "t1"},
            **dict.fromkeys((*unused, "intracranial_ml")),
            **{"cut": [], "lesioned": [], "quality": {}, "iterations": 0, "version": __version__},
            parameters=parameters_of(presets_for(request)["anatomical"]),
            other_contrasts=["flair"] * len(job.others),
            alignments=[np.eye(4).tolist()] * len(job.others),
            voxel_size_mm=[1, 1, 1],
            warnings=list(job.warnings),
            measures={"volumes": row},
        )
        records.append(record)
    return records


@contextmanager
def standing_in():
    """Also leave out the report, and most of the wait for the files' clock."""
    with ExitStack() as stack:
        stack.enter_context(patch.object(run, "stage_results", _stage_results))
        stack.enter_context(patch.object(summary, "write_report", lambda *_: None))
        stack.enter_context(patch.object(digest, "_TICK_NS", 5 * 10**6))
        yield


def command(*arguments):
    with redirect_stdout(io.StringIO()) as out, redirect_stderr(io.StringIO()) as err:
        status = main([str(argument) for argument in arguments])
    return SimpleNamespace(status=status, out=out.getvalue(), err=err.getvalue())


def rows(out):
    """Return each row's value by its name."""
    found = table(out / "volumes.tsv") if (out / "volumes.tsv").exists() else []
    assert len({row["name"] for row in found}) == len(found)
    return {row["name"]: float(row["GM_ml"]) for row in found}


def changes(out):
    """Return the change of each (baseline, later visit)."""
    found = table(out / "changes.tsv") if (out / "changes.tsv").exists() else []
    grey = (row for row in found if row["measure"] == "GM_ml")
    return {(row["baseline"], row["name"]): float(row["change"]) for row in grey}


def visible_files(folder):
    paths = (path for path in folder.rglob("*") if path.is_file())
    return {p: p.read_bytes() for p in paths if "/." not in f"/{p.relative_to(folder).as_posix()}"}
