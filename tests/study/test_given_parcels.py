import numpy as np
from scipy import sparse

from segmic2t._names import PARCEL_NUMBERS
from segmic2t._numerics.mni.given_parcels import split_by_parcels
from segmic2t._numerics.mni.parcels import Ribbon


def test_a_rim_voxel_on_a_node_without_cortex_follows_the_cortex_that_it_touches():
    parcels = np.zeros((3, 3, 4), np.int16)
    parcels[1, 1, 1] = 1028
    voxels, nodes = np.flatnonzero(parcels) + np.arange(2), np.arange(2)
    unconnected = sparse.csr_array(np.eye(2, dtype=np.float32))
    ribbon = Ribbon(voxels, np.array([True, False]), nodes, nodes, 2 * nodes, unconnected)
    split, indices = split_by_parcels(ribbon, parcels)
    assert np.take(PARCEL_NUMBERS, indices[split.nodes]).tolist() == [1028, 1028]
