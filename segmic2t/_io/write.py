"""Write result images, byte for byte the same in every run."""

import gzip
import os
from pathlib import Path

import numpy as np

from .grid import Image


def output_ending(input_ending: str, labels: bool) -> str:
    """Return the ending of a result, in a format that fits the input's."""
    if input_ending == ".png" and labels:
        return ".png"
    if input_ending in (".png", ".tif", ".tiff"):
        return ".tif"  # PNG cannot hold floats.
    return ".npy" if input_ending == ".npy" else ".nii.gz"


def write_image(image: Image, path: Path, final_name: str) -> None:
    """Write a nibabel image to `path`, in the format that `final_name` ends in."""
    with path.open("wb") as file:
        if final_name.endswith(".nii.gz"):
            # Without a name or a time in the gzip header, reruns give equal files.
            with gzip.GzipFile("", "wb", 1, file, mtime=0) as stream:
                image.to_stream(stream)
            return
        values = np.ascontiguousarray(image.dataobj)
        if final_name.endswith(".npy"):
            np.save(file, values)
        elif final_name.endswith(".png"):
            import PIL.Image

            PIL.Image.fromarray(values).save(file, "png")
        else:
            import tifffile

            tifffile.imwrite(file, values, photometric="minisblack")


def publish(finished: Path, destination: Path) -> None:
    """Give a finished file its final name in one step, once it is on the disk."""
    with finished.open("r+b") as file:
        os.fsync(file.fileno())
    finished.replace(destination)
