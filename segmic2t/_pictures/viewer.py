"""NAME_viewer.js: the volumes that the report scrolls through.

Images are stored as JPEG tiles, and labels and meshes as deflated arrays.
"""

import base64
import io
import json
from collections.abc import Callable, Iterable, Mapping, Sequence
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
from .colours import BOUNDARIES, LESIONS, NEW_LESIONS, PARCEL_NAMES, STRUCTURE_KEY, TINTS, Key
from .views import assumed_orientation, lesion_channel, white_point

#: The function of the page that the file calls.
CALL = "segmic2tViewer"
# Finer voxels are subsampled.
_FINEST_MM = 0.6
# Vertices are stored as 16-bit integers, in these steps for each voxel.
_STEPS_PER_VOXEL = 16
_BOUNDARY_COLOURS = {label: colour for label, (_, colour) in BOUNDARIES.items()}
Json = dict[str, Any]


def as_base64(content: bytes) -> str:
    """Return bytes as base 64."""
    return base64.b64encode(content).decode()


def deflated(values: Array) -> str:
    """Return an array's bytes in a form that a browser can inflate."""
    return as_base64(zlib.compress(np.ascontiguousarray(values).tobytes(), 1))


def _subsampled(values: Array, matrix: Array, sizes: Sequence[float]) -> tuple[Array, Json]:
    steps = [ceil(_FINEST_MM / size - 0.01) for size in sizes]
    values = values[*(slice(None, None, step) for step in steps)]
    return values, {"shape": values.shape, "matrix": (matrix[:3] / np.c_[steps]).round(5).tolist()}


def _image(name: str, values: Array, white: float, matrix: Array, sizes: Sequence[float]) -> Json:
    values, geometry = _subsampled(values, matrix, sizes)
    (count, height, width), across = values.shape, ceil(sqrt(len(values)))
    tiles = np.zeros((ceil(count / across), height, across, width), np.uint8)
    for number, plane in enumerate(values):
        tiles[number // across, :, number % across] = np.clip(plane * (255 / white), 0, 255)
    picture = Image.fromarray(tiles.reshape(-1, across * width))
    picture.save(stream := io.BytesIO(), "jpeg", quality=80)
    return geometry | {"name": name, "across": across, "jpeg": as_base64(stream.getvalue())}


def _labels(values: Array, names: Mapping[int, str], matrix: Array, sizes: Sequence[float]) -> Json:
    values, geometry = _subsampled(values, matrix, sizes)
    return geometry | {"names": names, "deflated": deflated(values.astype(np.uint8, copy=False))}


def _overlay(name: str, labels: str, style: str, colours: Mapping[int, str], key: Key) -> Json:
    return {"name": name, "labels": labels, "style": style, "colours": colours, "key": key}


def _as_volume(scan: Scan, values: Array) -> Array:
    return values.reshape((*scan.box_shape, 1)[:3])


def _to_world(scan: Scan) -> Array:
    corner = [*(part.start for part in scan.box), 0][:3]
    return scan.grid_affine @ nib.affines.from_matvec(np.eye(3), corner)


class ViewerSpace:
    """A scan's own grid, in RAS order, with the images and overlays that are shown on it."""

    def __init__(self, first: Scan, brain: Scan) -> None:
        shape = (*first.box_shape, 1)[:3]
        orientation = np.array(first.grid.orientation or assumed_orientation(shape))
        order, self._brain = orientation[:, 0].argsort(), brain
        self.to_world = _to_world(first) @ nib.orientations.inv_ornt_aff(orientation, shape)
        middle = [*np.multiply((*brain.box_shape, 1)[:3], 0.48), 1]
        start = np.rint(np.linalg.solve(self._to_voxels(brain), middle)[:3])
        self.content: Json = {
            "shape": np.take(shape, order).tolist(),
            "voxel": np.take(first.voxel_size, order).tolist(),
            "start": np.clip(start, 0, np.take(shape, order) - 1).tolist(),
            "oriented": first.grid.orientation is not None,
            "images": [],
            "labels": {},
            "overlays": [],
        }

    def _to_voxels(self, scan: Scan) -> Array:
        return np.linalg.solve(_to_world(scan), self.to_world)

    def from_world(self, points: Any) -> Array:
        """Return world coordinates as indices of this grid."""
        return nib.affines.apply_affine(np.linalg.inv(self.to_world), points)

    def add_image(self, name: str, scan: Scan, white: float) -> None:
        """Add an image, which is shown as white from the intensity `white` on."""
        values, matrix = _as_volume(scan, scan.values), self._to_voxels(scan)
        self.content["images"].append(_image(name, values, white, matrix, scan.voxel_size))

    def add_labels(self, name: str, values: Array, names: Mapping[int, str]) -> None:
        """Add labels below 256 that are cropped like the brain. The readout gives their `names`."""
        brain, matrix = self._brain, self._to_voxels(self._brain)
        labels = _labels(_as_volume(brain, values), names, matrix, brain.voxel_size)
        self.content["labels"][name] = labels

    def add_overlay(
        self, name: str, labels: str, style: str, colours: Mapping[int, str], key: Key
    ) -> None:
        """Offer labels as an overlay, in a style that the report's slices.js describes."""
        self.content["overlays"].append(_overlay(name, labels, style, colours, key))

    def add_meshes(self, name: str, meshes: Iterable[tuple[Array, Array, str]], key: Key) -> None:
        """Offer the outlines of meshes, each given as world vertices, faces and a colour."""
        faces: dict[str, int] = {}  # Meshes often share their faces, which are stored once.
        stored = [
            {
                "deflated": deflated(
                    np.rint(_STEPS_PER_VOXEL * self.from_world(vertices)).astype("<i2")
                ),
                "faces": faces.setdefault(deflated(triangles.astype("<u4")), len(faces)),
                "colour": colour,
            }
            for vertices, triangles, colour in meshes
        ]
        overlay = {"name": name, "key": key, "meshes": stored, "faces": list(faces)}
        self.content["overlays"].append(overlay | {"stepsPerVoxel": _STEPS_PER_VOXEL})


def _own_space(
    source: Sample, result: Result, parcels: Array | None, new: Array | None
) -> ViewerSpace:
    space, tissues = ViewerSpace(source.first, result.scan), result.tissues
    for number, (raw, corrected) in enumerate(zip(source.scans, result.scans, strict=True)):
        contrast = tissues.contrasts[number]
        name = f"{contrast} {number + 1}" if contrast in tissues.contrasts[:number] else contrast
        aligned = raw if number == 0 else replace(raw, alignment=corrected.alignment)
        space.add_image(name.upper(), aligned, white_point(corrected))
    space.content["forLesions"] = space.content["images"][lesion_channel(result)]["name"]
    space.add_labels("tissues", tissues.labels, dict(enumerate(TISSUES, 1)))
    space.add_overlay("boundaries", "tissues", "nested", _BOUNDARY_COLOURS, [*BOUNDARIES.values()])
    if tissues.structures is not None:
        names = {structure.number: structure.name for structure in STRUCTURES} | PARCEL_NAMES
        labels = tissues.structures.labels if parcels is None else parcels
        space.add_labels("structures", labels, names)
        title = "structures" if parcels is None else "structures and parcels"
        space.add_overlay(title, "structures", "tint", TINTS, STRUCTURE_KEY)
    if tissues.lesions is not None and (tissues.lesions.any() or (new is not None and new.any())):
        key = [LESIONS] if new is None else [LESIONS, NEW_LESIONS]
        lesions = tissues.lesions if new is None else np.maximum(tissues.lesions, 2 * new)
        space.add_labels("lesions", lesions, {1: "lesion", 2: "new lesion"})
        colours = {label: colour for label, (_, colour) in enumerate(key, 1)}
        space.content["lesions"] = _overlay("", "lesions", "outline", colours, key)
    if result.visit:
        to_baseline = result.visit.to_first.matrix @ space.to_world
        space.content["toBaseline"] = to_baseline[:3].tolist()
        space.content["fromBaseline"] = np.linalg.inv(to_baseline)[:3].tolist()
    return space


def _template_space(warped: Array, white: float) -> Json:
    (tissue, white_matter, *_), grid = template_channels(), (np.eye(4), (2, 2, 2))
    labels = 2 * (tissue > 0.5) + (white_matter > 0.5) * (tissue > 0.5)
    key = [("the template's GM", _BOUNDARY_COLOURS[2]), ("the template's WM", _BOUNDARY_COLOURS[3])]
    colours = {1: _BOUNDARY_COLOURS[2], 3: _BOUNDARY_COLOURS[3]}
    return {
        "shape": tissue.shape,
        "voxel": (2, 2, 2),
        "start": [int(0.45 * length) for length in tissue.shape],
        "oriented": True,
        "images": [_image("in the template", warped[BOX], white, *grid)],
        "labels": {"template": _labels(labels, {2: "GM", 3: "WM"}, *grid)},
        "overlays": [_overlay("the template's outline", "template", "nested", colours, key)],
    }


def write_viewer(
    source: Sample,
    result: Result,
    parcels: Array | None,
    warped: Array | None,
    new: Array | None,
    lesions: Sequence[Json],
    path: Path,
    additions: Iterable[Callable[[ViewerSpace], None]] = (),
) -> None:
    """Write a script that hands the volumes to the page.

    `parcels` are coded as bytes, `warped` is the scan in the template, and `new` is the mask of
    new lesions. `additions` are the `add_to` methods of the measures' overlays.
    """
    space = _own_space(source, result, parcels, new)
    for add_to in additions:
        add_to(space)
    spaces = [space.content]
    if warped is not None:
        spaces.append(_template_space(warped, white_point(result.scan)))
    listed = [
        lesion | {"at": space.from_world([lesion[f"{axis}_mm"] for axis in "xyz"]).tolist()}
        for lesion in lesions
    ]
    path.write_text(f"{CALL}({json.dumps({'spaces': spaces, 'lesions': listed})});\n")
