"""Results in the format of release 0.4.0, with made-up numbers and small pictures."""

import base64
import hashlib
import io
import json
import zlib

import numpy as np
from PIL import Image

from segmic2t._measures import MEASURES
from segmic2t._study.folder import OutputFolder
from segmic2t._study.summary import write_summary

SIDE, VOXEL_MM = 40, 4
_PARAMETERS = {"decompose__method": "nlm", "segment__contrast": "auto"}
_VOLUMES = {"CSF_ml": 300, "GM_ml": 700, "WM_ml": 500, "total_ml": 1500, "brain_ml": 1200}
_VOLUMES |= {"intracranial_ml": 1550, "lesions_ml": 0}


def rebuild(folder):
    """Write the tables and the report, as the end of a run does."""
    output = OutputFolder(folder)
    with output.locked_statuses() as entries:
        write_summary(output, entries)
    return folder


def deflated(values):
    return base64.b64encode(zlib.compress(values.tobytes())).decode()


def lesion(at, change=None, volume_ml=1.0):
    """A lesion around a voxel of the viewer's grid."""
    position = dict(zip(("x_mm", "y_mm", "z_mm"), (VOXEL_MM * one for one in at), strict=True))
    where = {"side": "left", "structure": "Left-Cerebral-White-Matter", "place": "deep"}
    return {"volume_ml": volume_ml, **position, **where, "change": change, "at": at}


def _image(name, values):
    Image.fromarray(values.reshape(-1, SIDE)).save(stream := io.BytesIO(), "jpeg", quality=95)
    return {"name": name, "across": 1, "jpeg": base64.b64encode(stream.getvalue()).decode()}


def write_viewer(path, lesions=(), shift=None, overlays=()):
    """A grey ball whose lesions are bright on its FLAIR. It lies `shift` voxels from visit 1."""
    indices = np.indices((SIDE,) * 3).transpose(1, 2, 3, 0)
    radii = np.linalg.norm(indices - (SIDE - 1) / 2, axis=-1)
    tissues = np.digitize(-radii, [-18, -16, -12]).astype(np.uint8)
    mask = np.zeros(tissues.shape, np.uint8)
    for one in lesions:
        mask |= (np.abs(indices - one["at"]).max(axis=-1) <= 1) & (one["volume_ml"] > 0)
    grid = {"shape": tissues.shape, "matrix": np.eye(3, 4).tolist()}
    labels = {
        "tissues": (tissues, {1: "CSF", 2: "GM", 3: "WM"}),
        "structures": (113 * (tissues == 3).astype(np.uint8), {113: "ctx-lh-parahippocampal"}),
        "lesions": (mask, {1: "lesion"}),
    }

    def overlay(name, style, colours):
        return {"name": name, "labels": name, "style": style, "colours": colours, "key": []}

    space = {
        "shape": tissues.shape,
        "voxel": [VOXEL_MM] * 3,
        "start": [SIDE // 2] * 3,
        "oriented": True,
        "forLesions": "FLAIR",
        "images": [
            grid | _image("T1", 40 * tissues),
            grid | _image("FLAIR", 30 * tissues + 150 * mask),
        ],
        "labels": {
            name: grid | {"deflated": deflated(values), "names": names}
            for name, (values, names) in labels.items()
        },
        "overlays": [
            overlay("tissues", "nested", {1: "#ffe14d", 2: "#ff4d4d", 3: "#29c5ff"}),
            overlay("structures", "tint", {113: "#14dc3c"}),
            *overlays,
        ],
        "lesions": overlay("lesions", "outline", {1: "#39ff5e"}),
    }
    if shift is not None:  # Release 0.4.0 did not store these.
        space["toBaseline"] = (VOXEL_MM * np.c_[np.eye(3), np.negative(shift)]).tolist()
        space["fromBaseline"] = np.c_[np.eye(3) / VOXEL_MM, shift].tolist()
    path.write_text(f"segmic2tViewer({json.dumps({'spaces': [space], 'lesions': lesions})});\n")


def _measures(seed, measures, scale):
    rng = np.random.default_rng(list(seed.encode()))
    return {
        measure: {
            "values": {
                column.name: _VOLUMES.get(column.name, 4) * scale * rng.normal(1, 0.001)
                for column in MEASURES[measure].columns
            }
        }
        for measure in measures
    }


def write_scan(
    folder,
    name,
    measures=("volumes", "structures"),
    scale=1,
    values=(),
    lesions=(),
    shift=None,
    viewer=False,
    seed=None,
    **fields,
):
    """Write a record and its pictures. `values` replace numbers, and `fields` the record's keys."""
    folder.mkdir(exist_ok=True)
    rows = _measures(seed or name, measures, scale)
    if "lesions" in rows:
        rows["lesions"]["entries"] = [{k: v for k, v in e.items() if k != "at"} for e in lesions]
        rows["lesions"]["values"] = dict.fromkeys(rows["lesions"]["values"], 0) | {
            "lesion_count": sum(one["volume_ml"] > 0 for one in lesions),
            "new_lesion_count": sum(one["change"] == "new" for one in lesions),
        }
        if lesions and not any(one["change"] for one in lesions):
            rows["lesions"]["values"]["new_lesion_count"] = None
    for row in rows.values():
        row["values"] |= {key: value for key, value in dict(values).items() if key in row["values"]}
    absent = "series mask mask_sha256 lesions lesions_sha256 described left_out spacing joint noise"
    record = dict.fromkeys(absent.split()) | {
        **{"format_version": 4, "software": "segmic2t", "version": "0.4.0"},
        # A scan that is out of reach keeps its row.
        "input": f"/elsewhere/{name}.nii",
        "input_sha256": hashlib.sha256(name.encode(errors="replace")).hexdigest(),
        **{"others": [], "stamps": {}, "listed": False, "longitudinal": "joint" in fields},
        **{"requested_preset": "auto", "preset": "anatomical", "parameters": _PARAMETERS},
        **{"contrast": "t1", "voxel_size_mm": [1, 1, 1], "no_volumes": None, "iterations": 1},
        "volumes_ml": {"CSF": 300, "GM": 700, "WM": 500},
        **{"regions_ml": {"ventricles": 4}, "structures_ml": {"Brain-Stem": 4}, "quality": {}},
        **{"cut": [], "lesioned": [], "lesions_ml": len(lesions), "intracranial_ml": 1550},
        **{"warnings": [], "measures": rows, "slices": ["boundaries", "structures"], "files": {}},
    }
    (folder / f"{name}.json").write_text(json.dumps(record | fields))
    # The rows with overlays are red, and those without are grey.
    sheet = Image.new("RGB", (5 * 260, 4 * 260), "grey")
    sheet.paste("red", (0, 0, 5 * 260, 2 * 260))
    sheet.save(folder / f"{name}_slices.jpg")
    if viewer:
        write_viewer(folder / f"{name}_viewer.js", list(lesions), shift)
    if "joint" in fields:
        Image.new("RGB", (260, 4 * 260), "grey").save(folder / f"{name}_change.jpg")


def write_study(folder, count=6, **options):
    """Write the scans s0, s1 and so on, and their report."""
    for number in range(count):
        write_scan(folder, f"s{number}", **options)
    return rebuild(folder)


def write_visits(folder, *visits, name="visit", **options):
    """Write one person's visits a year apart, each with its own options, and their report."""
    names = [f"{name}{number}" for number in range(1, len(visits) + 1)]
    years = {name: number for number, name in enumerate(names)}
    joint = {"visits": names, "order": "age", "years": years, "key": name}
    for visit, own in zip(names, visits, strict=True):
        write_scan(folder, visit, joint=joint, **options | own)
    return rebuild(folder)
