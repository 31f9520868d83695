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
from .._names import PARCELS, STRUCTURES
from .._numerics.arrays import Array, bounding_box
from .._numerics.mni.model import BOX, BOX_AFFINE, STEPS, Model
from .._numerics.mni.parcels import CORTEX, WHITE, Ribbon, parcels_of_nodes
from .._numerics.mni.registration import channels_of
from .._numerics.space.frame import Frame
from .._numerics.space.resample import apply_matrix, blurred, nearest
from .._steps.pipeline import candidates, run_pipeline

_SHAPE = tuple(part.stop - part.start for part in BOX)
# In mm: the atlas's own blur, and a wide one that reaches everywhere.
_NEAR_MM, _FAR_MM = 1.4, 8
_MIRROR_WEIGHT, _FAR_WEIGHT = 0.25, 1e-3


def _atlas_on(affine: Array, shape: tuple[int, ...], path: Path) -> Array:
    """Return the atlas on the template's voxels.

    It was drawn in an older MNI space, but parcels came out worse where it was registered.
    """
    image = nib.Nifti1Image.from_filename(path)
    points = apply_matrix(np.linalg.solve(image.affine, affine), np.indices(shape).reshape(3, -1))
    return nearest(np.rint(image.get_fdata()).astype(np.int16, order="C"), points).reshape(shape)


def _top_parcels(atlas: Array, frame: Frame) -> tuple[Array, Array]:
    """Return the three most probable parcels of each voxel, and their probabilities."""
    mirror = apply_matrix(
        np.linalg.solve(BOX_AFFINE, np.diag([-1, 1, 1, 1]) @ BOX_AFFINE), np.zeros((3, 1))
    )
    maps = []
    for parcel in PARCELS:
        share = frame.reduce(blurred(atlas % 1000 == parcel.number, _NEAR_MM))
        mirrored = ndimage.shift(share[::-1], (mirror[0, 0] - len(share) + 1, 0, 0), order=1)
        share += _MIRROR_WEIGHT * mirrored
        maps.append(share + _FAR_WEIGHT * ndimage.gaussian_filter(share, _FAR_MM / 2, truncate=9))
    order = np.argsort(maps, axis=0, kind="stable")[:-4:-1]
    chances = np.take_along_axis(np.array(maps), order, 0)
    # Far from the atlas's cortex, a voxel gets little weight.
    chances *= 1 / (chances.sum(axis=0) + 0.1)
    chances = np.rint(chances * 63).astype(np.uint8) * 4
    chances[0] = np.maximum(chances[0], 1)
    return (order * (chances > 0)).astype(np.uint8), chances


def _view(solid: Array, codes: Array, way: int) -> Array:
    """Look along the first axis. Return the codes that are seen, and their shading, as rows."""
    solid, codes = (
        ndimage.zoom(one[::way, ::-way], (1, 2, 2), order=n) for one, n in ((solid, 1), (codes, 0))
    )
    first = (solid > 0.5).argmax(axis=0)[None]
    before, after = (np.take_along_axis(solid, np.maximum(first + n, 0), 0)[0] for n in (-1, 0))
    depth, seen = first[0] - (after - 0.5) / (after - before + 1e-6), after > 0.5
    forward, up = np.gradient(ndimage.gaussian_filter(np.where(seen, depth, len(solid)), 1), 0.5)
    facing = (1 + 0.4 * up) / np.sqrt(1.16 * (1 + forward**2 + up**2))
    sunken = np.clip((depth - ndimage.grey_erosion(np.where(seen, depth, 999), 13)) / 30, 0, 0.35)
    light = seen * np.clip(0.55 + 0.5 * facing - sunken, 0.2, 1) * 255
    return np.stack([np.take_along_axis(codes, first, 0)[0] * seen, light]).swapaxes(1, 2)[:, ::-1]


def _views(structures: Array, parcels: Array) -> Array:
    """Return the left hemisphere from outside and inside, and the right from inside and outside."""
    views = []
    for side in ("Left", "Right"):
        numbers = [s.number for s in STRUCTURES if s.side == side and s.region != "cerebellum"]
        whole = np.isin(structures, numbers)
        # Halfway into the cortex, the sulci are open.
        inner = ndimage.binary_dilation(whole & ~np.isin(structures, CORTEX), mask=whole)
        pieces, _ = ndimage.label(inner)
        inner = pieces == 1 + np.bincount(pieces[inner] - 1).argmax()
        box = bounding_box(
            ndimage.binary_dilation(np.isin(structures, (*CORTEX, *WHITE)), iterations=4)
        )
        own = np.where(np.isin(structures, CORTEX) & whole, parcels, 0)
        distance, at = ndimage.distance_transform_edt(own == 0, return_indices=True)
        solid = np.pad(blurred(inner, 1.0)[box], [(2, 2), (0, 0), (0, 0)])
        codes = np.pad((own[*at] * (distance < 2.5))[box], [(2, 2), (0, 0), (0, 0)])
        views += [_view(solid, codes, way) for way in (1, -1)]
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
    maps = np.rint(channels.maps * STEPS).astype(np.int8)
    labels = _atlas_on(scan.affine, scan.values.shape, atlas)
    parcels, chances = _top_parcels(labels, frame)
    ribbon = Ribbon.of(named.labels, scan.spacing, frame)
    cells = np.unique(ribbon.cells)
    places = np.array(np.unravel_index(cells, _SHAPE), np.float32)
    codes = np.zeros(labels.shape, np.uint8)
    codes.put(
        ribbon.voxels, 1 + parcels_of_nodes(ribbon, cells, places, parcels, chances)[ribbon.nodes]
    )
    return Model(maps, channels.centres, parcels, chances, *_views(named.labels, codes))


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
