"""Every way to store a scan gives the clean file's labels, or says what is wrong."""

import gzip
import struct
import tracemalloc
import zlib

import nibabel as nib
import numpy as np
import pytest
import tifffile
from PIL import Image

from segmic2t import segment
from tests.helpers import assert_same_labels, small_phantoms, voxels, write_minc

pytestmark = small_phantoms


@pytest.mark.parametrize(
    ("name", "kind"),
    [
        ("a.nii", nib.Nifti1Image),
        ("a.nii.gz", nib.Nifti2Image),
        ("a.hdr", nib.Nifti1Pair),
        ("a.img", nib.AnalyzeImage),
        ("A.HDR", nib.Nifti1Pair),
        ("a.mgz", nib.MGHImage),
        ("A.MGZ", nib.MGHImage),
        ("A.NII.GZ", nib.Nifti1Image),
        ("my scans/é v1.2 final.nii.gz", nib.Nifti1Image),
    ],
)
def test_volume_formats(name, kind, volume, volume_labels, tmp_path):
    path = tmp_path / name
    path.parent.mkdir(exist_ok=True)
    kind(volume, np.eye(4)).to_filename(path)
    labels = segment(path).labels
    assert_same_labels(labels, volume_labels)
    np.testing.assert_allclose(labels.affine, nib.load(path).affine)


def test_an_ending_in_mixed_case(volume, volume_labels, save, tmp_path):
    path = save("a.nii.gz", volume).rename(tmp_path / "b.Nii.Gz")
    assert_same_labels(segment(path).labels, volume_labels)


@pytest.mark.parametrize("name", ["a.mnc", "a.mnc.gz", "A.MNC"])
def test_minc(name, volume, volume_labels, tmp_path):
    labels = segment(write_minc(tmp_path / name, volume)).labels
    assert_same_labels(nib.as_closest_canonical(labels), volume_labels)


def test_big_endian_scaled_integers(volume, volume_labels, tmp_path):
    image = nib.Nifti1Image(
        (2 * volume - 100).astype(">i2"), np.eye(4), nib.Nifti1Header(None, ">")
    )
    image.set_data_dtype(">i2")
    image.header.set_slope_inter(0.5, 50)
    image.to_filename(tmp_path / "a.nii")
    result = segment(tmp_path / "a.nii")
    assert_same_labels(result.labels, volume_labels)
    assert voxels(result.corrected).mean() == pytest.approx(volume.mean(), rel=0.01)


def test_a_scaling_with_no_exact_zero_keeps_its_background(volume, volume_labels, tmp_path):
    values = volume.copy()
    values[24, 28, 22] = -7.3
    nib.Nifti1Image(values, np.eye(4), dtype=np.int16).to_filename(tmp_path / "a.nii")
    assert nib.load(tmp_path / "a.nii").dataobj[0, 0, 0] != 0
    assert_same_labels(segment(tmp_path / "a.nii").labels, volume_labels)


def write_png16(path, channels):
    """Pillow writes no 16-bit colour."""
    height, width, count = channels.shape
    rows = b"".join(b"\0" + row.astype(">u2").tobytes() for row in channels)
    header = struct.pack(">IIBBBBB", width, height, 16, {2: 4, 3: 2, 4: 6}[count], 0, 0, 0)
    chunks = (b"IHDR" + header, b"IDAT" + zlib.compress(rows), b"IEND")
    framed = (struct.pack(">I", len(c) - 4) + c + struct.pack(">I", zlib.crc32(c)) for c in chunks)
    path.write_bytes(b"\x89PNG\r\n\x1a\n" + b"".join(framed))


def pillow(mode, **options):
    return lambda path, a: Image.fromarray(a.astype(np.uint8)).convert(mode).save(path, **options)


PICTURES = {
    "grey.png": pillow("L"),
    "rgb.PNG": pillow("RGB"),
    "rgba.png": pillow("RGBA"),
    "grey16.png": lambda path, a: Image.fromarray(a.astype(np.uint16) * 9).save(path),
    "rgb16.png": lambda path, a: write_png16(path, np.dstack([3 * a] * 3)),
    "rgba16.png": lambda path, a: write_png16(path, np.dstack([3 * a] * 3 + [0 * a + 65535])),
    "alpha16.png": lambda path, a: write_png16(path, np.dstack([3 * a, 0 * a + 65535])),
    "rgba.tif": pillow("RGBA"),
    "lzw.tiff": pillow("L", compression="tiff_lzw"),
    "grey16.tif": lambda path, a: tifffile.imwrite(path, a.astype(">u2") * np.uint16(9)),
    "rgb16.tif": lambda path, a: tifffile.imwrite(path, np.dstack([3 * a] * 3).astype(np.uint16)),
    "array.npy": np.save,
}


@pytest.mark.parametrize("name", PICTURES)
def test_slices_as_pictures(name, slices, tmp_path):
    PICTURES[name](tmp_path / name, slices[0][0])
    assert_same_labels(segment(tmp_path / name).labels, segment(slices[0][0]).labels)


@pytest.mark.parametrize("name", ["photo.png", "photo.tif"])
def test_true_colour_is_refused(name, slices, tmp_path):
    Image.fromarray(np.dstack(slices[0][:3]).astype(np.uint8)).save(tmp_path / name)
    with pytest.raises(ValueError, match=f"{name} is a true colour picture. Export"):
        segment(tmp_path / name)


def test_a_fourth_axis_of_one_with_voxel_size_zero(volume, volume_labels, tmp_path):
    image = nib.Nifti1Image(volume[..., None], np.eye(4))
    image.header["pixdim"][4] = 0
    image.to_filename(tmp_path / "a.nii")
    assert_same_labels(segment(tmp_path / "a.nii").labels, volume_labels)


def test_a_third_axis_of_one(slices, save):
    labels = segment(save("a.nii", slices[0][0][..., None], np.diag([1, 1, 5, 1]))).labels
    assert_same_labels(labels, segment(slices[0][0]).labels[..., None])


def test_series_complex_values_and_dicom_say_what_to_do(volume, save, tmp_path):
    (tmp_path / "dicom").mkdir()
    (tmp_path / "dicom" / "IM0001").write_bytes(bytes(128) + b"DICM")
    for path, remedy in (
        (save("series.nii", np.stack([volume] * 3, -1)), "Pick one volume"),
        (save("complex.nii", volume.astype(np.complex64)), "Take the magnitude"),
        (tmp_path / "dicom", "no DICOM that can be read"),
        (tmp_path / "dicom" / "IM0001", "no DICOM image that can be read"),
    ):
        with pytest.raises(ValueError, match=f"{path.name} .*{remedy}"):
            segment(path)


@pytest.mark.parametrize("name", ["a.nii", "a.nii.gz"])
@pytest.mark.parametrize("kept", [0, 0.001, 0.6])
def test_a_truncated_file_fails_with_its_name(name, kept, volume, save):
    path = save(name, volume)
    path.write_bytes(path.read_bytes()[: int(kept * path.stat().st_size)])
    with pytest.raises(ValueError, match=f"{name} cannot be read; it may be truncated"):
        segment(path)


def test_one_damaged_voxel_in_a_compressed_file_is_noticed(volume, save, tmp_path):
    packed = bytearray(gzip.compress(save("a.nii", volume).read_bytes(), compresslevel=0))
    packed[len(packed) // 2] ^= 1
    (tmp_path / "b.nii.gz").write_bytes(packed)
    with pytest.raises(ValueError, match=r"b\.nii\.gz cannot be read"):
        segment(tmp_path / "b.nii.gz")


def test_so_is_one_in_the_other_file_of_a_pair(volume, tmp_path):
    nib.save(nib.Nifti1Pair(volume, np.eye(4)), tmp_path / "a.hdr.gz")
    packed = bytearray(gzip.compress(volume.tobytes("F") + bytes(100_000), compresslevel=0))
    packed[1000] ^= 1
    (tmp_path / "a.img.gz").write_bytes(packed)
    with pytest.raises(ValueError, match=r"a\.hdr\.gz cannot be read"):
        segment(tmp_path / "a.hdr.gz")


def test_a_huge_header_is_refused_before_any_allocation(tmp_path):
    header = nib.Nifti1Header()
    header.set_data_shape((2000, 2000, 2000))
    (tmp_path / "huge.nii").write_bytes(header.binaryblock + bytes(100))
    tracemalloc.start()
    with pytest.raises(ValueError, match=r"huge\.nii claims .* limit of 268,435,456 voxels"):
        segment(tmp_path / "huge.nii")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 5e6


@pytest.mark.parametrize("kind", [nib.Nifti1Image, nib.Nifti2Image])
@pytest.mark.parametrize("codes", [(1, 4), (1, 0), (0, 2), (0, 0)])
def test_outputs_keep_the_geometry_and_nothing_else(kind, codes, volume, tmp_path):
    turn = nib.affines.from_matvec(
        nib.eulerangles.euler2mat(0.2, 0.1) * [-1e-3, 1e-3, 2e-3], [1] * 3
    )
    image = kind(volume.astype(np.int16), None)
    image.set_qform(turn, codes[0])
    image.set_sform(nib.affines.from_matvec(turn[:3, :3], [0.5, 0, 0]), codes[1])
    image.header.set_xyzt_units("meter", "sec")
    image.header["cal_max"] = 255
    image.to_filename(tmp_path / "in.nii")
    source, result = nib.load(tmp_path / "in.nii"), segment(tmp_path / "in.nii")
    assert sum(result.volumes_ml.values()) == pytest.approx(
        np.count_nonzero(volume) / 500, rel=1e-4
    )
    for name in ("labels", "fractions", "corrected", "bias_field"):
        getattr(result, name).to_filename(tmp_path / "out.nii")
        header = nib.load(tmp_path / "out.nii").header
        assert header.get_data_dtype() == (np.uint8 if name == "labels" else np.float32)
        np.testing.assert_array_equal(header.get_qform(), source.header.get_qform())
        np.testing.assert_array_equal(header.get_sform(), source.header.get_sform())
        assert (header["qform_code"], header["sform_code"], header["cal_max"]) == (*codes, 0)
        assert header.get_xyzt_units() == ("meter", "sec")
