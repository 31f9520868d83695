"""The two promises, against what release 0.1.0 offered and wrote from a generated phantom."""

import csv
import inspect
import json
import pkgutil
import shutil
from pathlib import Path

import nibabel as nib
import numpy as np
import pytest

from segmic2t import segment
from tests.helpers import assert_same_labels, contents, voxels

RELEASE = Path(__file__).with_name("release_0_1_0")
SIGNATURES = json.loads((RELEASE / "signatures.json").read_text())
NEW_DEFAULTS = {
    "segmic2t:segment": {"preset": "'auto'", "contrast": "'auto'"},
    "segmic2t:make_segmic2t": {"contrast": "'auto'"},
}


@pytest.mark.parametrize("name", SIGNATURES)
def test_public_names_keep_their_arguments(name):
    parameters = dict(inspect.signature(pkgutil.resolve_name(name)).parameters)
    parameters.pop("self", None)
    old = SIGNATURES[name]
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


def table(folder):
    return list(csv.reader((folder / "volumes.tsv").read_text().splitlines(), delimiter="\t"))


def test_a_folder_is_continued_with_its_preset(cli, old, template):
    out, before, rows = old / "out", contents(old / "out"), table(old / "out")
    nib.save(template, old / "scans/template.nii")
    run = cli("segment", old / "scans", "-o", out)
    assert (run.status, "warning" in run.err) == (0, False)
    assert "1 segmented, 1 skipped" in run.out
    del before["volumes.tsv"]
    assert before.items() < contents(out).items()
    assert [row[:6] for row in table(out)[:2]] == rows
    assert [row[6] for row in table(out)] == ["preset", "adaptive", "adaptive"]
    assert (out / "report.html").read_text().count("<img") == 2


def test_a_mixed_folder_says_so_and_can_be_run_again(cli, old, template):
    nib.save(template, old / "scans/template.nii")
    run = cli("segment", old / "scans/template.nii", "-o", old / "out", "--preset", "auto")
    assert "mixes the presets adaptive and anatomical" in run.err
    assert [row[6] for row in table(old / "out")[1:]] == ["adaptive", "anatomical"]
    assert (
        "0 segmented, 2 skipped, 0 failed" in cli("segment", old / "scans", "-o", old / "out").out
    )


def test_its_results_are_ours_to_overwrite(cli, old):
    assert cli("segment", old / "scans", "-o", old / "out", "--overwrite", "--mu", 1).status == 0
    record = json.loads((old / "out/phantom.json").read_text())
    assert (record["format_version"], record["parameters"]["correct__mu"]) == (2, 1)
    assert np.any(voxels(nib.load(old / "out/phantom_desc-brain_mask.nii.gz")))
