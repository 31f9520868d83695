import re
import subprocess
import sys

import pytest
from PIL import Image
from sklearn.metrics import f1_score

import segmic2t


@pytest.mark.parametrize(
    ("arguments", "expected"),
    [("--help", "examples:"), ("segment --help", "examples:"), ("--version", segmic2t.__version__)],
)
def test_help_loads_nothing_heavy(arguments, expected):
    command = [sys.executable, "-X", "importtime", "-m", "segmic2t", *arguments.split()]
    run = subprocess.run(command, capture_output=True, text=True, check=True)
    assert expected in run.stdout
    assert "argparse" in run.stderr
    assert not re.search("sklearn|matplotlib|numpy", run.stderr)


@pytest.mark.long
def test_the_demo_prints_dice_and_ends_on_a_real_brain(cli, out):
    run = cli("demo", "-o", out)
    scores = re.search(r"adaptive +CSF (\S+) +GM (\S+) +WM (\S+)", run.out).groups()
    assert run.status == 0
    assert min(map(float, scores)) > 0.9
    with Image.open(out / "demo.png") as picture:
        assert picture.width > 1000
    assert f"{out / 'icbm152_qc.png'}\n" in run.out
    assert re.search(r"lh_MeanThickness_thickness +[23]\.\d+ mm", run.out)
    assert run.out.endswith(f"Report: {out / 'report.html'}\n")
    assert "\tanatomical\tt1\t" in (out / "volumes.tsv").read_text()
    assert cli("demo", "-o", out).status == 0


@pytest.mark.parametrize(("name", "separator"), [("scores.tsv", "\t"), ("scores.csv", ",")])
def test_score_prints_and_writes_the_table(name, separator, cli, slices, save, tmp_path):
    true, predicted = slices[1][:2]
    paths = save("true.nii", true), save("predicted.nii", predicted)
    run = cli("score", *paths, "-o", tmp_path / name)
    rows = [line.split(separator) for line in (tmp_path / name).read_text().splitlines()]
    assert rows == [line.split() for line in run.out.splitlines()]
    assert rows[0] == ["tissue", "dice", "jaccard", "sensitivity", "specificity"]
    expected = f1_score(true.ravel(), predicted.ravel(), labels=[1, 2, 3], average=None)
    assert [float(row[1]) for row in rows[1:4]] == pytest.approx(expected, abs=1e-4)
    assert "--overwrite" in cli("score", paths[0], paths[0], "-o", tmp_path / name).err
    assert "is an input" in cli("score", *paths, "-o", paths[0], "--overwrite").err


def test_segmenting_does_not_wait_for_scikit_learn(template, save, out):
    scan = template.slicer[::2, ::2, ::2]
    arguments = "segment", save("a.nii", scan.get_fdata(), scan.affine), "-o", out
    command = [sys.executable, "-X", "importtime", "-m", "segmic2t", *arguments]
    imported = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    assert "onnxruntime" in imported
    assert not re.search(r"sklearn|matplotlib|f2py\.rules|_study\.update", imported)
