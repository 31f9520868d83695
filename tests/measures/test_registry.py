"""One home for every measure: what follows from the registry, and one row everywhere."""

import json
import warnings
from dataclasses import replace

import nibabel as nib
import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from segmic2t import BrainMeasures, segment
from segmic2t._cli.main import main
from segmic2t._measures import MEASURES
from segmic2t._measures.base import Column, Map, Measure, NotMeasuredError
from segmic2t._messages import Message
from tests.helpers import contents, like, table, voxels


def _width(result):
    if not result.scan.is_volume:
        raise NotMeasuredError("a slice has no width")
    return {"toy_width": result.scan.values.shape[0] * result.scan.voxel_size[0]}


TOY = Measure(
    "toy",
    [Column("toy_width", "mm", "From left to right")],
    _width,
    "A toy was measured.",
    {"toy": Map("A toy", {"desc": "toy"}, "mask", lambda result: result.tissues.labels // 3)},
    needs_anatomy=False,
)


def test_a_new_measure_is_found_everywhere(cli, head, result, tmp_path, monkeypatch):
    visits = [tmp_path / f"visit{number}.nii" for number in (1, 2)]
    for gain, path in enumerate(visits, 1):
        nib.save(like(head, gain * voxels(head)).slicer[::2, ::2, ::2], path)
    command = "segment", *visits, "--longitudinal", "--measures", "volumes"
    cli(*command, "-o", tmp_path / "old")
    before = contents(tmp_path / "old")

    monkeypatch.setitem(MEASURES, "toy", TOY)
    width = np.ptp(np.nonzero(voxels(result.mask))[0]) * 2 + 2
    assert result.measure("toy") == {"toy_width": width}
    assert BrainMeasures(["toy"]).transform([head])[0, 0] == width
    cli(*command, "toy", "-o", out := tmp_path / "new")
    assert float(table(out / "toy.tsv")[0]["toy_width"]) == pytest.approx(width, abs=8)
    record = json.loads((out / "visit1.json").read_text())
    assert "toy" in record["measures"] and (out / record["files"]["toy"]).exists()
    (change,) = (row for row in table(out / "changes.tsv") if row["measure"] == "toy_width")
    assert (change["unit"], change["change"], change["change_ml"]) == ("mm", "0.000", "n/a")
    assert all(text in (out / "report.html").read_text() for text in ("toy_width", TOY.methods))

    ran = cli(*command, "toy", "-o", tmp_path / "old")
    assert "0 segmented, 2 skipped" in ran.out and "have n/a for toy" in ran.err
    assert contents(tmp_path / "old") | {"report.html": ""} == before | {"report.html": ""}


def test_a_new_column_goes_on_the_right_of_a_folders_table(cli, scans, out, monkeypatch):
    monkeypatch.setitem(MEASURES, "toy", TOY)
    cli("segment", scans[0], "-o", out)
    (before,) = table(out / "toy.tsv")
    assert (before["toy_width"], before["note"]) == ("n/a", "a slice has no width")
    longer = replace(TOY, columns=[*TOY.columns, Column("toy_height", "mm", "Upwards")])
    monkeypatch.setitem(MEASURES, "toy", longer)
    assert cli("segment", scans[0], "-o", out).status == 0
    assert list(table(out / "toy.tsv")[0]) == [*before, "toy_height"]


@pytest.mark.long
@settings(max_examples=2)
@example(kind="head", lowest=22)
@example(kind="turned", lowest=0)
@given(kind=st.sampled_from(["head", "brain"]), lowest=st.integers(0, 12))
def test_python_the_transformer_and_the_command_give_one_row(
    head, template, tmp_path_factory, kind, lowest
):
    image = (template if kind == "brain" else head).slicer[::2, ::2, lowest::2]
    image = like(image, voxels(image).transpose(0, 2, 1)) if kind == "turned" else image
    folder = tmp_path_factory.mktemp("rows")
    nib.save(image, path := folder / "scan.nii")
    with warnings.catch_warnings(action="ignore"):
        result, model = segment(path), BrainMeasures(list(MEASURES))
        rows = {name: result.measure(name) for name in MEASURES}
        features = dict(zip(model.get_feature_names_out(), model.transform([path])[0], strict=True))
    main(["segment", str(path), "-o", str(folder), "--quiet", "--measures", "all"])
    recorded = json.loads((folder / "scan.json").read_text())["warnings"]
    sentences = [str(Message.from_json(one)) for one in recorded]
    assert list(result.warnings) == sentences[: len(result.warnings)]
    for name, row in rows.items():
        stored = table(folder / f"{name}.tsv")[0] if (folder / f"{name}.tsv").exists() else {}
        assert row.reasons.keys() == {column for column in row if row[column] is None}
        for column, value in row.items():
            np.testing.assert_equal(features[column], np.nan if value is None else value)
            cell = stored.get(column, "n/a")
            assert cell == "n/a" if value is None else float(cell) == pytest.approx(value, abs=6e-4)
    assert (rows["volumes"]["GM_ml"] is None) == (kind == "turned")
    if lowest == 22:
        assert rows["structures"]["Left-Cerebellum-Cortex"] is None
        assert result.structures_ml["Left-Cerebellum-Cortex"] > 0


def test_a_scan_that_is_segmented_again_keeps_its_measures(cli, template, tmp_path, out):
    nib.save(template.slicer[::2, ::2, ::2], tmp_path / "a.nii")
    cli("segment", tmp_path / "a.nii", "--measures", "structures", "-o", out)
    cli("segment", tmp_path / "a.nii", "--measures", "lesions", "--overwrite", "-o", out)
    assert len(table(out / "structures.tsv")) == len(table(out / "lesions.tsv")) == 1
    assert (out / "a_seg-structures_dseg.nii.gz").exists() and not (out / "parcels.tsv").exists()


def test_ventricles_that_the_warp_cannot_match_give_a_warning(hard_folder):
    with warnings.catch_warnings(action="ignore"):
        result = segment(hard_folder / "large_ventricles.nii.gz")
    with pytest.warns(UserWarning) as caught:
        result.measure("template")
    assert any("too large for the warp" in str(one.message) for one in caught)
