import json

import nibabel as nib
import numpy as np
import pytest
import SimpleITK
from nilearn import plotting
from PIL import Image

import segmic2t
from segmic2t import segment
from tests.helpers import voxels

MAPS = ["dseg", "desc-corrected", "desc-biasfield"]
MAPS += [f"label-{tissue}_probseg" for tissue in ("CSF", "GM", "WM")]


def test_the_files_hold_the_librarys_results_and_open_elsewhere(cli, volume, save, out):
    affine = nib.affines.from_matvec(nib.eulerangles.euler2mat(0.1) * [-2, 2, 3], [50, -60, -40])
    scan = save("a.nii.gz", volume[..., None].astype(np.int16), affine)
    assert cli("segment", scan, "-o", out).status == 0
    others = {"a_dseg.tsv", "a_qc.png", "a.json", "volumes.tsv"}
    assert {path.name for path in out.iterdir()} == {f"a_{m}.nii.gz" for m in MAPS} | others

    result, source = segment(scan), SimpleITK.ReadImage(scan)
    expected = [result.labels, result.corrected, result.bias_field]
    expected += list(np.moveaxis(voxels(result.fractions), -1, 0))
    for name, values in zip(MAPS, expected, strict=True):
        image = SimpleITK.ReadImage(out / f"a_{name}.nii.gz")
        np.testing.assert_array_equal(SimpleITK.GetArrayFromImage(image).T, voxels(values))
        for geometry in ("GetOrigin", "GetSpacing", "GetDirection"):
            assert getattr(image, geometry)() == pytest.approx(getattr(source, geometry)())
    display = plotting.plot_roi(out / "a_dseg.nii.gz", out / "a_desc-corrected.nii.gz")
    assert all(len(view.ax.images) >= 2 for view in display.axes.values())
    display.close()

    record = json.loads((out / "a.json").read_text())
    assert (record["format_version"], record["version"]) == (1, segmic2t.__version__)
    assert (record["noise"], record["volumes_ml"]) == (result.noise, result.volumes_ml)
    assert "1\tCerebrospinal Fluid\tCSF" in (out / "a_dseg.tsv").read_text()
    row = (out / "volumes.tsv").read_text().splitlines()[1].split("\t")
    assert list(map(float, row[1:4])) == pytest.approx(list(result.volumes_ml.values()), abs=1e-3)


@pytest.mark.parametrize(
    ("ending", "labels", "maps"), [("png", "png", "tif"), ("tif",) * 3, ("npy",) * 3]
)
def test_pictures_and_arrays_get_a_format_that_fits(ending, labels, maps, cli, slices, out):
    image, path = slices[0][0].astype(np.uint8), out.parent / f"a.{ending}"
    np.save(path, image) if ending == "npy" else Image.fromarray(image).save(path)
    assert cli("segment", path, "-o", out).status == 0
    read = np.load if ending == "npy" else lambda name: np.asarray(Image.open(name))
    np.testing.assert_array_equal(read(out / f"a_dseg.{labels}"), segment(image).labels)
    np.testing.assert_array_equal(read(out / f"a_desc-corrected.{maps}"), segment(image).corrected)


@pytest.mark.usefixtures("no_pictures")
def test_flags_reach_the_pipeline(cli, scans, out):
    flags = "--preset paper --contrast T2 --mu 0.1 --max-iter 4 --tol 1e-9 --spacing 2"
    run = cli("segment", scans[0], "-o", out, *flags.split())
    assert run.status == 0
    assert "above tol=1e-09" in run.err
    assert "pip install matplotlib" in run.err
    pipeline = segmic2t.make_segmic2t("paper", contrast="t2")
    (expected,) = pipeline.set_params(correct__mu=0.1, correct__max_iter=4).predict(scans[:1])
    np.testing.assert_array_equal(voxels(nib.load(out / "s0_T1w_dseg.nii.gz")), voxels(expected))
    record = json.loads((out / "s0_T1w.json").read_text())
    assert (record["parameters"]["correct__mu"], record["voxel_size_mm"]) == (0.1, [2, 2, 1])


def test_odd_names_stay_text_in_one_cell(cli, slices, save, out):
    paths = [save(f"{name}.nii", slices[0][0]) for name in ("=1+1", "a\tb", "é $^$ 脳")]
    assert cli("segment", *paths, "-o", out).status == 0
    rows = [line.split("\t") for line in (out / "volumes.tsv").read_text("utf-8").splitlines()]
    assert [row[0] for row in rows] == ["name", "'=1+1", "a\\tb", "é $^$ 脳"]
    assert {len(row) for row in rows} == {6}
