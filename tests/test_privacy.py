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
# Workers import the program too. A library might swallow an exception, so the process is ended.
PROLOGUE = f"""
import os, sys

def refuse_connections(event, arguments):
    if event in ("socket.connect", "socket.getaddrinfo", "socket.sendto") and not ALLOWED:
        print(event, arguments, flush=True)
        os._exit(3)

sys.addaudithook(refuse_connections)
sys.path.insert(0, {str(ROOT)!r})
import segmic2t
from segmic2t._cli.main import main
if __name__ == "__main__":
    """
PROGRAMS = {
    "function": "assert segmic2t.segment('a.nii').preset == 'anatomical'",
    "joblib": "segmic2t.BrainExtractor(n_jobs=2).transform(['a.nii', 'b.nii'])",
    "command": "assert main('segment a.nii -o out'.split()) == 0",
    "jobs": "assert main('segment a.nii b.nii -o out --jobs 2 --measures lesions'.split()) == 0",
    "dask": """import distributed
    with distributed.LocalCluster(n_workers=1, host='127.0.0.1', dashboard_address=None) as local:
        assert main(['segment', 'a.nii', '-o', 'out', '--scheduler', local.scheduler_address]) == 0
    """,
}


@pytest.mark.parametrize(
    "program",
    [
        "function",
        "command",
        *(pytest.param(name, marks=pytest.mark.long) for name in ("jobs", "joblib", "dask")),
    ],
)
def test_a_run_opens_no_connection_and_leaves_the_home_folder_empty(program, template, tmp_path):
    """The program runs with no variable set, and where the system allows it with no network."""
    offline = [shutil.which("unshare") or "", "--net", "--map-root-user"]
    if offline[0] and not subprocess.run([*offline, "true"], check=False).returncode:
        offline += [sys.executable, "-c", LOOPBACK_UP]
    elif program == "dask":
        pytest.skip("no way to switch the network off: this test needs unshare --net")
    else:
        offline = []
    for name in ("a.nii", "b.nii"):
        nib.save(template.slicer[::2, ::2, ::2], tmp_path / name)
    (home := tmp_path / "home").mkdir()
    source = f"ALLOWED = {program == 'dask'}{PROLOGUE}{PROGRAMS[program]}"
    (tmp_path / "program.py").write_text(source)
    command = [*offline, sys.executable, "program.py"]
    subprocess.run(command, cwd=tmp_path, env={"HOME": str(home)}, check=True)
    assert list(home.rglob("*")) == []
