"""Which volumes of an export are anatomy, what is known of them, and why one cannot be read."""

import resource
from datetime import datetime

import numpy as np
import pytest
from pydicom import dcmread, uid

from segmic2t._io.dicom.convert import read_series
from segmic2t._io.dicom.series import find_series
from segmic2t._io.read import read_image
from tests.helpers import table
from tests.io.dicom_writer import DATE, PATIENT, edit, write_echoes, write_series
from tests.io.test_dicom_and_nrrd import OBLIQUE, assert_same_image


@pytest.fixture
def small(volume):
    return volume[::4, ::4, ::4]


def kinds(folder):
    return [one.not_anatomical for one in find_series(folder)[0]]


@pytest.mark.parametrize(
    ("name", "kind"),
    [
        ("philips_field_map", "a field map"),
        ("siemens_field_map", "a field map"),
        ("siemens_perfusion", "a diffusion, perfusion"),
    ],
)
def test_real_series_that_are_no_anatomy_get_no_row(name, kind, data_folder, cli, out):
    ran = cli("segment", data_folder / "dicom" / name, "-o", out)
    assert (ran.status, kind in ran.err) == (1, True)
    assert not (out / "volumes.tsv").exists() or table(out / "volumes.tsv") == []


def test_a_field_map_is_known_without_its_name(small, tmp_path):
    write_echoes(tmp_path, [small, small], np.diag([3, 3, 3, 1]), (4.92, 7.38), one_file=True)
    assert kinds(tmp_path) == ["a field map"] * 2


@pytest.mark.parametrize(
    ("tags", "kind"),
    [
        ({"AcquisitionContrast": "DIFFUSION"}, "diffusion"),
        ({"EchoPlanarPulseSequence": "YES"}, "echo-planar"),
        ({"ComplexImageComponent": "IMAGINARY"}, "imaginary"),
        ({"ImageType": ["ORIGINAL", "PRIMARY", "I", "ND"]}, "imaginary"),
        ({"ImageType": ["DERIVED", "SECONDARY", "MPR"]}, "reformatted"),
    ],
)
def test_a_series_that_is_left_out_is_taken_when_a_file_is_named(tags, kind, small, tmp_path):
    (file,) = write_series(tmp_path, small, OBLIQUE, enhanced=True, **tags)
    with pytest.raises(ValueError, match=f"series-3 is .*{kind}.* and it is taken"):
        read_image(tmp_path, "x")
    assert_same_image(file, small, OBLIQUE)


def test_the_command_line_takes_a_named_file_of_a_series_that_is_left_out(
    volume, cli, tmp_path, out
):
    kind = ["DERIVED", "SECONDARY", "MPR"]
    files = write_series(tmp_path / "a", volume[::2, ::2, ::2], OBLIQUE, ImageType=kind)
    command = "segment", files[3], "-o", out, "--preset", "adaptive"
    assert cli(*command).status == 0
    assert ("1 skipped" in cli(*command).out, len(table(out / "volumes.tsv"))) == (True, 1)


def test_a_file_names_its_own_volume_of_several(small, tmp_path):
    files = [write_series(tmp_path, small * n, OBLIQUE) for n in (1, 2)]
    edit(files[0] + files[1], lambda file, n: file.update({"InstanceNumber": n + 1}))
    assert_same_image(files[1][2], small * 2, OBLIQUE)


@pytest.mark.parametrize("how", [(False, False), (True, False), (True, True)])
def test_each_echo_of_enhanced_files_is_a_scan(how, small, tmp_path):
    write_echoes(tmp_path, [small, small * 2], OBLIQUE, (12, 90), *how)
    found = find_series(tmp_path)[0]
    assert [(one.label, one.not_anatomical) for one in found] == [
        ("series-3-echo-1", None),
        ("series-3-echo-2", None),
    ]
    for factor, one in enumerate(found, 1):
        assert_same_image(read_series(one), small * factor, OBLIQUE)


def test_raw_data_beside_a_series_is_no_part_of_it(small, tmp_path):
    files = write_series(tmp_path, small, OBLIQUE)
    raw = dcmread(files[0])
    for name in ("PixelData", "Rows", "Columns", "ImagePositionPatient", "ImageOrientationPatient"):
        delattr(raw, name)
    raw.SOPClassUID, raw.SOPInstanceUID = uid.RawDataStorage, uid.generate_uid()
    raw.save_as(tmp_path / "XX_0001", enforce_file_format=True)
    assert_same_image(tmp_path, small, OBLIQUE)


def test_a_real_part_is_a_scan_only_without_its_magnitude(small, tmp_path):
    write_series(tmp_path, small * 2, OBLIQUE, ImageType=["ORIGINAL", "PRIMARY", "R_IR", "R", "IR"])
    assert_same_image(tmp_path, small * 2, OBLIQUE)
    write_series(tmp_path, small, OBLIQUE)
    assert_same_image(tmp_path, small, OBLIQUE)


def test_repeated_slices_are_refused(small, tmp_path):
    cube = small[:11, :11, :11]
    for number, path in enumerate(write_series(tmp_path, cube, OBLIQUE)[4:6]):
        again = dcmread(path)
        again.SOPInstanceUID = uid.generate_uid()
        again.save_as(tmp_path / f"again{number}", enforce_file_format=True)
    with pytest.raises(ValueError, match="2 of its images repeat another's slice"):
        read_image(tmp_path, "x")


def test_a_second_echo_alone_is_read_unless_it_lacks_a_slice(small, tmp_path):
    files = write_series(tmp_path, small, OBLIQUE, EchoNumbers=2, ImagesInAcquisition=22)
    edit(files, lambda file, n: file.update({"InstanceNumber": 2 * n + 2}))
    assert_same_image(tmp_path, small, OBLIQUE)
    files[0].unlink()
    with pytest.raises(ValueError, match="is not whole"):
        read_image(tmp_path, "x")


def test_the_deflated_syntax_is_read(small, tmp_path):
    deflated = {"TransferSyntaxUID": uid.DeflatedExplicitVRLittleEndian}
    edit(write_series(tmp_path, small, OBLIQUE), lambda file, _: file.file_meta.update(deflated))
    assert_same_image(tmp_path, small, OBLIQUE)


def test_a_compression_that_is_not_read_is_named(small, tmp_path):
    video = {"TransferSyntaxUID": uid.MPEG2MPML}
    files = write_series(tmp_path, small, OBLIQUE, compressed=True)
    edit(files, lambda file, _: file.file_meta.update(video))
    with pytest.raises(ValueError, match="compressed in a way"):
        read_image(tmp_path, "x")


def test_a_full_disk_is_named(small, tmp_path):
    write_series(tmp_path, small, OBLIQUE)
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (1000, before[1]))
    try:
        with pytest.raises(ValueError, match="the disk is full"):
            read_image(tmp_path, "x")
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


@pytest.mark.parametrize(
    ("sequence", "times", "description", "contrast"),
    [
        (["GR", "IR"], (2300, 3, 900), "", "t1"),
        ("SE", (550, 12, 0), "", "t1"),
        (["SE", "IR"], (2000, 20, 860), "T1 FLAIR", "t1"),
        ("SE", (4500, 100, 0), "", "t2"),
        ("SE", (3000, 14, 0), "pd+t2_tse", "pd"),
        (["SE", "IR"], (9000, 120, 2500), "t2_tirm", "flair"),
        ("GR", (800, 20, 0), "t2_fl2d_hemo", None),
        ("RM", (0, 0, 0), "Ax T2 FLAIR", "flair"),
        ("RM", (0, 0, 0), "", None),
    ],
)
def test_the_tags_suggest_a_contrast(sequence, times, description, contrast, small, tmp_path):
    tags = dict(zip(("RepetitionTime", "EchoTime", "InversionTime"), times, strict=True))
    tags |= {"ScanningSequence": sequence, "SeriesDescription": description}
    write_series(tmp_path, small[..., :1], OBLIQUE, **tags)
    assert find_series(tmp_path)[0][0].contrast == contrast


def test_a_series_knows_its_study_and_does_not_show_it(small, tmp_path):
    write_series(tmp_path, small, OBLIQUE, 1)
    write_series(tmp_path, small, OBLIQUE, 2, StudyInstanceUID="2.25.2", ContrastBolusAgent="Gd")
    write_series(tmp_path, small, OBLIQUE, 3, PatientID="another", StudyTime="09")
    one, later, other = find_series(tmp_path)[0]
    assert one.study.person == later.study.person != other.study.person
    assert one.study.key == other.study.key != later.study.key
    assert (one.study.moment, one.gadolinium, later.gadolinium) == (
        datetime(2017, 9, 23, 12),
        False,
        True,
    )
    assert one.voxel_size == pytest.approx((2.5, 2, 3), abs=0.02)
    shown = repr([one.study, one.frames]).replace(str(tmp_path), "")
    assert not any(text in shown for text in (*PATIENT.values(), DATE, "2017,", one.study.person))
