"""Checks of a mesh that use none of the package's code."""

import numpy as np
from scipy import sparse


def enclosed_volume(vertices, faces):
    return np.linalg.det(vertices[faces].astype(float)).sum() / 6


def assert_closed_sphere(vertices, faces):
    """Each edge runs once in each direction, the genus is 0, and the normals point outwards."""
    ends = faces.ravel(), np.roll(faces, -1, axis=1).ravel()
    edges = sparse.csr_array((np.ones(faces.size), ends))
    assert edges.max() == 1 and (edges != edges.T).nnz == 0
    assert sparse.csgraph.connected_components(edges)[0] == 1
    assert len(vertices) - edges.nnz // 2 + len(faces) == 2
    assert enclosed_volume(vertices, faces) > 0
