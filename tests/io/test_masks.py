"""Masks as other programs save them, and paths that name nothing."""

import nibabel as nib
import nrrd
import numpy as np
import pandas as pd
import pytest
import SimpleITK
from scipy import ndimage

from segmic2t import BrainVolumes, Visit, segment
from segmic2t._io.collection import as_collection
from segmic2t._io.masks import read_lesions, read_mask
from segmic2t._io.read import read_image
from tests.io.test_dicom_and_nrrd import OBLIQUE, assert_same_image

IMAGE = read_image(nib.Nifti1Image(np.ones((30, 32, 28), np.float32), OBLIQUE), "the scan")
SPOTS = np.zeros(IMAGE.grid.shape, bool)
SPOTS[5:8, 6:9, 7:10] = SPOTS[14:19, 20:24, 11:15] = True


def lesions(source):
    return read_lesions(source, "the lesions", [(IMAGE.grid, IMAGE.name)])[1]


@pytest.mark.parametrize("blur", [0.5, 1, 1.3])
@pytest.mark.parametrize("top", [100, 255])
def test_soft_lesions_are_cut_at_half(top, blur):
    soft = np.rint(top * ndimage.gaussian_filter(SPOTS * 1.0, blur)).astype(np.uint8)
    np.testing.assert_array_equal(lesions(soft), soft > top / 2)


def test_numbered_lesions_are_all_kept():
    marks = np.zeros(SPOTS.shape, bool)
    marks[::6, ::6, ::7] = True
    numbered, count = ndimage.label(ndimage.binary_dilation(marks))
    assert count > 100
    np.testing.assert_array_equal(lesions(numbered), numbered > 0)
    nested = 50 * SPOTS + 200 * ndimage.binary_erosion(SPOTS)
    np.testing.assert_array_equal(lesions(nested), SPOTS)


def slicer_file(path, values, corner=(0, 0, 0), scale=1):
    directions, kinds = scale * OBLIQUE[:3, :3].T * [-1, -1, 1], ["domain"] * 3
    if values.ndim == 4:
        directions, kinds = np.vstack([[np.nan] * 3, directions]), ["list", *kinds]
    header = {"space": "left-posterior-superior", "space directions": directions, "kinds": kinds}
    header |= {"space origin": (OBLIQUE @ [*corner, 1])[:3] * [-1, -1, 1], "Segment0_Layer": "0"}
    nrrd.write(str(path), values.astype(np.uint8), header)
    return path


def test_slicers_segmentations_are_read_layered_cropped_or_empty(tmp_path):
    path, cropped = tmp_path / "a.seg.nrrd", SPOTS[5:19, 6:24, 7:15]
    layers = np.stack([cropped, cropped])
    layers[0, 6:] = layers[1, :2] = 0
    for values in (cropped, layers):
        np.testing.assert_array_equal(lesions(slicer_file(path, values, (5, 6, 7))), SPOTS)
        np.testing.assert_array_equal(read_mask(path, IMAGE), SPOTS)
    assert not lesions(slicer_file(path, np.ones((1, 1, 1)), scale=0.3)).any()
    with pytest.raises(ValueError, match="is empty"):
        read_mask(path, IMAGE)


@pytest.mark.parametrize(("corner", "scale"), [((5.5, 6, 7), 1), ((25, 6, 7), 1), ((0, 0, 0), 2)])
def test_a_segmentation_of_other_voxels_is_refused(corner, scale, tmp_path):
    with pytest.raises(ValueError, match="different grids"):
        lesions(slicer_file(tmp_path / "a.seg.nrrd", SPOTS[5:19, 6:24, 7:15], corner, scale))


@pytest.mark.parametrize("spell", [bytes.title, lambda field: field.replace(b" ", b"")])
def test_nrrd_fields_are_read_as_itk_reads_them(spell, tmp_path):
    text = slicer_file(path := tmp_path / "a.nrrd", SPOTS).read_bytes()
    for field in (b"space directions:", b"space origin:", b"encoding:"):
        text = text.replace(field, spell(field))
    path.write_bytes(text.replace(b"domain", b"DOMAIN"))
    assert SimpleITK.ReadImage(path).GetSpacing() == pytest.approx((2, 2.5, 3))
    assert_same_image(path, SPOTS, OBLIQUE)


def test_an_empty_string_is_no_path(slices, tmp_path):
    image = slices[0][0]
    calls = (
        lambda: segment(""),
        lambda: segment(image, mask=""),
        lambda: segment(Visit(image, " ")),
        lambda: BrainVolumes(memory=tmp_path).fit_transform([""]),
    )
    for call in calls:
        with pytest.raises(ValueError, match="is an empty string"):
            call()


def test_an_empty_cell_of_a_further_column_is_no_image():
    people = pd.DataFrame({"t1": ["a.nii", "b.nii"], "flair": ["c.nii", ""]})
    visits = as_collection(people, "X").sources
    assert [visit.images for visit in visits] == [("a.nii", "c.nii"), ("b.nii",)]


@pytest.mark.parametrize("flags", [("", "-o", "out"), ("a.nii", "-o", "")])
def test_an_empty_argument_is_no_folder(flags, cli, capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(SystemExit):
        cli("segment", *flags)
    assert ("an empty string" in capsys.readouterr().err, list(tmp_path.iterdir())) == (True, [])
