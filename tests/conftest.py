import os
import shutil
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
from tests.helpers import like, save_nifti, voxels

os.environ["ORT_DISABLE_TELEMETRY"] = "1"  # Some tests import ONNX Runtime themselves.
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")


def pytest_runtest_setup(item):
    if item.get_closest_marker("long") and not os.environ.get("SEGMIC2T_DATA"):
        pytest.skip("a long test, which runs with the full suite: set SEGMIC2T_DATA")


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
def hard_folder(data_folder):
    if not (data_folder / "hard").is_dir():
        pytest.skip("the reference data have no folder 'hard', which is not public")
    return data_folder / "hard"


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


@pytest.fixture(scope="session")
def result(head):
    return segment(head)


@pytest.fixture(scope="session")
def shares():
    """The template's own maps of GM and WM."""
    from nilearn import datasets

    loaders = datasets.load_mni152_gm_template, datasets.load_mni152_wm_template
    return [load(resolution=1).get_fdata(dtype=np.float32)[::2, ::2, ::2] for load in loaders]


@pytest.fixture(scope="session")
def truth(shares, template):
    labels = np.argmax([1 - sum(shares), *shares], axis=0) + 1
    return (labels * (voxels(template) > 0)).astype(np.uint8)


@pytest.fixture(scope="session")
def simulate_contrast(shares, template):
    """Simulate the template's brain in a contrast, with a mask of lesions if one is given."""
    levels = {  # Of CSF, GM, WM and lesions.
        "t1": (0.25, 0.65, 1, 0.65),
        "t2": (3, 1.45, 1, 2.2),
        "pd": (1.35, 1.25, 1, 1.4),
        "flair": (0.2, 1.3, 1, 1.9),
    }

    def simulate(contrast, lesions=False, seed=0):
        *healthy, lesion = levels[contrast]
        clean = np.tensordot(healthy, [np.maximum(1 - sum(shares), 0), *shares], 1)
        noise = np.random.default_rng(seed).normal(0, 0.02, clean.shape)
        return like(template, (np.where(lesions, lesion, clean) + noise) * (voxels(template) > 0))

    return simulate


@pytest.fixture(scope="session")
def ball(template):
    """Give the mask of a ball, in the template's millimetres."""
    places = nib.affines.apply_affine(
        template.affine, np.moveaxis(np.indices(template.shape), 0, -1)
    )
    return lambda centre, radius: np.linalg.norm(places - centre, axis=-1) < radius


def _chromium(webdriver, program, driver):
    options = webdriver.ChromeOptions()
    options.binary_location = program
    flags = "--headless --disable-gpu --disable-quic --no-first-run --disable-sync"
    flags += " --disable-background-networking --disable-component-update"
    flags += " --no-sandbox" * (hasattr(os, "geteuid") and os.geteuid() == 0)
    for flag in flags.split():
        options.add_argument(flag)
    options.set_capability("goog:loggingPrefs", {"performance": "ALL", "browser": "ALL"})
    return webdriver.Chrome(options, webdriver.ChromeService(driver))


def _firefox(webdriver, program, driver):
    options = webdriver.FirefoxOptions()
    options.binary_location = program
    options.add_argument("--headless")
    return webdriver.Firefox(options, webdriver.FirefoxService(driver))


@pytest.fixture(scope="session")
def browser():
    """Chromium, or with SEGMIC2T_BROWSER=firefox that one."""
    from selenium import webdriver

    name = os.environ.get("SEGMIC2T_BROWSER", "chromium")
    start, driver = (_firefox, "geckodriver") if name == "firefox" else (_chromium, "chromedriver")
    if not (shutil.which(name) and shutil.which(driver)):
        pytest.skip(f"no browser: put {name} and {driver} on PATH to run this test")
    with start(webdriver, shutil.which(name), shutil.which(driver)) as opened:
        opened.set_window_size(1400, 900)
        opened.implicitly_wait(5)
        yield opened


@pytest.fixture(scope="session")
def fine_brain():
    """The template at 1 mm, which is fine enough for thickness."""
    from nilearn.datasets import load_mni152_template

    image = load_mni152_template(resolution=1)
    return like(image, image.get_fdata())


@pytest.fixture(scope="session")
def other_head(head):
    """That head, deformed so much that it passes for another person's."""
    shifts = ndimage.gaussian_filter(
        np.random.default_rng(0).normal(size=(3, *head.shape)), 7, axes=(1, 2, 3)
    )
    places = np.indices(head.shape) + 3 * shifts / shifts.std()
    return like(head, ndimage.map_coordinates(voxels(head), places, order=1, mode="nearest"))
