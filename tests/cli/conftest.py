from types import SimpleNamespace

import pytest

from segmic2t._cli import job
from segmic2t._cli.main import main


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
