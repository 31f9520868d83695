import json

import nibabel as nib
import numpy as np
import pytest
import SimpleITK
from nilearn import plotting
from PIL import Image, ImageColor

import segmic2t
from segmic2t import segment
from segmic2t._pictures.colours import BOUNDARIES
from segmic2t.datasets import add_noise_and_bias, make_bias_field, make_phantom
from tests.helpers import small_phantoms, voxels

MAPS = ["dseg", "desc-corrected", "desc-biasfield", "desc-brain_mask"]
MAPS += [f"label-{tissue}_probseg" for tissue in ("CSF", "GM", "WM")]


@small_phantoms
def test_the_files_hold_the_librarys_results_and_open_elsewhere(cli, volume, save, out):
    affine = nib.affines.from_matvec(nib.eulerangles.euler2mat(0.1) * [-2, 2, 3], [50, -60, -40])
    scan = save("a.nii.gz", volume[..., None].astype(np.int16), affine)
    assert cli("segment", scan, "-o", out).status == 0
    others = {"a_dseg.tsv", "a_qc.png", "a_slices.jpg", "a_viewer.js", "a.json"}
    others |= {"report.html", "volumes.tsv", ".lock", next(out.glob(".originals-*")).name}
    assert {path.name for path in out.iterdir()} == {f"a_{m}.nii.gz" for m in MAPS} | others

    result, source = segment(scan), SimpleITK.ReadImage(scan)
    expected = [result.labels, result.corrected, result.bias_field, result.mask]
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
    assert (record["format_version"], record["version"]) == (5, segmic2t.__version__)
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


def test_flags_reach_the_pipeline(cli, scans, out):
    flags = "--preset paper --contrast T2 --mu 0.1 --max-iter 4 --tol 1e-9 --spacing 2"
    run = cli("segment", scans[0], "-o", out, *flags.split())
    assert run.status == 0
    assert "above tol=1e-09" in run.err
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
    assert {len(row) for row in rows} == {len(rows[0])}


def test_the_picture_draws_boundaries_and_the_slices_are_also_without(cli, scans, out):
    cli("segment", scans[0], "-o", out)
    with (
        Image.open(out / "s0_T1w_qc.png") as picture,
        Image.open(out / "s0_T1w_slices.jpg") as strip,
    ):
        panel, (above, below) = np.asarray(picture)[70:370, :320], np.split(np.asarray(strip), 2)
    for _, colour in BOUNDARIES.values():
        assert (panel == ImageColor.getrgb(colour)).all(axis=-1).sum() > 300
    assert np.ptp(below, axis=-1).mean() < 1 < 10 < np.ptp(above, axis=-1).mean()


def test_quality_figures_match_a_known_image(cli, save, out):
    clean = make_phantom().image
    field = make_bias_field(clean, 30)
    image = add_noise_and_bias(clean, noise=5, field=field)
    cli("segment", save("a.nii", image), "-o", out)
    expected = {
        "noise_percent": 5,
        "gm_wm_contrast_percent": 200 * 40 / 260,
    }
    expected["field_percent"] = 100 * np.ptp(np.percentile(field[clean > 0], [1, 99]))
    assert json.loads((out / "a.json").read_text())["quality"] == pytest.approx(expected, rel=0.12)


@pytest.mark.long
def test_every_joint_run_writes_its_transform_and_warns_if_itk_would_misplace_it(
    cli, template, tmp_path, out
):
    small = template.slicer[::2, ::2, ::2]
    for name, shift in (("a", 0), ("b", 17)):
        small.set_qform(
            nib.affines.from_matvec(np.eye(3), [0, 0, shift]) @ small.affine, 1, update_affine=False
        )
        nib.save(small, tmp_path / f"{name}.nii")
    ran = cli("segment", tmp_path, "--longitudinal", "--measures", "volumes", "-o", out)
    assert (out / "b_from-native_to-baseline_mode-image_xfm.txt").exists()
    assert ran.err.count("an sform and a qform") == ran.err.count("17.0 mm apart") == 1
