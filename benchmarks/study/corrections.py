"""The time that `load` and `update` take, and the effect of a hand edit, on a real head."""

import time
from collections.abc import Callable
from pathlib import Path
from tempfile import TemporaryDirectory

import nibabel as nib
import numpy as np

from benchmarks.common.cases import path_of
from benchmarks.common.tables import Rows, log, run_parts
from segmic2t import load, segment
from segmic2t._cli.main import main

_HIPPOCAMPUS, _AMYGDALA, _EDIT_ML = 17, 18, 0.5
_MEASURES = ("structures", "parcels", "thickness")


def _seconds(work: Callable[[], object]) -> float:
    start = time.process_time()
    work()
    return time.process_time() - start


def _relabel(path: Path) -> None:
    """Give the front of the left hippocampus to the amygdala."""
    image = nib.load(path)
    labels = np.asarray(image.dataobj).copy()
    voxels = np.argwhere(labels == _HIPPOCAMPUS)
    count = round(1000 * _EDIT_ML / abs(np.linalg.det(image.affine)))
    front = np.argsort(-nib.affines.apply_affine(image.affine, voxels)[:, 1])[:count]
    labels[*voxels[front].T] = _AMYGDALA
    nib.save(nib.Nifti1Image(labels, image.affine, image.header), path)


def _values(record: Path) -> dict[str, float]:
    result = load(record)
    return {key: value for name in _MEASURES for key, value in result.measure(name).items()}


def _one_head() -> Rows:
    scan = path_of("surfer/head1")
    with TemporaryDirectory() as out:
        record = Path(out, "head1.json")
        assert main(["segment", str(scan), "-o", out, "--quiet"]) == 0
        times = _seconds(lambda: load(record)), _seconds(lambda: segment(scan))
        yield "`load` / `segment`", f"{times[0]:.1f} / {times[1]:.1f} s"
        before, unedited = _values(record), _seconds(lambda: main(["update", out]))
        _relabel(Path(out, "head1_seg-structures_dseg.nii.gz"))
        edited = _seconds(lambda: main(["update", out]))
        yield "`update` without / with an edit", f"{unedited:.1f} / {edited:.1f} s"
        changes = {key: value - before[key] for key, value in _values(record).items()}
        found = ", ".join(f"{key} {change:+.3f}" for key, change in changes.items() if change)
        log(f"All that changes when {_EDIT_ML} mL of hippocampus become amygdala", found)


PARTS = {"head": _one_head}

if __name__ == "__main__":
    run_parts(__doc__, "corrections", PARTS)
