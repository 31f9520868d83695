"""Surfaces and values on them as GIFTI, with the metadata that viewers read."""

import numpy as np
from nibabel.gifti import GiftiCoordSystem, GiftiDataArray, GiftiImage, GiftiMetaData

from .._numerics.arrays import Array

_SECONDARY_STRUCTURES = {"white": "GrayWhite", "pial": "Pial"}


def _structure(side: str) -> dict[str, str]:
    return {"AnatomicalStructurePrimary": f"Cortex{side.title()}"}


def _array(values: Array, intent: str, metadata: dict[str, str]) -> GiftiDataArray:
    # Compression would nearly halve a surface's 3 MB, but add a tenth to the time of its fit.
    array = GiftiDataArray(values, intent, encoding="B64BIN", meta=GiftiMetaData(metadata))
    # Only vertices may have a coordinate system, but nibabel gives one to every array.
    array.coordsys = None  # type: ignore[assignment]
    return array


def surface_gifti(
    vertices: Array, faces: Array, side: str, surface: str, space: int = 1
) -> GiftiImage:
    """Return the "white" or "pial" surface of the "left" or "right" side.

    `space` is NIfTI's code for the vertices' world, where 1 is the scanner's.
    """
    metadata = _structure(side) | {
        "AnatomicalStructureSecondary": _SECONDARY_STRUCTURES[surface],
        "GeometricType": "Anatomical",
    }
    points = _array(vertices.astype(np.float32), "pointset", metadata)
    points.coordsys = GiftiCoordSystem(space, space, np.eye(4))
    triangles = _array(faces.astype(np.int32), "triangle", {"TopologicalType": "Closed"})
    return GiftiImage(meta=GiftiMetaData(_structure(side)), darrays=[points, triangles])


def shape_gifti(values: Array, side: str, name: str) -> GiftiImage:
    """Return one value for each vertex."""
    array = _array(values.astype(np.float32), "shape", {"Name": name})
    return GiftiImage(meta=GiftiMetaData(_structure(side)), darrays=[array])
