import os
from pathlib import Path
from types import SimpleNamespace

import nibabel as nib
import numpy as np
import pytest
from hypothesis import settings
from scipy import ndimage

from segmic2t import segment
from segmic2t._cli.main import main
from segmic2t.datasets import add_noise_and_bias, make_phantom
from tests.helpers import save_nifti

os.environ["ORT_DISABLE_TELEMETRY"] = "1"  # Some tests import ONNX Runtime themselves.
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")


def read_only(array):
    array.flags.writeable = False
    return array


@pytest.fixture(scope="session")
def data_folder():
    folder = Path(os.environ.get("SEGMIC2T_DATA", ""))
    if not (folder / "brainweb").is_dir():
        pytest.skip("no reference data: set SEGMIC2T_DATA to run this test")
    return folder


@pytest.fixture(scope="session")
def phantom():
    return make_phantom((48, 56, 44))


@pytest.fixture(scope="session")
def volume(phantom):
    """Whole numbers below 256, so that every file format holds them exactly."""
    return read_only(np.ceil(add_noise_and_bias(phantom.image, noise=5, bias=20)))


@pytest.fixture(scope="session")
def volume_labels(volume):
    return read_only(segment(volume).labels)


@pytest.fixture(scope="session")
def slices():
    """Four noisy, biased slices of whole numbers, and their labels."""
    phantoms = [make_phantom((80, 96), random_state=seed) for seed in range(4)]
    images = [
        np.ceil(add_noise_and_bias(phantom.image, noise=6, bias=30, random_state=seed))
        for seed, phantom in enumerate(phantoms)
    ]
    return read_only(np.stack(images)), read_only(np.stack([p.labels for p in phantoms]))


@pytest.fixture
def save(tmp_path):
    """Save an array as NIfTI under the test's folder, and return the path."""
    return lambda name, *arguments: save_nifti(tmp_path / name, *arguments)


@pytest.fixture
def cli(capsys):
    def run(*arguments):
        status = main([str(argument) for argument in arguments])
        out, err = capsys.readouterr()
        return SimpleNamespace(status=status, out=out, err=err)

    return run


@pytest.fixture
def out(tmp_path):
    return tmp_path / "out"


@pytest.fixture
def scans(slices, save):
    return [save(f"scans/s{n}_T1w.nii.gz", image) for n, image in enumerate(slices[0][:3])]


@pytest.fixture(scope="session")
def template():
    """A real, stripped brain at 2 mm: ICBM152, which nilearn ships."""
    from nilearn.datasets import load_mni152_template

    fine = load_mni152_template(resolution=1).slicer[::2, ::2, ::2]
    return nib.Nifti1Image(read_only(fine.get_fdata(dtype=np.float32)), fine.affine)


@pytest.fixture(scope="session")
def head(template):
    """That brain under a dark skull and a bright scalp, in noisy air."""
    brain = np.asarray(template.dataobj)
    outside = ndimage.distance_transform_edt(brain == 0)
    values = np.select([outside == 0, outside < 3.5, outside < 7], [brain, 0.08, 0.9], 1e-3)
    noisy = add_noise_and_bias(values, noise=2, reference=0.9)
    return nib.Nifti1Image(read_only(noisy), template.affine)
