"""The two promises, against what releases 0.1.0 to 0.4.0 offered and wrote."""

import csv
import hashlib
import inspect
import json
import pickle
import pkgutil
import shutil
import zipfile
from pathlib import Path

import nibabel as nib
import numpy as np
import pandas as pd
import pytest

from segmic2t import Norms, segment
from segmic2t._io.staging import short_hash
from segmic2t._study.record import read_record
from tests.helpers import assert_same_labels, contents, save_nifti, voxels

RELEASE = Path(__file__).with_name("release_0_1_0")
SECOND = RELEASE.with_name("release_0_2_0")
THIRD = RELEASE.with_name("release_0_3_0")
FOURTH = RELEASE.with_name("release_0_4_0")
SIGNATURES = [
    entry
    for release in (RELEASE, SECOND, THIRD, FOURTH)
    for entry in json.loads((release / "signatures.json").read_text()).items()
]
NEW_DEFAULTS = {
    "segmic2t:segment": {"preset": "'auto'", "contrast": "'auto'"},
    "segmic2t:make_segmic2t": {"contrast": "'auto'"},
}


@pytest.mark.parametrize(("name", "old"), SIGNATURES, ids=[name for name, _ in SIGNATURES])
def test_public_names_keep_their_arguments(name, old):
    parameters = dict(inspect.signature(pkgutil.resolve_name(name)).parameters)
    parameters.pop("self", None)
    positional = [entry.partition("=")[0] for entry in old[: [*old, "*"].index("*")]]
    assert list(parameters)[: len(positional)] == positional
    for entry in filter("*".__ne__, old):
        key, _, default = entry.partition("=")
        parameter = parameters.pop(key)
        assert (parameter.kind is parameter.KEYWORD_ONLY) == (key not in positional)
        if default:
            assert repr(parameter.default) == NEW_DEFAULTS.get(name, {}).get(key, default)
    if old:
        assert all(new.default is not new.empty for new in parameters.values())


@pytest.mark.filterwarnings("ignore::UserWarning")  # Of scikit-learn's version, and of tiny brains.
@pytest.mark.parametrize("release", [RELEASE, SECOND, THIRD], ids=lambda path: path.name)
def test_pickled_estimators_and_results_work(release):
    stored = pickle.loads((release / "objects.pickle").read_bytes())
    image, result = stored["image"], stored["result"]
    assert_same_labels(stored["pipeline"].predict([image])[0], result.labels)
    for model in (stored["paper"], *stored["baselines"]):
        assert set(np.unique(model.predict([image]))) == {0, 1, 2, 3}
    assert len(result.history.change) > 0 < len(stored["correction"].history.change)
    if release is THIRD:
        assert stored["volumes"].transform([image]).shape == (1, 4)
        (visit,), alone = stored["visits"], stored["with further"]
        np.testing.assert_array_equal(voxels(visit.labels), voxels(alone.labels))
        found, expected = (voxels(one.others[0].corrected) for one in (visit, alone))
        assert np.array_equal(found, expected) and found.any()


def test_every_flag_is_still_taken(cli, scans, save, slices, out):
    mask, truth = save("mask.nii", slices[1][0]), save("truth.nii", slices[1][0])
    flags = "--preset paper --contrast PD --spacing 1 2 --jobs 1 --overwrite --quiet --strength 1"
    flags += " --sigma 1 --mu 0.1 --rho 5 --eps 1e-9 --max-iter 3 --tol 9 --basis bspline"
    flags += " --degree 2 --n-spans 2"
    run = cli("segment", scans[0], "--output", out, "--mask", mask, *flags.split())
    assert (run.status, run.out, run.err) == (0, "", "")
    flags = ["--ignore-background", "--overwrite", "--output", out / "scores.csv"]
    assert cli("score", truth, out / "s0_T1w_dseg.nii.gz", *flags).status == 0


@pytest.fixture
def old(tmp_path):
    return shutil.copytree(RELEASE, tmp_path / "old")


def test_adaptive_gives_the_labels_that_it_gave():
    expected = voxels(nib.load(RELEASE / "out/phantom_dseg.nii.gz"))
    assert_same_labels(segment(RELEASE / "scans/phantom.nii.gz").labels, expected)


def table(folder, name="volumes"):
    return list(csv.reader((folder / f"{name}.tsv").read_text().splitlines(), delimiter="\t"))


def test_a_folder_is_continued_with_its_preset(cli, old, template):
    out, before, rows = old / "out", contents(old / "out"), table(old / "out")
    nib.save(template.slicer[:], old / "scans/template.nii")
    run = cli("segment", old / "scans", "-o", out)
    assert (run.status, run.err.count("warning")) == (0, 1)
    assert "mixes the releases 0.1.0 and" in run.err
    assert "1 segmented, 1 skipped" in run.out
    del before["volumes.tsv"]
    assert before.items() < contents(out).items()
    assert [row[:6] for row in table(out)[:2]] == rows
    assert [row[6] for row in table(out)] == ["preset", "adaptive", "adaptive"]
    assert (out / "report.html").read_text().count('<img id="preview') == 2


@pytest.mark.long
def test_a_mixed_folder_says_so_and_can_be_run_again(cli, old, template):
    nib.save(template.slicer[:], old / "scans/template.nii")
    run = cli("segment", old / "scans/template.nii", "-o", old / "out", "--preset", "auto")
    assert "mixes the presets adaptive and anatomical" in run.err
    assert [row[6] for row in table(old / "out")[1:]] == ["adaptive", "anatomical"]
    assert (
        "0 segmented, 2 skipped, 0 failed" in cli("segment", old / "scans", "-o", old / "out").out
    )


def test_its_results_are_ours_to_overwrite(cli, old):
    assert cli("segment", old / "scans", "-o", old / "out", "--overwrite", "--mu", 1).status == 0
    record = json.loads((old / "out/phantom.json").read_text())
    assert (record["format_version"], record["parameters"]["correct__mu"]) == (5, 1)
    assert np.any(voxels(nib.load(old / "out/phantom_desc-brain_mask.nii.gz")))


@pytest.fixture
def second(template, tmp_path):
    """The folders that 0.2.0 wrote from the template. Stand-ins take its images' places."""
    small = template.slicer[::2, ::2, ::2]
    scan = save_nifti(tmp_path / "raw/sub-01/anat/sub-01_T1w.nii", voxels(small), small.affine)
    files = json.loads((SECOND / "files.json").read_text())
    then = json.loads(files["out/sub-01_T1w.json"])["input_sha256"]
    now = hashlib.sha256(scan.read_bytes()).hexdigest()
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(
            (text or "image").replace("/data", str(tmp_path)).replace(then, now)
        )
    return tmp_path, scan, files


@pytest.mark.parametrize("folder", ["out", "derived"])
@pytest.mark.long
def test_a_folder_of_0_2_0_opens_whole_and_is_continued(folder, cli, second):
    root, scan, files = second
    out, rows = root / folder, table(root / folder)
    new = root / "raw/sub-02/anat/sub-02_T1w.nii"
    new.parent.mkdir(parents=True)
    shutil.copy(scan, new)
    kept = {root / name: (root / name).read_bytes() for name in files if "sub-01" in name}
    command = (
        ["bids", root / "raw", out, "participant"]
        if folder == "derived"
        else ["segment", scan, new, "-o", out]
    )

    def run(*flags):
        ran = cli(*command, *flags)
        return ran, cli(*command[:3], "group") if folder == "derived" else ran

    ran, summed = run()
    assert ("1 segmented, 1 skipped" in ran.out, summed.status) == (True, 0)
    assert "mixes the releases 0.2.0 and" in summed.err
    assert kept == {path: path.read_bytes() for path in kept}
    assert [row[: len(rows[0])] for row in table(out)[:2]] == rows
    assert dict(zip(*table(out)[:2], strict=True))["version"] == "0.2.0"

    ran, summed = run("--overwrite")
    assert ("2 segmented" in ran.out, "mixes" in summed.err) == (True, False)
    first, other = ({path.name[6:] for path in out.rglob(f"sub-0{n}_*")} for n in (1, 2))
    assert (first, len(list(out.rglob("sub-01_dseg.json")))) == (other, folder == "derived")


@pytest.mark.parametrize("folder", ["out", "derived"])
def test_visits_of_0_3_0_stay_finished_and_keep_their_cells(folder, cli, tmp_path):
    files, hashes = json.loads((THIRD / "files.json").read_text()), {}
    for number in (1, 2):
        scan = tmp_path / f"raw/sub-01/ses-{number}/anat/sub-01_ses-{number}_T1w.nii"
        scan.parent.mkdir(parents=True)
        scan.write_text(f"Nothing may read scan {number}.")
        then = json.loads(files[f"out/{scan.stem}.json"])
        hashes[then["input_sha256"]] = hashlib.sha256(scan.read_bytes()).hexdigest()
    inputs = [
        {"input": one, "mask": None, "lesions": None, "further images": []}
        for one in hashes.values()
    ]
    hashes |= {then["joint"]["key"]: short_hash(repr(inputs)), "/data": str(tmp_path)}
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        for old, new in hashes.items():
            text = text and text.replace(old, new)
        (tmp_path / name).write_text(text or "image")
    out, tables = tmp_path / folder, ("volumes", "structures", "changes")
    before = [table(out, name) for name in tables]
    kept = {path: path.read_bytes() for path in out.rglob("sub-01_*")}
    if folder == "out":
        ran = cli("segment", *sorted(tmp_path.glob("raw/*/*/anat/*")), "--longitudinal", "-o", out)
    else:
        ran = cli("bids", tmp_path / "raw", out, "participant", "--longitudinal")
        assert cli("bids", tmp_path / "raw", out, "group").status == 0
    assert (ran.status, "0 segmented, 2 skipped" in ran.out) == (0, True)
    assert kept == {path: path.read_bytes() for path in out.rglob("sub-01_*")}
    for name, rows in zip(tables, before, strict=True):
        now = [row[: len(rows[0])] for row in table(out, name)]
        assert [row for row in now if row in rows] == rows


@pytest.fixture
def fourth(tmp_path):
    """What 0.4.0 wrote: "out" from eleven phantoms, and "joint" from the template, once cut.

    The pictures are empty files, and so are the images of "joint".
    """
    with zipfile.ZipFile(FOURTH / "study.zip") as archive:
        archive.extractall(tmp_path)
    for path in (*tmp_path.glob("*/*.json"), *tmp_path.glob("*/.listed")):
        path.write_text(path.read_text().replace("/data", tmp_path.as_posix()))
    return tmp_path


def test_a_folder_of_0_4_0_stays_finished_with_its_norms(cli, fourth):
    out, people = fourth / "out", fourth / "people.csv"
    before, tables = contents(out), {name: table(out, name) for name in ("volumes", "zscores")}
    ran = cli("segment", fourth / "scans", "-o", out)
    assert (ran.status, ran.err, "0 segmented, 11 skipped" in ran.out) == (0, "", True)
    del before["volumes.tsv"]
    assert before.items() < contents(out).items()
    assert [row[: len(tables["volumes"][0])] for row in table(out)] == tables["volumes"]

    measures = pd.read_csv(out / "measures.tsv", sep="\t")
    expected = pd.read_csv(out / "zscores.tsv", sep="\t")["GM_ml"]
    z = Norms.load(out).set_output(transform="pandas").transform(measures)["GM_ml"]
    np.testing.assert_allclose(z, expected, atol=0.01)
    copy = shutil.copytree(out, fourth / "copy")
    for folder, flags in ((copy, ["--reference", out]), (out, ["--controls", "group=control"])):
        assert cli("norms", folder, "--people", people, *flags).err == ""
        found = pd.read_csv(folder / "zscores.tsv", sep="\t")
        assert list(found)[: len(tables["zscores"][0])] == tables["zscores"][0]
        np.testing.assert_allclose(found["GM_ml"], expected, atol=2e-3)


def test_visits_of_0_4_0_keep_their_cells_and_get_codes(cli, fourth):
    out, names = fourth / "joint", ("volumes", "structures", "parcels", "thickness", "lesions")
    before = {name: table(out, name) for name in (*names, "template", "changes")}
    assert "does not exist" in cli("segment", fourth / "absent.nii", "-o", out).err
    for name, rows in before.items():
        # The limits of noise and the notes on a change are today's.
        width = rows[0].index("noise") if name == "changes" else len(rows[0])
        assert [row[:width] for row in table(out, name)] == [row[:width] for row in rows]
    record = read_record(out / "v2.json")
    assert {why.code for why in record.measures["structures"].missing.values()} == {
        "structure_cut",
        "no_skull",
    }
    (out / "v2.json").write_text(json.dumps(record.to_json()))
    assert read_record(out / "v2.json") == record


@pytest.mark.filterwarnings("ignore:Trying to unpickle")
def test_norms_that_0_4_0_pickled_work_and_can_be_saved(tmp_path):
    stored = pickle.loads((FOURTH / "norms.pickle").read_bytes())
    for norms in (stored["norms"], Norms.load(stored["norms"].save(tmp_path))):
        np.testing.assert_allclose(
            norms.transform(pd.DataFrame(stored["columns"])), stored["z"], atol=1e-6
        )


def test_a_damaged_record_is_named_and_the_rest_keep_their_rows(cli, fourth):
    path = fourth / "out/sub-03_T1w.json"
    path.write_text(path.read_text().replace('"measures"', '"mesures"'))
    ran = cli("segment", fourth / "scans", "-o", path.parent)
    assert (ran.status, f"{path} is damaged" in ran.err, len(table(path.parent))) == (1, True, 11)
