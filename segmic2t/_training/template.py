"""Fit the template's model: ``python -m segmic2t._training.template BRAIN ATLAS OUT``."""

import argparse
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import nibabel as nib
import numpy as np
from scipy import ndimage

from .._io.load import load_sample
from .._names import CEREBRAL_CORTEX, CEREBRAL_WM, PARCELS, STRUCTURES
from .._numerics.arrays import Array, bounding_box
from .._numerics.mni.model import BOX, BOX_AFFINE, CHANNEL_SCALE, NAME, Model
from .._numerics.mni.parcels import Ribbon, parcels_of_nodes
from .._numerics.mni.registration import channels_of
from .._numerics.space.frame import Frame
from .._numerics.space.maps import Affine
from .._numerics.space.nonlinear import fit_shifts, pyramid
from .._numerics.space.resample import (
    apply_matrix,
    blurred,
    cell_means,
    enlarged,
    interpolate,
    nearest,
    sharpened,
)
from .._steps.pipeline import candidates, run_pipeline

_SHAPE = tuple(part.stop - part.start for part in BOX)
# In mm: the atlas's own blur, and a wide one that reaches everywhere.
_NEAR_MM, _FAR_MM = 1.4, 8
_FAR_WEIGHT = 1e-3


def _atlas_on(affine: Array, shape: tuple[int, ...], path: Path) -> Array:
    """Return the atlas on the template's voxels.

    It lies in an older MNI space, but is not registered, as that makes the parcels less accurate.
    """
    image = nib.Nifti1Image.from_filename(path)
    points = apply_matrix(np.linalg.solve(image.affine, affine), np.indices(shape).reshape(3, -1))
    return nearest(np.rint(image.get_fdata()).astype(np.int16, order="C"), points).reshape(shape)


def _symmetric(maps: Array) -> Array:
    """Average (maps, *shape) on the model's grid with their mirror images."""
    mirror = np.linalg.solve(BOX_AFFINE, np.diag([-1, 1, 1, 1]) @ BOX_AFFINE)
    offset = mirror[0, 3] - maps.shape[1] + 1
    # Mirroring about the midline does not map voxels onto voxels. So the maps are first moved by a
    # quarter of a voxel, after which it does.
    own = ndimage.shift(maps, (0, (np.ceil(offset) - offset) / 2, 0, 0), order=1)
    return (own + ndimage.shift(own[:, ::-1], (0, np.ceil(offset), 0, 0), order=0)) / 2


def _field(fixed: Array, moving: Array) -> Array:
    return fit_shifts(pyramid(fixed), pyramid(moving), Affine(np.eye(4), NAME, NAME))


def _symmetric_template(channels: Array) -> tuple[Array, Array]:
    """Return a symmetric version of the template, and the field to it on a grid of 4 mm.

    A plain mean of the two sides is blurred, so they are first registered to that mean.
    """
    symmetric = _symmetric(channels)
    for _ in range(3):
        points = np.indices(_SHAPE, np.float32) + _field(symmetric, channels)
        matched = interpolate(sharpened(channels), points.reshape(3, -1))[0]
        symmetric = _symmetric(matched.reshape(channels.shape))
    symmetric = np.clip(sharpened(symmetric), -2, 2)
    symmetric[:2] = np.clip(symmetric[:2], 0, 1)
    return symmetric, cell_means(_field(channels, symmetric)).astype(np.float16)


def _top_parcels(atlas: Array, frame: Frame, to_symmetric: Array) -> tuple[Array, Array]:
    """Return the three most probable parcels of each voxel, and their probabilities."""
    points = np.indices(_SHAPE, np.float32) + enlarged(to_symmetric.astype(np.float32))
    maps = []
    for parcel in PARCELS:
        share = _symmetric(frame.reduce(blurred(atlas % 1000 == parcel.number, _NEAR_MM))[None])
        share = interpolate(share, points.reshape(3, -1))[0].reshape(_SHAPE)
        maps.append(share + _FAR_WEIGHT * ndimage.gaussian_filter(share, _FAR_MM / 2, truncate=9))
    order = np.argsort(maps, axis=0, kind="stable")[:-4:-1]
    probabilities = np.take_along_axis(np.array(maps), order, 0)
    # Far from the atlas's cortex, a voxel gets little weight.
    probabilities *= 1 / (probabilities.sum(axis=0) + 0.05)
    probabilities = np.rint(probabilities * 63).astype(np.uint8) * 4
    probabilities[0] = np.maximum(probabilities[0], 1)
    return (order * (probabilities > 0)).astype(np.uint8), probabilities


def _view(solid: Array, codes: Array, direction: int) -> Array:
    """Look along the first axis. Return the codes that are seen, and their shading, as rows."""
    solid, codes = (
        ndimage.zoom(one[::direction, ::-direction], (1, 2, 2), order=n)
        for one, n in ((solid, 1), (codes, 0))
    )
    first = (solid > 0.5).argmax(axis=0)[None]
    before, after = (np.take_along_axis(solid, np.maximum(first + n, 0), 0)[0] for n in (-1, 0))
    depth, seen = first[0] - (after - 0.5) / (after - before + 1e-6), after > 0.5
    forward, up = np.gradient(ndimage.gaussian_filter(np.where(seen, depth, len(solid)), 1), 0.5)
    facing = (1 + 0.4 * up) / np.sqrt(1.16 * (1 + forward**2 + up**2))
    occlusion = np.clip(
        (depth - ndimage.grey_erosion(np.where(seen, depth, 999), 13)) / 30, 0, 0.35
    )
    light = seen * np.clip(0.55 + 0.5 * facing - occlusion, 0.2, 1) * 255
    return np.stack([np.take_along_axis(codes, first, 0)[0] * seen, light]).swapaxes(1, 2)[:, ::-1]


def _views(structures: Array, parcels: Array) -> Array:
    """Return the left hemisphere from outside and inside, and the right from inside and outside."""
    views = []
    for side in ("Left", "Right"):
        numbers = [s.number for s in STRUCTURES if s.side == side and s.region != "cerebellum"]
        whole = np.isin(structures, numbers)
        # Halfway into the cortex, the sulci are open.
        inner = ndimage.binary_dilation(whole & ~np.isin(structures, CEREBRAL_CORTEX), mask=whole)
        pieces, _ = ndimage.label(inner)
        inner = pieces == 1 + np.bincount(pieces[inner] - 1).argmax()
        box = bounding_box(
            ndimage.binary_dilation(
                np.isin(structures, (*CEREBRAL_CORTEX, *CEREBRAL_WM)), iterations=4
            )
        )
        own = np.where(np.isin(structures, CEREBRAL_CORTEX) & whole, parcels, 0)
        distance, at = ndimage.distance_transform_edt(own == 0, return_indices=True)
        solid = np.pad(blurred(inner, 1.0)[box], [(2, 2), (0, 0), (0, 0)])
        codes = np.pad((own[*at] * (distance < 2.5))[box], [(2, 2), (0, 0), (0, 0)])
        views += [_view(solid, codes, direction) for direction in (1, -1)]
    return np.concatenate(views, axis=2).astype(np.uint8)


def fit_model(brain: Path, atlas: Path) -> Model:
    """Segment the template, and transfer the atlas to it."""
    _, result = run_pipeline(
        partial(load_sample, brain, "the template"), candidates("anatomical", "t1")
    )
    scan, named = result.scan, result.tissues.structures
    assert named is not None
    frame = Frame.with_matrix(np.linalg.solve(scan.affine, BOX_AFFINE), _SHAPE, scan.values.shape)
    channels = channels_of(replace(result.tissues, lesions=None, cavities=None), frame)
    symmetric, to_symmetric = _symmetric_template(channels.maps)
    maps = np.rint(channels.maps * CHANNEL_SCALE).astype(np.int8)
    symmetric = np.rint(symmetric * CHANNEL_SCALE).astype(np.int8)
    labels = _atlas_on(scan.affine, scan.values.shape, atlas)
    parcels, probabilities = _top_parcels(labels, frame, to_symmetric)
    ribbon = Ribbon.of(named.labels, scan.spacing, frame)
    cells = np.unique(ribbon.cells)
    places = np.array(np.unravel_index(cells, _SHAPE), np.float32)
    codes = np.zeros(labels.shape, np.uint8)
    by_node = parcels_of_nodes(ribbon, cells, places, parcels, probabilities)
    codes.put(ribbon.voxels, 1 + by_node[ribbon.nodes])
    views, shade = _views(named.labels, codes)
    return Model(
        maps, channels.centres, symmetric, to_symmetric, parcels, probabilities, views, shade
    )


def main(arguments: Sequence[str] | None = None) -> None:
    """Fit the model of the template and its parcels."""
    parser = argparse.ArgumentParser(
        "python -m segmic2t._training.template", description=main.__doc__
    )
    parser.add_argument("brain", type=Path, help="the stripped T1 of MNI152NLin2009cAsym, at 1 mm")
    parser.add_argument("atlas", type=Path, help="the DKT parcels of the OASIS-TRT-20 atlas")
    parser.add_argument("out", type=Path, help="the .npz file to write")
    options = parser.parse_args(arguments)
    fit_model(options.brain, options.atlas).save(options.out)


if __name__ == "__main__":
    main()
