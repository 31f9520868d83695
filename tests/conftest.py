import os
from pathlib import Path
from types import SimpleNamespace

import nibabel as nib
import numpy as np
import pytest
from hypothesis import settings

from segmic2t import segment
from segmic2t._cli.main import main
from segmic2t._study import job
from segmic2t.datasets import add_noise_and_bias, make_phantom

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

    def save_image(name, values, affine=None):
        path = tmp_path / name
        path.parent.mkdir(parents=True, exist_ok=True)
        nib.save(nib.Nifti1Image(values, np.eye(4) if affine is None else affine), path)
        return path

    return save_image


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


@pytest.fixture
def no_pictures(monkeypatch):
    """Run as without matplotlib, which is also much quicker."""
    monkeypatch.setattr(job, "find_spec", lambda name: None)
