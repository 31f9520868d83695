import csv
import gzip
import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import nibabel as nib
import numpy as np
import pytest
from scipy.io import netcdf_file

from segmic2t.metrics import dice_score

# A phantom of a few centimetres in a file with a header rightly gets these warnings.
small_phantoms = pytest.mark.filterwarnings(
    "ignore:No human brain", "ignore:.* mL of brain", "ignore:.* has no orientation"
)


def voxels(image):
    return np.asarray(getattr(image, "dataobj", image))


def like(image, values):
    return nib.Nifti1Image(np.asarray(values, np.float32), image.affine)


def table(path):
    return list(csv.DictReader(path.read_text("utf-8").splitlines(), delimiter="\t"))


def assert_same_labels(found, expected, tolerance=0.001):
    """Equal, apart from rounding at class boundaries."""
    found = voxels(found)
    assert found.shape == expected.shape
    assert np.count_nonzero(found != expected) <= tolerance * np.count_nonzero(expected)


def dice(truth, labels):
    return dice_score([truth], [labels])


def field_error(estimate, truth, brain):
    ratio = estimate[brain] / truth[brain]
    return ratio.std() / ratio.mean()


def save_nifti(path, values, affine=None):
    path.parent.mkdir(parents=True, exist_ok=True)
    nib.save(nib.Nifti1Image(values, np.eye(4) if affine is None else affine), path)
    return path


def write_minc(path, volume, low=0, high=255):
    """Write whole numbers below 256 as MINC 1, with the axes z, y, x."""
    names = ("zspace", "yspace", "xspace")
    with netcdf_file(path, "w") as file:
        for name, length in zip(names, volume.shape[::-1], strict=True):
            file.createDimension(name, length)
            axis = file.createVariable(name, "d", ())
            axis.spacing, axis.step, axis.start = b"regular__", 1.0, 0.0
        image = file.createVariable("image", "h", names)
        image.signtype, image.valid_range = b"signed__", np.array([0.0, 255.0])
        image[:] = volume.T
        file.createVariable("image-min", "d", names[:1])[:] = low
        file.createVariable("image-max", "d", names[:1])[:] = high
    if path.suffix == ".gz":
        path.write_bytes(gzip.compress(path.read_bytes(), 1))
    return path


def contents(folder):
    return {path.name: path.is_file() and path.read_bytes() for path in folder.iterdir()}


def validator_errors(derived, scratch):
    validator = shutil.which("bids-validator-deno", path=Path(sys.executable).parent)
    environment = os.environ | {"DENO_NO_UPDATE_CHECK": "1"}
    command = [validator, derived, "--json", "-o", scratch / "issues.json"]
    subprocess.run(command, env=environment, check=False)
    report = json.loads((scratch / "issues.json").read_text())
    assert report["summary"]["subjects"]
    return [issue for issue in report["issues"]["issues"] if issue["severity"] == "error"]


def clone_result(folder, name, clone, factor):
    """Copy a scan's result as another person's, with each number times `factor(column)`."""
    for path in folder.glob(f"{name}_*"):
        if path.suffix in (".jpg", ".js", ".png"):
            shutil.copy(path, folder / path.name.replace(name, clone, 1))
    record = json.loads((folder / f"{name}.json").read_text())
    # A scan that is out of reach keeps its row.
    record |= {"input": f"/elsewhere/{clone}.nii", "input_sha256": clone, "listed": False}
    for row in record["measures"].values():
        row["values"] = {key: value and value * factor(key) for key, value in row["values"].items()}
    (folder / f"{clone}.json").write_text(json.dumps(record))
