"""A scan's volumes for the report to scroll through: images as JPEG tiles, and labels deflated."""

import base64
import io
import json
from collections.abc import Sequence
from dataclasses import replace
from math import ceil, sqrt
from pathlib import Path
from typing import Any

import nibabel as nib
import numpy as np
from PIL import Image

from .._names import STRUCTURES, TISSUES
from .._numerics.arrays import Array
from .._numerics.mni.model import BOX, template_channels
from .._types.packed import zlib
from .._types.result import Result
from .._types.sample import Sample
from .._types.scan import Scan
from .colours import BOUNDARIES, LESIONS, NEW_LESIONS, PARCEL_NAMES, STRUCTURE_KEY, TINTS
from .views import lesion_channel, white_point

CALL = "segmic2tViewer"
# Finer voxels are thinned out.
_FINEST_MM = 0.6
Part = dict[str, Any]


def as_text(content: bytes) -> str:
    """Return bytes as base 64."""
    return base64.b64encode(content).decode()


def deflated(values: Array) -> str:
    """Return an array of bytes as a browser inflates it."""
    return as_text(zlib.compress(np.ascontiguousarray(values).tobytes(), 1))


def _placed(values: Array, matrix: Array, sizes: Sequence[float]) -> tuple[Array, Part]:
    steps = [ceil(_FINEST_MM / size - 0.01) for size in sizes]
    values = values[*(slice(None, None, step) for step in steps)]
    return values, {"shape": values.shape, "matrix": (matrix[:3] / np.c_[steps]).round(5).tolist()}


def _image(name: str, values: Array, top: float, *place: Any) -> Part:
    values, part = _placed(values, *place)
    (count, height, width), across = values.shape, ceil(sqrt(len(values)))
    tiles = np.zeros((ceil(count / across), height, across, width), np.uint8)
    for number, plane in enumerate(values):
        tiles[number // across, :, number % across] = np.clip(plane * (255 / top), 0, 255)
    picture = Image.fromarray(tiles.reshape(-1, across * width))
    picture.save(stream := io.BytesIO(), "jpeg", quality=80)
    return part | {"name": name, "across": across, "jpeg": as_text(stream.getvalue())}


def _labels(values: Array, names: dict[int, str], *place: Any) -> Part:
    values, part = _placed(values, *place)
    return part | {"names": names, "deflated": deflated(values.astype(np.uint8, copy=False))}


def _overlay(name: str, labels: str, style: str, colours: dict[int, str], key: Any) -> Part:
    return {"name": name, "labels": labels, "style": style, "colours": colours, "key": key}


_TISSUE_NAMES = dict(enumerate(TISSUES, 1))
_NESTED = {label: colour for label, (_, colour) in BOUNDARIES.items()}


def _volume(scan: Scan, values: Array) -> Array:
    return values.reshape((*scan.box_shape, 1)[:3])


def _to_world(scan: Scan) -> Array:
    corner = [*(part.start for part in scan.box), 0][:3]
    return scan.grid_affine @ nib.affines.from_matvec(np.eye(3), corner)


def _own_space(
    source: Sample, result: Result, parcels: Array | None, new: Array | None
) -> tuple[Part, Array]:
    """Return the scan's own space, and the matrix from its voxels to the world."""
    first, tissues, shape = source.first, result.tissues, (*source.first.box_shape, 1)[:3]
    # A picture's rows run downwards.
    plain = ((1, -1), (0, 1), (2, 1)) if shape[2] == 1 else ((0, 1), (1, 1), (2, 1))
    turn = np.array(first.grid.orientation or plain)
    to_world, order = (
        _to_world(first) @ nib.orientations.inv_ornt_aff(turn, shape),
        turn[:, 0].argsort(),
    )

    def place(scan: Scan) -> tuple[Array, Sequence[float]]:
        return np.linalg.solve(_to_world(scan), to_world), scan.voxel_size

    def labels(values: Array, names: dict[int, str]) -> Part:
        return _labels(_volume(result.scan, values), names, *place(result.scan))

    images = []
    for number, (raw, done) in enumerate(zip(source.scans, result.scans, strict=True)):
        name = tissues.contrasts[number].upper() + f" {number + 1}" * (
            tissues.contrasts[number] in tissues.contrasts[:number]
        )
        aligned = raw if number == 0 else replace(raw, alignment=done.alignment)
        images.append(_image(name, _volume(raw, raw.values), white_point(done), *place(aligned)))
    maps = {"tissues": labels(tissues.labels, _TISSUE_NAMES)}
    overlays = [_overlay("boundaries", "tissues", "nested", _NESTED, list(BOUNDARIES.values()))]
    if tissues.structures is not None:
        names = {s.number: s.name for s in STRUCTURES} | PARCEL_NAMES
        maps["structures"] = labels(
            tissues.structures.labels if parcels is None else parcels, names
        )
        title = "structures" + " and parcels" * (parcels is not None)
        overlays.append(_overlay(title, "structures", "tint", TINTS, STRUCTURE_KEY))
    space = {"images": images, "labels": maps, "overlays": overlays}
    if tissues.lesions is not None and (tissues.lesions.any() or (new is not None and new.any())):
        key = [LESIONS] if new is None else [LESIONS, NEW_LESIONS]
        sick = tissues.lesions if new is None else np.maximum(tissues.lesions, 2 * new)
        maps["lesions"] = labels(sick, {1: "lesion", 2: "new lesion"})
        space["lesions"] = _overlay(
            "", "lesions", "outline", dict(enumerate((c for _, c in key), 1)), key
        )
    middle = np.linalg.solve(
        place(result.scan)[0], [*np.multiply((*result.scan.box_shape, 1)[:3], 0.48), 1]
    )
    return space | {
        "shape": np.take(shape, order).tolist(),
        "voxel": np.take(first.voxel_size, order).tolist(),
        "start": np.clip(np.rint(middle[:3]), 0, np.take(shape, order) - 1).tolist(),
        "oriented": first.grid.orientation is not None,
        "forLesions": images[lesion_channel(result)]["name"],
    }, to_world


def _template_space(warped: Array, top: float) -> Part:
    (tissue, white, *_), place = template_channels(), (np.eye(4), (2, 2, 2))
    outline = 2 * (tissue > 0.5) + (white > 0.5) * (tissue > 0.5)
    key = [("the template's GM", _NESTED[2]), ("the template's WM", _NESTED[3])]
    colours = {1: _NESTED[2], 3: _NESTED[3]}
    return {
        "shape": tissue.shape,
        "voxel": (2, 2, 2),
        "start": [int(0.45 * length) for length in tissue.shape],
        "oriented": True,
        "images": [_image("in the template", warped[BOX], top, *place)],
        "labels": {"template": _labels(outline, {2: "GM", 3: "WM"}, *place)},
        "overlays": [_overlay("the template's outline", "template", "nested", colours, key)],
    }


def write_viewer(
    source: Sample,
    result: Result,
    parcels: Array | None,
    warped: Array | None,
    new: Array | None,
    lesions: Sequence[Part],
    path: Path,
) -> None:
    """Write a script that hands the volumes to the page. `parcels` are coded as bytes."""
    space, to_world = _own_space(source, result, parcels, new)
    spaces = [
        space,
        *([] if warped is None else [_template_space(warped, white_point(result.scan))]),
    ]
    listed = [
        one
        | {"at": np.linalg.solve(to_world, [one["x_mm"], one["y_mm"], one["z_mm"], 1])[:3].tolist()}
        for one in lesions
    ]
    path.write_text(f"{CALL}({json.dumps({'spaces': spaces, 'lesions': listed})});\n")
