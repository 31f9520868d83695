"""Nothing leaves the machine, and nothing is left in the home folder."""

import shutil
import subprocess
import sys
from pathlib import Path

import nibabel as nib
import pytest

ROOT = Path(__file__).parents[1]
# Dask needs the loopback interface, which starts switched off. 0x8914 sets its flags.
LOOPBACK_UP = """
import fcntl, socket, struct, subprocess, sys
fcntl.ioctl(socket.socket(), 0x8914, struct.pack("16sH14x", b"lo", 0x41))
sys.exit(subprocess.run(sys.argv[1:]).returncode)
"""
PROGRAMS = {
    "function": "assert segmic2t.segment('a.nii').preset == 'anatomical'",
    "joblib": "segmic2t.BrainExtractor(n_jobs=2).transform(['a.nii', 'b.nii'])",
    "command": "assert main('segment a.nii b.nii -o out --jobs 2 --measures lesions'.split()) == 0",
    "dask": """import distributed
    with distributed.LocalCluster(n_workers=1, host='127.0.0.1', dashboard_address=None) as local:
        assert main(['segment', 'a.nii', '-o', 'out', '--scheduler', local.scheduler_address]) == 0
    """,
}


@pytest.fixture
def left_at_home(template, tmp_path):
    """Run a program with no network and no variable set, and list its home folder."""
    offline = [shutil.which("unshare") or "", "--net", "--map-root-user"]
    if not offline[0] or subprocess.run([*offline, "true"], check=False).returncode:
        pytest.skip("no way to switch the network off: this test needs unshare --net")
    for name in ("a.nii", "b.nii"):
        nib.save(template.slicer[::2, ::2, ::2], tmp_path / name)
    (tmp_path / "home").mkdir()

    def run(body):
        start = f"import sys\nsys.path.insert(0, {str(ROOT)!r})\nimport segmic2t\n"
        start += "from segmic2t._cli.main import main\nif __name__ == '__main__':\n    "
        (tmp_path / "program.py").write_text(start + body)
        command = [*offline, sys.executable, "-c", LOOPBACK_UP, sys.executable, "program.py"]
        subprocess.run(command, cwd=tmp_path, env={"HOME": str(tmp_path / "home")}, check=True)
        return list((tmp_path / "home").rglob("*"))

    return run


@pytest.mark.parametrize("program", PROGRAMS)
@pytest.mark.long
def test_a_run_leaves_the_home_folder_empty(program, left_at_home):
    assert left_at_home(PROGRAMS[program]) == []
