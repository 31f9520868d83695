"""Run the examples of the README and the docs, and check the pages against the code."""

import inspect
import pickle
import re
import runpy
import shlex
import shutil
import sys
from functools import partial
from importlib import import_module
from pathlib import Path

import joblib
import nibabel as nib
import numpy as np
import pytest

from segmic2t import __version__
from segmic2t._cli.main import main
from segmic2t._measures import MEASURES, columns_of
from segmic2t._numerics.anatomy.runtime import run_stage
from segmic2t._numerics.mni.registration import register
from segmic2t._numerics.space.smooth import inverted
from segmic2t._study.changes import CHANGES
from segmic2t._study.tables import table_of
from tests.helpers import clone_result, voxels

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"(?:<!-- ([^\n]*) -->\n)?```(python|sh)\n(.*?)```", re.DOTALL)


def blocks(page):
    return BLOCK.findall(page.read_text("utf-8"))


EXAMPLES = [
    pytest.param(page, marks=[] if page.stem in ("README", "tutorial") else pytest.mark.long)
    for page in filter(blocks, PAGES)
]


def call_cached(folder, function, *args, **kwargs):
    path = folder / joblib.hash((function.__name__, args, kwargs))
    if not path.exists():
        path.write_bytes(pickle.dumps(function(*args, **kwargs)))
    return pickle.loads(path.read_bytes())


@pytest.fixture(scope="module")
def cached_numerics(tmp_path_factory):
    """Cache the slowest pure functions by their arguments, as most examples use the same scan."""
    for module in ("_segment", "_study.run"):
        import_module(f"segmic2t.{module}")
    modules = [module for name, module in sys.modules.items() if name.startswith("segmic2t.")]
    folder = tmp_path_factory.mktemp("numerics")
    with pytest.MonkeyPatch.context() as patch:
        for function in (run_stage, register, inverted):
            cached = partial(call_cached, folder, function)
            for module in modules:
                if vars(module).get(function.__name__) is function:
                    patch.setattr(module, function.__name__, cached)
        yield
    shutil.rmtree(folder)


def write_people(count):
    """Write people.csv for scans/sub-01_T1w.nii.gz and so on. A sixth are patients."""
    names, rows = [f"sub-{n:02}_T1w" for n in range(1, count + 1)], ["name,path,age,sex,site,group"]
    for n, name in enumerate(names, 1):
        group = "patient" if n % 6 == 0 else "control"
        rows.append(f"{name},scans/{name}.nii.gz,{20 + 7 * n % 50},{'MF'[n // 2 % 2]},a,{group}")
    Path("people.csv").write_text("\n".join(rows))
    return names


def write_cohort(save, data):
    """Six real heads."""
    for name, path in zip(write_people(6), sorted(data.glob("ixi/IXI???.nii.gz")), strict=False):
        save(f"scans/{name}.nii.gz", voxels(head := nib.load(path)), head.affine)


def write_controls(save, scan, affine):
    """Eighteen coarse heads of different sizes, and stand-in results for them."""
    rng = np.random.default_rng(0)
    assert main(["segment", "new/sub-99_T1w.nii.gz", "--measures", "volumes", "-o", "out"]) == 0
    for name in write_people(18):
        save(f"scans/{name}.nii.gz", scan, np.diag([*rng.uniform(0.93, 1, 3), 1]) @ affine)
        clone_result(Path("out"), "sub-99_T1w", name, lambda _: rng.normal(1, 0.03))
    Path("out/sub-99_T1w.json").unlink()
    Path("one.csv").write_text("name,age,sex\nsub-99_T1w,50,F")


def write_study(data):
    """Forty variants of one real head's result. The patients' left hippocampus is smaller."""
    measures = ["--measures", "volumes", "structures", "thickness"]
    assert main(["segment", str(data / "surfer/head1.nii.gz"), "-o", "out", *measures]) == 0
    rng, rows = np.random.default_rng(0), ["name,age,sex,group"]
    for n in range(40):
        group, effects = ("patient", {"Left-Hippocampus": 0.9}) if n % 3 == 0 else ("control", {})
        clone_result(
            Path("out"), "head1", f"s{n}", lambda c, e=effects: e.get(c, 1) * rng.normal(1, 0.03)
        )
        rows.append(f"s{n},{20 + n},{'MF'[n % 2]},{group}")
    Path("out/head1.json").unlink()
    Path("people.csv").write_text("\n".join(rows))


@pytest.mark.filterwarnings("ignore:Given img is empty|The given float value must not|empty mask")
@pytest.mark.usefixtures("cached_numerics")
@pytest.mark.parametrize("page", EXAMPLES, ids=lambda page: page.name)
def test_examples_run(
    page, request, head, template, simulate_contrast, save, tmp_path, monkeypatch
):
    scan, brain, flair = (
        voxels(one)[::2, ::2, ::2] for one in (head, template, simulate_contrast("flair"))
    )
    truth, notes = np.digitize(brain, (1e-6, 0.5, 0.78)).astype(np.uint8), page.read_text("utf-8")
    images = {"visits/2024.nii.gz": scan, "visits/2026.nii.gz": 2 * scan, "atlas.nii.gz": truth}
    images["pet/sub-01_pet.nii.gz"] = np.stack([flair, 2 * flair], axis=-1)
    for subject in ("sub-01", "sub-02"):
        images |= {
            f"scans/{subject}_T1w.nii.gz": scan,
            f"raw/{subject}/anat/{subject}_T1w.nii.gz": scan,
            f"flair/{subject}_FLAIR.nii.gz": flair,
            f"raw/{subject}/anat/{subject}_FLAIR.nii.gz": flair,
            f"drawn/{subject}.nii.gz": np.uint8(brain > 0.93),
            f"masks/{subject}_mask.nii.gz": np.minimum(truth, 1),
            f"truth/{subject}.nii.gz": truth,
        }
    for name, values in (images | {"new/sub-99_T1w.nii.gz": scan}).items():
        save(name, values, template.slicer[::2, ::2, ::2].affine)
    if "<!-- needs " in notes:
        data = request.getfixturevalue("data_folder")
        monkeypatch.setenv("SEGMIC2T_DATA", str(data.resolve()))
    monkeypatch.chdir(tmp_path)
    if "needs a cohort" in notes:
        write_cohort(save, data)
    if "needs a study" in notes:
        write_study(data)
    if page.name == "norms.md":
        write_controls(save, scan, template.slicer[::2, ::2, ::2].affine)
    names = {}
    for note, language, text in blocks(page):
        if language == "python":
            code = compile(text, page.name, "exec")
            if not note.startswith("not run"):
                exec(code, names)
        elif not note.startswith("not run"):
            for line in re.findall(r"^segmic2t (.*)", text, re.MULTILINE):
                assert main(shlex.split(line)) == 0
    if page.name == "groups.md":
        assert len(names["effects"]) == 16 + 62
        assert names["significant"].dropna().index.tolist() == ["Left-Hippocampus"]


@pytest.mark.parametrize("module", ["", ".baselines", ".datasets", ".metrics", ".plotting"])
def test_the_api_has_every_public_name_with_its_parameters_and_an_example(module):
    reference = (ROOT / "docs/reference.md").read_text("utf-8")
    loaded = import_module(f"segmic2t{module}")
    for name in loaded.__all__:
        if name.endswith("_scorer"):
            assert f"`{name}`" in reference
            continue
        text = inspect.getdoc(getattr(loaded, name))
        assert f"::: segmic2t{module}.{name}\n" in reference and ">>> " in text, name
        for parameter in inspect.signature(getattr(loaded, name)).parameters:
            assert parameter.startswith("_") or re.search(rf"\b{parameter}\b", text), name


def test_the_pages_name_every_column():
    generator = runpy.run_path(str(ROOT / "docs/make_files_page.py"))
    files = generator["PAGE"].read_text("utf-8")
    assert files == generator["page"](), "Run python docs/make_files_page.py."
    known = set(re.findall(r"`(\w+)`", files + (ROOT / "docs/visits.md").read_text("utf-8")))
    for table in (*map(table_of, MEASURES.values()), CHANGES):
        assert set(table.columns) - set(columns_of(MEASURES.values())) <= known


def test_the_citation_and_the_changelog_have_this_version():
    assert f"version: {__version__}\n" in (ROOT / "CITATION.cff").read_text("utf-8")
    assert f"## {__version__}\n" in (ROOT / "docs/changelog.md").read_text("utf-8")


def test_no_module_imports_from_a_higher_row_of_the_map():
    page = (ROOT / "docs/development.md").read_text("utf-8")
    rows = re.findall(r"^\| (`.*?) \|", page, re.MULTILINE)
    depth = {name: n for n, row in enumerate(rows) for name in re.findall(r"`(\w+)`", row)}
    upward = []
    for path in (ROOT / "segmic2t").rglob("*.py"):
        parts = path.relative_to(ROOT / "segmic2t").with_suffix("").parts
        from_the_top = rf"^ *from \.{{{len(parts)}}}(\w+)"
        for target in re.findall(from_the_top, path.read_text("utf-8"), re.MULTILINE):
            if parts[0] in depth and target in depth and depth[target] < depth[parts[0]]:
                upward.append(f"{'.'.join(parts)} imports {target}")
    assert len(depth) > 20 and not upward


def test_links_lead_somewhere():
    for page in (*PAGES, ROOT / "CONTRIBUTING.md"):
        for target, anchor in re.findall(
            r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")
        ):
            path = page.parent / target if target else page
            assert path.is_file(), target
            if anchor:
                headings = re.findall(r"^#+ (.*)", path.read_text("utf-8"), re.MULTILINE)
                assert anchor in [
                    re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings
                ]
