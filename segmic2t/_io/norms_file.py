"""norms.json: fitted norms as plain numbers.

It holds weights, averages over several controls and rounded bounds, but no name and no single
person's value. The knots are not stored, as they lie evenly between the bounds of age.
"""

import json
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np

from .._numerics.norms.model import Model
from .._numerics.norms.people import Basis
from .._numerics.norms.regression import Norm
from .staging import short_hash, write_text

NORMS, FORMAT_VERSION = "norms.json", 1
#: The estimator's arguments for the covariates, and what the file calls them.
COVARIATES = {"age": "age", "sex": "sex", "site": "site", "head_size": "intracranial_ml"}
# Not under the key "software", by which every release knows a scan's record.
_FORMAT = "segmic2t norms"


@dataclass(frozen=True)
class StoredNorms:
    """A model, with what it takes to apply it to other people."""

    model: Model
    parameters: dict[str, Any]  # The estimator's arguments.
    columns: list[Any]  # The names of all columns in the fit, or else their numbers.
    measures: list[Any]  # Those that are scored.
    scans: dict[str, list[Any]]  # Each contrast, voxel size, preset and version of the controls.


def _plain(value: Any) -> Any:
    """Return arrays as lists of ten digits, with null for NaN."""
    if isinstance(value, Mapping):
        return {key: _plain(one) for key, one in value.items()}
    if isinstance(value, np.ndarray | list | tuple):
        return [_plain(one) for one in value]
    if isinstance(value, float):
        return float(f"{value:.10g}") if np.isfinite(value) else None
    return value.item() if isinstance(value, np.generic) else value


def _checksum(stored: Mapping[str, Any]) -> str:
    return short_hash(
        json.dumps([stored[key] for key in ("basis", "sites", "measures")], sort_keys=True)
    )


def _as_text(norms: StoredNorms) -> str:
    """Return the file's content, with a line for each site and each measure."""
    model = norms.model
    used = [name for key, name in COVARIATES.items() if norms.parameters[key] is not None]
    head = {"format": _FORMAT, "format_version": FORMAT_VERSION, "covariates": used}
    head |= {"scans": norms.scans, "basis": asdict(model.basis)}
    head["estimator"] = {key: getattr(norms, key) for key in ("parameters", "columns", "measures")}
    sites = [
        {"name": name, "controls": count, "centre": centre}
        for (name, count), centre in zip(model.sites.items(), model.site_centres, strict=True)
    ]
    measures = [{"name": name, **asdict(norm)} for name, norm in model.norms.items() if norm]
    head["checksum"] = _checksum(
        _plain({"basis": head["basis"], "sites": sites, "measures": measures})
    )
    lines = [f' "{key}": {json.dumps(_plain(value), default=str)}' for key, value in head.items()]
    for key, items in (("sites", sites), ("measures", measures)):
        lines.append(f' "{key}": [\n  ' + ",\n  ".join(map(json.dumps, _plain(items))) + "\n ]")
    return "{\n" + ",\n".join(lines) + "\n}\n"


def holds_norms(path: Path) -> bool:
    """Say whether a file is one of ours, even if it is damaged or from a later release."""
    return path.is_file() and f'"{_FORMAT}"'.encode() in path.read_bytes()


def _check_replaceable(path: Path) -> None:
    """Refuse to replace anything but norms that this release could have written."""
    if path.exists() and not holds_norms(path):
        raise FileExistsError(f"{path} exists, and holds no norms. Choose another name.")
    try:
        later = json.loads(path.read_bytes())["format_version"] > FORMAT_VERSION
    except (OSError, ValueError, LookupError, TypeError):
        later = False
    if later:
        raise FileExistsError(f"{path} is from a later release. Upgrade segmic2t, or move it.")


def write_norms(norms: StoredNorms, path: Path) -> None:
    """Write the file, which appears whole or not at all."""
    _check_replaceable(path)
    write_text(path, _as_text(norms))


def _require(condition: Any, fault: str) -> None:
    if not np.all(condition):
        raise ValueError(fault)


def _norm(stored: Mapping[str, Any], sites: int, weights: int, trends: int) -> Norm:
    shapes: dict[str, tuple[int, ...]] = {
        **{"mean": (weights,), "mean_covariance": (weights, weights)},
        **{"spread": (trends,), "spread_covariance": (trends, trends)},
        **dict.fromkeys(("offset", "offset_variance", "factor"), (sites,)),
    }
    arrays = {key: np.array(stored[key], float).reshape(shape) for key, shape in shapes.items()}
    norm, name = Norm(float(stored["unit"]), float(stored["power"]), **arrays), stored["name"]
    _require(0 < norm.unit < np.inf and 0 <= norm.power <= 2, f"the scale of {name} is invalid")
    for key in ("mean", "mean_covariance", "spread", "spread_covariance"):
        _require(np.isfinite(arrays[key]), f"the {key} of {name} is not finite")
    for covariance in (norm.mean_covariance, norm.spread_covariance):
        values = np.linalg.eigvalsh(covariance + covariance.T)
        valid = values[0] >= -1e-6 * values[-1] and np.diag(covariance).min() > 0
        _require(valid, f"a covariance of {name} is negative")
    known = ~np.isnan(norm.offset)  # A site may have had no controls with this measure.
    variances = np.r_[norm.offset_variance[known], norm.factor[known]]
    _require(np.isfinite(np.r_[variances, norm.offset[known]]), f"a site of {name} is not finite")
    _require(variances > 0, f"a variance of {name} is not positive")
    return norm


def _parse(stored: Mapping[str, Any]) -> StoredNorms:
    basis = Basis(**stored["basis"] | {"ages": tuple(stored["basis"]["ages"])})
    (low, high), shares = basis.ages, list(basis.sexes.values())
    _require(np.isfinite([low, high, basis.log_head_size]), "the covariates are not finite")
    _require(low < high and 0 <= basis.middle <= 1, "the range of ages is invalid")
    _require(min(shares) > 0 and abs(sum(shares) - 1) < 1e-6, "the shares of the sexes are invalid")
    sites = {site["name"]: int(site["controls"]) for site in stored["sites"]}
    shape = len(sites), len(basis.roughness())
    centres = np.array([site["centre"] for site in stored["sites"]], float).reshape(shape)
    _require(min(sites.values()) > 0 and np.isfinite(centres).all(), "a site is invalid")
    norms = {one["name"]: _norm(one, *shape, len(basis.sexes) + 2) for one in stored["measures"]}
    _require(0 < len(norms) == len(stored["measures"]), "its measures are missing or repeated")
    used = stored["covariates"]
    _require({"age"} <= set(used) <= set(COVARIATES.values()), "its covariates are unknown")
    # Release 0.4.0 wrote such files only from the command line, whose columns are fixed.
    estimator = stored.get("estimator") or {
        "parameters": {key: name if name in used else None for key, name in COVARIATES.items()},
        **{"columns": [*used, *norms], "measures": list(norms)},
    }
    parameters = {key: estimator["parameters"].get(key) for key in (*COVARIATES, "control")}
    measures = list(estimator["measures"])
    model = Model(basis, sites, centres, {str(name): norms.get(str(name)) for name in measures})
    scans = {key: list(values) for key, values in stored["scans"].items()}
    _require(parameters["age"] is not None, "it names no column of ages")
    for key, values in scans.items():
        kinds = (
            np.asarray(one).dtype.kind in ("if" if key == "voxel_size" else "U") for one in values
        )
        _require(all(kinds), f"the controls' {key} is invalid")
    # Release 0.4.0 wrote no checksum.
    _require(stored.get("checksum") in (None, _checksum(stored)), "its numbers have been changed")
    return StoredNorms(model, parameters, list(estimator["columns"]), measures, scans)


def read_norms(path: Path) -> StoredNorms:
    """Read a file of norms, and check that its numbers can be those of a fit."""
    if not holds_norms(path):
        raise ValueError(
            f"{path} {'holds no norms' if path.exists() else 'does not exist'}. Run `segmic2t "
            "norms` on the controls' folder first, or use Norms.save."
        )
    try:
        stored = json.loads(path.read_bytes())
        if (version := stored["format_version"]) <= FORMAT_VERSION:
            return _parse(stored)
    except (LookupError, TypeError, ValueError, AttributeError) as error:
        cause = f"it lacks {error}" if isinstance(error, KeyError) else error
        raise ValueError(f"{path} is damaged: {cause}. Copy it or fit the norms again.") from error
    raise ValueError(
        f"{path} has format version {version}, and this release reads up to {FORMAT_VERSION}. "
        "Upgrade segmic2t."
    )
