import numpy as np
import pytest
from scipy import ndimage

from segmic2t.datasets import make_phantom


@pytest.fixture(scope="package", autouse=True)
def one_thread():
    torch = pytest.importorskip("torch", reason="no torch: install the train extra for this test")
    torch.set_num_threads(1)
    yield
    torch.set_flush_denormal(False)  # Training sets it for the whole process.


@pytest.fixture(scope="package")
def label_map():
    """A generated head with FreeSurfer's numbers, and bone, muscle and skin around it."""
    brain = np.pad(ndimage.zoom(make_phantom((50, 60, 46)).labels, 2, order=0), 12)
    outside = ndimage.distance_transform_edt(brain == 0)
    around = np.select([outside < 4, outside < 8, outside < 11], [515, 507, 511], 0)
    return np.where(brain > 0, np.array([0, 24, 3, 2])[brain], around).astype(np.int16)


@pytest.fixture(scope="package")
def labelled_head(label_map):
    from segmic2t._training.simulation.materials import make_head

    return make_head(label_map)
