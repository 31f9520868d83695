"""Transformers that turn heads into a table of measures, or into maps in the template."""

import warnings
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
from sklearn.pipeline import Pipeline

from .._checks import ImageError, check_choice, check_flag
from .._io.collection import Images, as_collection
from .._measures import MEASURES, columns_of, measures_named
from .._measures.template import tissue_map
from .._measures.volumes import INTRACRANIAL
from .._messages import Message, emit_warnings
from .._names import STRUCTURES, TISSUES
from .._numerics.arrays import Array
from .._steps.step import Steps
from .._types.packed import Packed
from .._types.result import Result
from .._warp import template_image
from .base import ImageEstimator
from .head_transformer import HeadTransformer, display_name


def _rows(names: Sequence[str], result: Result) -> tuple[dict[str, float | None], list[str]]:
    rows = [MEASURES[name].row(result) for name in names]
    values = {column: value for row in rows for column, value in row.items()}
    return values, [warning for row in rows for warning in row.warnings]


class BrainMeasures(HeadTransformer):
    """Turn each head into a row of measures, as features for any scikit-learn model.

    The columns are those of the measures' tables, and "intracranial_ml". What is not measured is
    NaN: a structure that the scan cuts, or every column of a scan that is not an MRI of a human
    brain. An image that cannot be read is an error that names it.

    Parameters
    ----------
    measures : sequence of str, default=("structures", "parcels", "thickness")
        Any of "volumes", "structures", "parcels", "thickness", "lesions", "template" and
        "surfaces", or "all".
    estimator : Pipeline, optional
        A pipeline of this package's steps. By default each head is treated as `segment` does.
    relative : bool, default=False
        Divide the volumes by the intracranial volume, or for a stripped scan by the total, with
        a warning if both occur. Thickness, counts and "intracranial_ml" itself stay as they are.
    memory : str, path or joblib.Memory, optional
        A folder that keeps each image's row, by the image's content, the measures, the
        estimator's parameters and this package's version. A search then segments each head once.
    n_jobs : int, optional
        How many images are processed at once, through joblib.

    See Also
    --------
    Norms : Turns the table into z-scores.
    Segmentation.measure : The same row for one head, with the reason for each NaN.

    Examples
    --------
    >>> BrainMeasures(["structures"]).get_feature_names_out()[[0, -1]].tolist()
    ['Left-Cerebral-White-Matter', 'intracranial_ml']
    """

    def __init__(
        self,
        measures: Sequence[str] = ("structures", "parcels", "thickness"),
        *,
        estimator: Pipeline | None = None,
        relative: bool = False,
        memory: Any = None,
        n_jobs: int | None = None,
    ) -> None:
        self.measures = measures
        self.estimator = estimator
        self.relative = relative
        self.memory = memory
        self.n_jobs = n_jobs

    def _presets(self) -> dict[str, Steps]:
        check_flag("relative", self.relative)
        for measure in measures_named(self.measures):
            measure.check_installed()
        return super()._presets()

    def _has_prior(self) -> bool:
        last_steps = ([*steps.values()][-1] for steps in self._presets().values())
        return any(getattr(step, "prior_weight", None) is not None for step in last_steps)

    def _warn_without_prior(self, names: Array) -> None:
        """Say why columns will be NaN for every image."""
        lacking = [
            measure.name
            for measure in measures_named(self.measures)
            if measure.needs_anatomy and measure.columns[0].name in names
        ]
        if lacking and not self._has_prior():
            emit_warnings([Message("estimator_without_prior", measures=lacking)], stacklevel=4)

    def transform(self, X: Images) -> Array:
        """Segment each head, and return its measures.

        Parameters
        ----------
        X : list, Series or DataFrame of paths, nibabel images or visits
            The heads. A row of several paths is a visit.

        Returns
        -------
        ndarray of shape (n_images, n_columns)
            Volumes are in mL, or shares if `relative`.
        """
        measures, names = measures_named(self.measures), self.get_feature_names_out()
        self._warn_without_prior(names)
        rows = self._read_all(partial(_rows, sorted({"volumes", *(m.name for m in measures)})), X)
        table = np.array([[row[name] for name in names] for row in rows], float)
        if self.relative:
            columns = columns_of(MEASURES.values())
            volumes = [columns[name].unit == "mL" and name != INTRACRANIAL.name for name in names]
            table[:, volumes] /= _head_sizes(rows, X)[:, None]
        return table

    def get_feature_names_out(self, input_features: Sequence[str] | None = None) -> Array:
        """Return the columns' names.

        Parameters
        ----------
        input_features : None
            Ignored.

        Returns
        -------
        ndarray of str
        """
        columns = columns_of(measures_named(self.measures))
        columns.pop(INTRACRANIAL.name, None)
        return np.array([*columns, INTRACRANIAL.name], object)


def _head_sizes(rows: Sequence[Mapping[str, float | None]], X: Images) -> Array:
    skulls, totals = np.array([(row[INTRACRANIAL.name], row["total_ml"]) for row in rows], float).T
    if (stripped := np.isnan(skulls) & ~np.isnan(totals)).any() and not np.isnan(skulls).all():
        images = as_collection(X, "X").named()
        names = ", ".join(display_name(*images[number]) for number in np.flatnonzero(stripped)[:5])
        warnings.warn(
            f"{stripped.sum()} of {len(rows)} scans show no skull ({names}), so their volumes are "
            "divided by their total, and the others' by their intracranial volume. These shares "
            "cannot be compared: pass only whole heads, or only stripped brains.",
            stacklevel=3,
        )
    return np.asarray(np.where(stripped, totals, skulls))


class BrainVolumes(BrainMeasures):
    """`BrainMeasures` with fixed columns, for which a scan without a brain is an error.

    The columns are the 32 structures by FreeSurfer's names, then "CSF_ml", "GM_ml", "WM_ml",
    "lesions_ml" and "total_ml".

    Parameters
    ----------
    estimator : Pipeline, optional
        A pipeline of this package's steps; by default ``make_segmic2t("anatomical")``. One
        without a prior gives only the tissues' columns and the total.
    relative, memory, n_jobs
        As for `BrainMeasures`.

    Examples
    --------
    >>> from segmic2t import make_segmic2t
    >>> BrainVolumes(make_segmic2t()).get_feature_names_out().tolist()
    ['CSF_ml', 'GM_ml', 'WM_ml', 'total_ml']
    """

    measures = ("volumes", "structures")
    _preset = "anatomical"

    def __init__(
        self,
        estimator: Pipeline | None = None,
        *,
        relative: bool = False,
        memory: Any = None,
        n_jobs: int | None = None,
    ) -> None:
        self.estimator = estimator
        self.relative = relative
        self.memory = memory
        self.n_jobs = n_jobs

    def get_feature_names_out(self, input_features: Sequence[str] | None = None) -> Array:
        """Return the columns' names, as `BrainMeasures.get_feature_names_out` does."""
        tissues = [f"{tissue}_ml" for tissue in TISSUES]
        if not self._has_prior():
            return np.array([*tissues, "total_ml"], object)
        return np.array([*(s.name for s in STRUCTURES), *tissues, "lesions_ml", "total_ml"], object)


def _tissue_map(tissue: str, modulate: bool, result: Result) -> tuple[Any, list[str]]:
    row = MEASURES["template"].row(result)
    if row.reasons:
        raise ImageError(
            f"{result.first.name} cannot be warped to the template: {min(row.reasons.values())}. "
            "Pass whole human brains as files or nibabel images, and an estimator with a prior."
        )
    return Packed(np.asarray(tissue_map(tissue, modulate, result).dataobj)), row.warnings


class TemplateMaps(HeadTransformer, auto_wrap_output_keys=None):  # type: ignore[call-arg]
    """Turn each head into a tissue's map in MNI152NLin2009cAsym, for nilearn's maskers.

    Parameters
    ----------
    tissue : {"GM", "WM", "CSF"}, default="GM"
        The tissue whose fractions are warped.
    modulate : bool, default=True
        Multiply by the warp's Jacobian determinant, so that a map keeps the tissue's volume.
    estimator : Pipeline, optional
        A pipeline of this package's steps; by default ``make_segmic2t("anatomical")``.
    memory : str, path or joblib.Memory, optional
        A folder that keeps each image's map, by its content and all parameters.
    n_jobs : int, optional
        How many images are processed at once, through joblib.

    See Also
    --------
    Segmentation.warp : Warps any image of one person to the template, and an atlas back.

    Examples
    --------
    >>> from nilearn.maskers import NiftiMasker
    >>> from sklearn.linear_model import Ridge
    >>> from sklearn.pipeline import make_pipeline
    >>> model = make_pipeline(TemplateMaps("GM"), NiftiMasker(smoothing_fwhm=8), Ridge())
    """

    _preset = "anatomical"
    set_output = ImageEstimator.set_output

    def __init__(
        self,
        tissue: str = "GM",
        *,
        modulate: bool = True,
        estimator: Pipeline | None = None,
        memory: Any = None,
        n_jobs: int | None = None,
    ) -> None:
        self.tissue = tissue
        self.modulate = modulate
        self.estimator = estimator
        self.memory = memory
        self.n_jobs = n_jobs

    def _presets(self) -> dict[str, Steps]:
        check_choice("tissue", self.tissue, TISSUES)
        check_flag("modulate", self.modulate)
        return super()._presets()

    def transform(self, X: Images) -> list[Any]:
        """Segment each head, and warp its tissue.

        Parameters
        ----------
        X : list, Series or DataFrame of paths, nibabel images or visits
            The heads. A row of several paths is a visit.

        Returns
        -------
        list of nibabel images
            On the template's grid of 2 mm.
        """
        maps = self._read_all(partial(_tissue_map, self.tissue, bool(self.modulate)), X)
        return [template_image(one.open().copy(order="K")) for one in maps]

    def get_feature_names_out(self, input_features: Sequence[str] | None = None) -> Array:
        """Return the name of the one map that each head gives, such as "GM_modulated".

        Parameters
        ----------
        input_features : None
            Ignored.

        Returns
        -------
        ndarray of str
        """
        check_choice("tissue", self.tissue, TISSUES)
        return np.array([f"{self.tissue}_modulated" if self.modulate else self.tissue], object)
