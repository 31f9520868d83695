import shutil
import sys

import nibabel as nib
import nrrd
import numpy as np
import pytest
import SimpleITK

from segmic2t import segment
from segmic2t._io.read import read_image
from tests.helpers import contents, table, voxels
from tests.io.dicom_writer import DATE, PATIENT, write_series

OBLIQUE = nib.affines.from_matvec(
    nib.eulerangles.euler2mat(0.2, 0.1, -0.15) * [-2, 2.5, 3], [9, -7, 5]
)
SAGITTAL = OBLIQUE[[2, 0, 1, 3]]


def assert_same_image(path, volume, affine):
    """Each voxel lies where it lay, so left and right and every volume are the NIfTI copy's."""
    raw = read_image(path, "the image")
    found = nib.as_closest_canonical(nib.Nifti1Image(np.float32(raw.values), raw.grid.affine_mm))
    expected = nib.as_closest_canonical(nib.Nifti1Image(np.float32(volume), affine))
    assert raw.grid.orientation is not None
    np.testing.assert_array_equal(voxels(found), voxels(expected))
    np.testing.assert_allclose(found.affine, expected.affine, atol=2e-3)


@pytest.mark.parametrize("affine", [OBLIQUE, SAGITTAL], ids=["axial", "sagittal"])
@pytest.mark.parametrize("kind", ["plain", "enhanced", "compressed"])
def test_a_series_is_its_nifti_copy(kind, affine, volume, tmp_path):
    files = write_series(
        tmp_path / "a/b", volume, affine, **({} if kind == "plain" else {kind: True})
    )
    assert_same_image(tmp_path, volume, affine)
    assert_same_image(files[0], volume, affine)


def test_a_head_in_dicom_gives_its_copys_structures(head, tmp_path):
    values = np.ceil(voxels(head)[::2, ::2, ::2] * 500)
    values[:20] = np.roll(values[:20], 1, axis=1)  # Left and right then differ.
    copy = nib.Nifti1Image(values, head.slicer[::2, ::2, ::2].affine)
    write_series(tmp_path, values, copy.affine)
    assert segment(tmp_path).structures_ml == pytest.approx(segment(copy).structures_ml, rel=0.01)


@pytest.mark.parametrize("lost", [0, 20, -1])
@pytest.mark.parametrize("how", ["deleted", "truncated"])
def test_a_missing_slice_is_an_error(lost, how, volume, tmp_path):
    tags = {"ImagesInAcquisition": volume.shape[2]} if lost == -1 else {}
    file = write_series(tmp_path, volume, OBLIQUE, **tags)[lost]
    file.unlink() if how == "deleted" else file.write_bytes(file.read_bytes()[:-2000])
    with pytest.raises(ValueError, match=r"series-3\) is not whole"):
        segment(tmp_path)


def test_a_gap_is_an_error_that_gives_the_distances(volume, tmp_path):
    write_series(tmp_path, volume, OBLIQUE, InstanceNumber=1)[20].unlink()
    with pytest.raises(ValueError, match="its slices are 3 to 6 mm apart"):
        segment(tmp_path)


def test_a_second_copy_of_the_files_counts_once(volume, tmp_path):
    write_series(tmp_path / "a", volume, OBLIQUE)
    shutil.copytree(tmp_path / "a", tmp_path / "b")
    assert_same_image(tmp_path, volume, OBLIQUE)


def test_a_series_of_several_volumes_is_no_scan(volume, tmp_path):
    for _ in range(2):
        write_series(tmp_path, volume[::4, ::4, ::4], OBLIQUE)
    with pytest.raises(ValueError, match="series-3 is a series of several volumes"):
        segment(tmp_path)


@pytest.fixture
def visit(volume, tmp_path):
    """Two anatomical series, one with two echoes, and others, in folders named after a patient."""
    small, folder = volume[::2, ::2, ::2], tmp_path / "visit" / PATIENT["PatientID"] / DATE
    text = {"SeriesDescription": "../../$(touch owned) %n", "ProtocolName": "`touch owned`/..;Zq"}
    write_series(folder / "1", small[..., 10:13], OBLIQUE, 1)
    write_series(folder / "2", small, OBLIQUE, 2, **text)
    for echo in (1, 2):
        write_series(folder / "2", small * echo, OBLIQUE, 4, EchoNumbers=echo, EchoTime=10 * echo)
    write_series(folder / "5", small, OBLIQUE, 5, ImageType=["ORIGINAL", "PRIMARY", "DIFFUSION"])
    return tmp_path / "visit"


def test_each_anatomical_series_is_a_scan_and_the_rest_are_named(cli, visit, out, monkeypatch):
    monkeypatch.chdir(visit)
    before = set(visit.parent.rglob("*"))
    ran = cli("segment", visit, "-o", out, "--preset", "adaptive")
    names = [row["name"] for row in table(out / "volumes.tsv")]
    assert names == ["visit_series-2", "visit_series-4-echo-1", "visit_series-4-echo-2"]
    assert "series-1 is a stack of only 3 slice(s); series-5 is a diffusion" in ran.err
    assert {path.parent for path in set(visit.parent.rglob("*")) - before} == {out, out.parent}
    for path in out.iterdir():
        stored = nib.load(path).to_bytes() if path.suffix == ".gz" else path.read_bytes()
        secrets = (*PATIENT.values(), DATE, "touch owned")
        assert [text for text in secrets if text.encode() in stored + bytes(path)] == []
    with pytest.raises(ValueError, match="holds 3 anatomical DICOM series"):
        segment(visit)


def test_a_series_is_skipped_until_its_files_change(cli, volume, tmp_path, out):
    write_series(tmp_path / "one", volume[::2, ::2, ::2], OBLIQUE)
    command = "segment", tmp_path / "one", "-o", out, "--preset", "adaptive"
    cli(*command)
    before = contents(out)
    assert ("1 skipped" in cli(*command).out, contents(out)) == (True, before)
    write_series(tmp_path / "one", volume[::2, ::2, ::2], OBLIQUE, 7)
    assert "1 segmented, 1 skipped" in cli(*command).out
    for file in (tmp_path / "one").iterdir():
        file.write_bytes(file.read_bytes()[:-2] + b"\1\0")
    assert cli(*command).err.count("(stale)") == 2


def test_without_the_extra_a_message_names_it(cli, volume, tmp_path, out, monkeypatch):
    write_series(tmp_path / "one", volume[::4, ::4, ::4], OBLIQUE)
    monkeypatch.setitem(sys.modules, "dcm2niix", None)
    ran = cli("segment", tmp_path / "one", "-o", out)
    assert (ran.status, 'needs the extra "dicom"' in ran.err) == (1, True)


@pytest.mark.parametrize("name", ["a.nrrd", "a.nhdr"])
def test_nrrd_from_another_library_is_its_nifti_copy(name, volume, save, tmp_path):
    image = SimpleITK.ReadImage(save("a.nii", volume.astype(np.int16), SAGITTAL))
    SimpleITK.WriteImage(image, tmp_path / name, useCompression=True)
    assert_same_image(tmp_path / name, volume, SAGITTAL)


def test_nrrd_in_ras_and_without_a_space(volume, tmp_path):
    geometry = {"space directions": OBLIQUE[:3, :3].T, "space origin": OBLIQUE[:3, 3]}
    nrrd.write(str(tmp_path / "a.nrrd"), volume, geometry | {"space": "right-anterior-superior"})
    assert_same_image(tmp_path / "a.nrrd", volume, OBLIQUE)
    nrrd.write(str(tmp_path / "b.nrrd"), volume, {"spacings": [1, 2, 3]})
    grid = read_image(tmp_path / "b.nrrd", "b").grid
    assert (grid.voxel_size, grid.orientation) == ((1, 2, 3), None)


def test_a_detached_nrrd_is_stale_when_its_voxels_change(cli, slices, tmp_path, out):
    nrrd.write(str(tmp_path / "a.nhdr"), slices[0][0], {"encoding": "raw"})
    assert cli("segment", tmp_path / "a.nhdr", "-o", out).status == 0
    (tmp_path / "a.raw").write_bytes(slices[0][1].tobytes("F"))
    assert "a has no row (stale)" in cli("segment", tmp_path / "a.nhdr", "-o", out).err


def test_nrrd_in_other_units(volume, tmp_path):
    header = {"space directions": OBLIQUE[:3, :3].T / 10, "space origin": OBLIQUE[:3, 3] / 10}
    header |= {"space": "right-anterior-superior", "space units": ["cm"] * 3}
    nrrd.write(str(tmp_path / "a.nrrd"), volume, header)
    assert_same_image(tmp_path / "a.nrrd", volume, OBLIQUE)
