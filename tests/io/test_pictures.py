"""What TIFF and PNG files say about themselves is honoured."""

import numpy as np
import pytest
import tifffile
from PIL import Image, ImageOps

from segmic2t._io.read import read_image


@pytest.fixture
def picture(slices):
    return slices[0][0].astype(np.uint8)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "a.tif"


def read(path):
    return read_image(path, "the image").values


@pytest.mark.parametrize("name", ["a.png", "a.tif", "lzw.tif"])
def test_a_palette_gives_its_greys(name, picture, tmp_path):
    greys = np.random.default_rng(0).permutation(256).astype(np.uint8)
    indexed = Image.fromarray(np.argsort(greys).astype(np.uint8)[picture]).convert("P")
    indexed.putpalette(np.repeat(greys, 3).tobytes())
    indexed.save(tmp_path / name, **({"compression": "tiff_lzw"} if "lzw" in name else {}))
    np.testing.assert_array_equal(read(tmp_path / name), picture)


@pytest.mark.parametrize("mode", ["L", "RGB", "I;16"])
def test_a_pngs_transparent_colour_is_background(mode, picture, tmp_path):
    filled = Image.fromarray(np.where(picture > 0, picture, 255)).convert(mode)
    filled.save(tmp_path / "a.png", transparency=(255,) * 3 if mode == "RGB" else 255)
    np.testing.assert_array_equal(read(tmp_path / "a.png"), picture)


@pytest.mark.parametrize("compression", [None, "tiff_lzw"])
@pytest.mark.parametrize("orientation", range(1, 9))
def test_the_orientation_tag_turns_the_picture(orientation, compression, picture, path):
    stored = Image.fromarray(picture)
    stored.save(path, tiffinfo={274: orientation}, compression=compression)
    stored.getexif()[274] = orientation
    np.testing.assert_array_equal(read(path), ImageOps.exif_transpose(stored))


def test_slices_saved_as_series_are_one_volume(picture, path):
    for shift in range(5):
        tifffile.imwrite(path, picture + shift, append=True)
    np.testing.assert_array_equal(read(path), [picture + shift for shift in range(5)])
    tifffile.imwrite(path, picture[::2], append=True)
    with pytest.raises(ValueError, match=r"a\.tif holds 6 series that are not one volume"):
        read(path)


@pytest.mark.parametrize(("axes", "meaning"), [("CYX", "channels"), ("TYX", "time points")])
def test_imagejs_other_axes_are_refused(axes, meaning, picture, path):
    tifffile.imwrite(path, np.stack([picture] * 5), imagej=True, metadata={"axes": axes})
    with pytest.raises(ValueError, match=f"has 5 {meaning}"):
        read(path)


@pytest.mark.parametrize(("unit", "per_mm"), [("mm", 1), ("micron", 1000)])
def test_imagejs_voxel_size_is_read(unit, per_mm, picture, path):
    metadata = {"axes": "ZYX", "unit": unit, "spacing": 3 * per_mm}
    resolution = 2 / per_mm, 0.5 / per_mm
    tifffile.imwrite(
        path, np.stack([picture] * 5), imagej=True, resolution=resolution, metadata=metadata
    )
    assert read_image(path, "").grid.voxel_size == pytest.approx((3, 2, 0.5))


def test_a_missing_codec_is_named(picture, path):
    tifffile.imwrite(path, picture)
    with tifffile.TiffFile(path, mode="r+") as file:
        file.pages[0].tags["Compression"].overwrite(tifffile.COMPRESSION.JBIG)
    with pytest.raises(ValueError, match=r"compressed with JBIG.* pip install imagecodecs"):
        read(path)
