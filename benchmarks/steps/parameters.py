"""Which parameters are worth a search: change one at a time in each preset."""

from collections.abc import Callable
from typing import Any

import nibabel as nib
import numpy as np
from tqdm import tqdm

from benchmarks.common import cases
from benchmarks.common.real_scans import RealScan, real_scans, voxels
from benchmarks.common.tables import make_parser, markdown, save_text
from segmic2t import BrainExtractor, make_segmic2t
from segmic2t._numerics.arrays import Array

Group = list[tuple[nib.Nifti1Image, Callable[[Array], float]]]

_MODEL = {"correct__mu": (1e-4, 0.1), "correct__rho": (1, 100), "correct__eps": (1e-3, 0.1)}
_PURE = {"decompose__strength": (0, 2), "correct__n_spans": (1, 2, 8), **_MODEL}
GRIDS: dict[str, dict[str, tuple[Any, ...]]] = {
    "anatomical": {"segment__prior_weight": (0, 0.5, 2), **_PURE},
    "adaptive": _PURE,
    "paper": {"decompose__sigma": (0.4, 1.5), **_MODEL},
}


def _real(scans: list[RealScan]) -> Group:
    def scorer(scan: RealScan) -> Callable[[Array], float]:
        return lambda labels: np.mean([scan.tissue_scores(labels)[key] for key in ("GM", "WM")])

    brains = BrainExtractor().transform([scan.path for scan in scans])
    return list(zip(brains, map(scorer, scans), strict=True))


def _scores(preset: str, changes: dict[str, Any], groups: dict[str, Group]) -> Array:
    pipeline = make_segmic2t(preset).set_params(**changes)[-3:]
    return np.array(
        [
            np.mean([score(voxels(pipeline.predict([image])[0])) for image, score in group])
            for group in groups.values()
        ]
    )


def main() -> None:
    output, case = make_parser(__doc__).parse_args().output, cases.centre_bright_volume(0)
    groups = {
        "IBSR 01, 04": _real(real_scans("ibsr")[:3:2]),
        "IXI 132, 211": _real(real_scans("ixi")[:2]),
        "BrainWeb, centre-bright": [(case.as_nifti(), lambda labels: case.dice(labels).mean())],
    }
    rows = []
    for preset, grid in GRIDS.items():
        default = _scores(preset, {}, groups)
        rows.append([preset, "defaults", *(f"{score:.3f}" for score in default)])
        for name, values in tqdm(grid.items(), desc=preset):
            gains = np.array([_scores(preset, {name: value}, groups) for value in values]) - default
            cells = (", ".join(f"{round(1000 * gain):+d}" for gain in group) for group in gains.T)
            rows.append(["", f"`{name}` {', '.join(map(str, values))}", *cells])
    save_text(output / "parameters.md", markdown(["preset", "values", *groups], rows))


if __name__ == "__main__":
    main()
