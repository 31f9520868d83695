"""norms.json: fitted norms as plain numbers.

It holds weights, averages over several controls and round bounds, but no name and no one person's
number. The knots are not stored: they lie evenly between the bounds of age.
"""

import json
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..._numerics.norms.model import Model
from ..._numerics.norms.people import Basis
from ..._numerics.norms.regression import Norm
from ..staging import own_path

NORMS, FORMAT_VERSION = "norms.json", 1
# Not under the key "software", by which every release knows a scan's record.
_FORMAT = "segmic2t norms"


@dataclass(frozen=True)
class StoredNorms:
    """A model, with what it takes to use it on other scans."""

    model: Model
    covariates: list[str]  # Of "age" in years, "sex", "site" and "intracranial_ml".
    scans: dict[str, list[Any]]  # Each contrast, voxel size, preset and version of the controls.


def _plain(value: Any) -> Any:
    """Return arrays as lists of ten digits, with null for NaN."""
    if isinstance(value, Mapping):
        return {key: _plain(one) for key, one in value.items()}
    if isinstance(value, np.ndarray | list | tuple):
        return [_plain(one) for one in value]
    if isinstance(value, float):
        return float(f"{value:.10g}") if np.isfinite(value) else None
    return value


def as_text(norms: StoredNorms) -> str:
    """Return the file's content, with a line for each site and each measure."""
    model = norms.model
    head = {"format": _FORMAT, "format_version": FORMAT_VERSION, "covariates": norms.covariates}
    head |= {"scans": norms.scans, "basis": asdict(model.basis)}
    sites = [
        {"name": name, "controls": count, "centre": centre}
        for (name, count), centre in zip(model.sites.items(), model.site_centres, strict=True)
    ]
    measures = [{"name": name, **asdict(norm)} for name, norm in model.norms.items() if norm]
    lines = [f' "{key}": {json.dumps(_plain(value))}' for key, value in head.items()]
    for key, items in (("sites", sites), ("measures", measures)):
        lines.append(f' "{key}": [\n  ' + ",\n  ".join(map(json.dumps, _plain(items))) + "\n ]")
    return "{\n" + ",\n".join(lines) + "\n}\n"


def _load(path: Path) -> dict[str, Any] | None:
    try:
        stored = json.loads(path.read_bytes())
    except (OSError, ValueError):
        return None
    return stored if isinstance(stored, dict) and stored.get("format") == _FORMAT else None


def is_ours(path: Path) -> bool:
    """Say whether a file holds norms that this release may replace."""
    return (_load(path) or {}).get("format_version") == FORMAT_VERSION


def norms_path(folder: Path) -> Path:
    """Return where a folder's norms are, or would go."""
    return own_path(folder / NORMS, lambda path: _load(path) is not None)


def _norm(stored: Mapping[str, Any], sites: int, weights: int, trends: int) -> Norm:
    shapes: dict[str, tuple[int, ...]] = {
        **{"mean": (weights,), "mean_covariance": (weights, weights)},
        **{"spread": (trends,), "spread_covariance": (trends, trends)},
        **dict.fromkeys(("offset", "offset_variance", "factor"), (sites,)),
    }
    arrays = {key: np.array(stored[key], float).reshape(shape) for key, shape in shapes.items()}
    return Norm(float(stored["unit"]), float(stored["power"]), **arrays)


def read_norms(path: Path) -> StoredNorms:
    """Read a file of norms."""
    if (stored := _load(path)) is None:
        raise ValueError(
            f"{path} {'holds no norms' if path.exists() else 'does not exist'}. Run `segmic2t "
            "norms` on the controls' folder first."
        )
    if stored.get("format_version") != FORMAT_VERSION:
        raise ValueError(
            f"{path} has format version {stored.get('format_version')}, and this release reads "
            f"up to {FORMAT_VERSION}. Upgrade segmic2t."
        )
    try:
        basis = Basis(**stored["basis"] | {"ages": tuple(stored["basis"]["ages"])})
        sites = {site["name"]: int(site["controls"]) for site in stored["sites"]}
        shape = len(sites), len(basis.roughness())
        centres = np.array([site["centre"] for site in stored["sites"]], float).reshape(shape)
        norms: dict[str, Norm | None] = {
            one["name"]: _norm(one, *shape, len(basis.sexes) + 2) for one in stored["measures"]
        }
        model = Model(basis, sites, centres, norms)
        return StoredNorms(model, list(stored["covariates"]), dict(stored["scans"]))
    except (LookupError, TypeError, ValueError) as error:
        raise ValueError(
            f"{path} is damaged ({error!r}). Run `segmic2t norms` on the controls' folder again."
        ) from error
