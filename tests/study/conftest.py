import shutil

import nibabel as nib
import numpy as np
import pytest

from segmic2t._cli.main import main
from tests.helpers import clone_result, like, voxels
from tests.study.stand_in import save_scan, standing_in

AGES = np.linspace(20, 80, 24)


@pytest.fixture(autouse=True)
def without_waiting_for_the_disk(monkeypatch):
    """A run waits for the disk some 40 times, which matters only in a power cut."""
    monkeypatch.setattr("os.fsync", lambda _: None)


@pytest.fixture(scope="session")
def one_result(head, simulate_contrast, ball, tmp_path_factory):
    """The folder of one head, named "real", with a FLAIR that shows a lesion."""
    folder = tmp_path_factory.mktemp("one")
    nib.save(like(head, voxels(head)), folder / "real.nii")
    nib.save(simulate_contrast("flair", ball((26, -10, 34), 7)), folder / "flair.nii")
    scans = [str(folder / "real.nii"), "--with", str(folder / "flair.nii")]
    assert main(["segment", *scans, "-o", str(folder / "out"), "--quiet"]) == 0
    return folder / "out"


@pytest.fixture
def cohort(one_result, out):
    """Results of 24 controls whose volumes fall with age, and of a patient of 50."""
    shutil.copytree(one_result, out)
    rng = np.random.default_rng(0)

    def person(age, **more):
        return lambda column: more.get(column, 1) * rng.normal(1.1 - age / 500, 0.01)

    for number, age in enumerate(AGES):
        clone_result(out, "real", f"sub-{number:02}_T1w", person(age))
    clone_result(out, "real", "sub-99_T1w", person(50, **{"Left-Hippocampus": 0.85}))
    rows = [f"sub-{n:02},{age:.1f},{'MF'[n % 2]},control" for n, age in enumerate(AGES)]
    people = out.parent / "people.csv"
    people.write_text("\n".join(["participant_id,age,sex,group", *rows, "sub-99,50,F,patient"]))
    return out, people


@pytest.fixture
def scan(tmp_path):
    """Put the stand-in in place of segmentation, and give a function that saves a scan for it."""
    with standing_in():
        yield lambda name, value: save_scan(tmp_path / name, value)
