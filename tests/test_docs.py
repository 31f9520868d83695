"""Run the examples of the README and the docs, and hold the pages against the code."""

import inspect
import re
import shlex
from importlib import import_module
from pathlib import Path

import numpy as np
import pytest

from segmic2t._cli.main import main
from tests.helpers import voxels

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"(?:<!-- ([^\n]*) -->\n)?```(python|sh)\n(.*?)```", re.DOTALL)


def blocks(page):
    return BLOCK.findall(page.read_text("utf-8"))


@pytest.mark.parametrize("page", list(filter(blocks, PAGES)), ids=lambda page: page.name)
def test_examples_run(page, request, head, template, painted, save, tmp_path, monkeypatch):
    scan, brain, flair = (voxels(one)[::2, ::2, ::2] for one in (head, template, painted("flair")))
    truth = np.digitize(brain, (1e-6, 0.5, 0.78)).astype(np.uint8)
    for subject in ("sub-01", "sub-02"):
        for name, values in {
            f"scans/{subject}_T1w.nii.gz": scan,
            f"raw/{subject}/anat/{subject}_T1w.nii.gz": scan,
            f"flair/{subject}_FLAIR.nii.gz": flair,
            f"raw/{subject}/anat/{subject}_FLAIR.nii.gz": flair,
            f"drawn/{subject}.nii.gz": np.uint8(brain > 0.93),
            f"masks/{subject}_mask.nii.gz": np.minimum(truth, 1),
            f"truth/{subject}.nii.gz": truth,
        }.items():
            save(name, values, np.diag([4, 4, 4, 1]))
    for year, gain in ((2024, 1), (2026, 2)):
        save(f"visits/{year}.nii.gz", gain * scan, np.diag([4, 4, 4, 1]))
    if any(note == "needs reference data" for note, _, _ in blocks(page)):
        data = request.getfixturevalue("data_folder")
        monkeypatch.setenv("SEGMIC2T_DATA", str(data.resolve()))
    monkeypatch.chdir(tmp_path)
    names = {}
    for note, language, text in blocks(page):
        if language == "python":
            code = compile(text, page.name, "exec")
            if not note.startswith("not run"):
                exec(code, names)
        else:
            for line in re.findall(r"^segmic2t (.*)", text, re.MULTILINE):
                assert main(shlex.split(line)) == 0


@pytest.mark.parametrize("module", ["", ".baselines", ".datasets", ".metrics", ".plotting"])
def test_the_reference_has_every_public_name_and_parameter(module):
    reference, loaded = (
        (ROOT / "docs/reference.md").read_text("utf-8"),
        import_module(f"segmic2t{module}"),
    )
    for name in loaded.__all__:
        listed = re.search(rf"\| `{name}(?:\((.*?)\))?`", reference)
        assert listed, name
        if listed[1]:
            parameters = inspect.signature(getattr(loaded, name)).parameters
            assert re.findall(r"\w+", listed[1]) == list(parameters)


def test_links_lead_somewhere():
    for page in PAGES:
        for target, anchor in re.findall(
            r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")
        ):
            path = page.parent / target if target else page
            assert path.is_file(), target
            if anchor:
                headings = re.findall(r"^#+ (.*)", path.read_text("utf-8"), re.MULTILINE)
                assert anchor in [
                    re.sub(r"[^\w ]", "", h).lower().replace(" ", "-") for h in headings
                ]
