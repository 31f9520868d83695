"""From a table of measures to z-scores."""

import copy
import os
import warnings
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, OneToOneFeatureMixin, TransformerMixin
from sklearn.utils import Tags, check_consistent_length, column_or_1d
from sklearn.utils.validation import check_is_fitted, validate_data

from .._io.norms_file import COVARIATES, NORMS, StoredNorms, read_norms, write_norms
from .._messages import first_few
from .._numerics.arrays import Array
from .._numerics.norms.model import Model, screened
from .._numerics.norms.people import People, group_label
from .._numerics.norms.screening import MIN_GROUP, publishable_model
from .norms_input import (
    Column,
    any_column,
    as_numbers,
    numeric_column,
    text_warning,
    warn_if_renumbered,
)


def _file(path: str | os.PathLike[str]) -> Path:
    file = Path(path).expanduser()
    return file / NORMS if file.is_dir() else file


class Norms(TransformerMixin, BaseEstimator):
    """Score each measure against controls of the same age, sex, head size and site.

    Each measure gets a power transform against skew, a smooth curve of age, and a spread that may
    vary with the covariates. The fit's own uncertainty widens the spread, so a small cohort gives
    cautious z-scores.

    The arguments name columns of a DataFrame, or number those of an array. Every other numeric
    column is a measure, and columns of text are ignored. A code for a missing value, such as -999,
    is treated as missing, with a warning.

    Parameters
    ----------
    age : str or int, default="age"
        The column of ages, in any one unit.
    sex : str or int, optional
        The column of sexes: M and F, male and female, or numbers such as 0 and 1.
    site : str or int, optional
        The column of sites or scanners. Each gets an offset and a spread of its own.
    head_size : str or int, optional
        The column of head sizes, such as "intracranial_ml".
    control : object, optional
        If given, `fit` uses only the rows whose `y` equals it, so that a cross-validation never
        learns from its patients. Prefer the label 0 or a boolean `y`: some tools, such as
        `cross_val_predict` with probabilities, renumber `y` from 0.

    Attributes
    ----------
    measures_ : list
        The columns that are scored.
    age_range_ : tuple of float
        The ages that can be scored: the controls', and a margin, such as 16 to 88 for 20 to 80.
    sites_ : dict
        The number of controls of each known site, by its name as text.
    n_features_in_ : int
        The number of columns in `fit`.
    feature_names_in_ : ndarray of str
        Their names, if they had any.

    See Also
    --------
    BrainMeasures : Turns heads into the table of measures.

    Examples
    --------
    >>> import numpy as np, pandas as pd
    >>> from segmic2t import Norms
    >>> random = np.random.default_rng(0)
    >>> age = random.uniform(20, 80, 500)
    >>> controls = pd.DataFrame({"age": age, "hippocampus": random.normal(4.6 - age / 80, 0.3)})
    >>> patients = pd.DataFrame({"age": [25, 75], "hippocampus": [3.4, 3.4]})
    >>> Norms().fit(controls).transform(patients).round()
    array([[-3.],
           [-1.]])
    """

    def __init__(
        self,
        age: Column = "age",
        *,
        sex: Column | None = None,
        site: Column | None = None,
        head_size: Column | None = None,
        control: Any = None,
    ) -> None:
        self.age = age
        self.sex = sex
        self.site = site
        self.head_size = head_size
        self.control = control

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        tags.target_tags.required = self.control is not None
        return tags

    def _table(self, X: Any, reset: bool) -> dict[Column, Array]:
        """Return the columns. Named ones are found by name, so their order does not matter."""
        if hasattr(X, "to_frame") and getattr(X, "ndim", 0) == 1:
            raise ValueError("X is a Series. Pass one person as a table of one row: X.iloc[[0]].")
        if type(X) is dict:  # The command line has no pandas.
            if reset:
                self.feature_names_in_, self.n_features_in_ = np.array(list(X), object), len(X)
            return {name: np.asarray(column) for name, column in X.items()}
        named = hasattr(X, "columns") and all(isinstance(name, str) for name in X.columns)
        if not (named and (reset or hasattr(self, "feature_names_in_"))):
            fewest = 2 if reset else 1
            X = validate_data(
                self, X, reset=reset, ensure_all_finite="allow-nan", ensure_min_features=fewest
            )
            return dict(zip(self._column_names(), X.T, strict=True))
        if twice := [name for name, count in Counter(X.columns).items() if count > 1]:
            raise ValueError(f"X has several columns named {first_few(twice)}. Keep one of each.")
        if reset:
            validate_data(self, X, skip_check_array=True)
        return {name: np.asarray(X[name]) for name in X.columns}

    def _column_names(self) -> Sequence[Any]:
        """Return the names of the columns in `fit`, or else their numbers."""
        return getattr(self, "feature_names_in_", range(self.n_features_in_))

    def _covariates(self) -> list[Any]:
        """Return the columns of age, sex, site and head size, by name if they have names."""
        names = self._column_names()
        given = [getattr(self, covariate) for covariate in COVARIATES]
        return [names[one] if one in range(len(names)) else one for one in given]

    def _read(self, table: dict[Column, Array]) -> tuple[People, Array]:
        age, sex, site, head_size = self._covariates()
        people = People.of(
            numeric_column(table, age),
            None if sex is None else any_column(table, sex),
            None if site is None else any_column(table, site),
            None if head_size is None else numeric_column(table, head_size),
        )
        # A site is spelled as it first was, whatever its letter case.
        known = self._model.sites if self.__sklearn_is_fitted__() else ()
        spelling = {name.casefold(): name for name in reversed([*known, *people.site.tolist()])}
        sites = [one if one in known else spelling[one.casefold()] for one in people.site.tolist()]
        values = np.array([numeric_column(table, name) for name in self.measures_]).T
        return replace(people, site=np.array(sites, np.str_)), values

    def _controls(self, table: dict[Column, Array], y: Any) -> dict[Column, Array]:
        if self.control is None or y is None:
            return table
        warn_if_renumbered(y, self.control)
        y = column_or_1d(np.asarray(y, object))
        check_consistent_length(y, *table.values())
        chosen = np.array([group_label(one) == group_label(self.control) for one in y], bool)
        if not chosen.any():
            found = first_few(sorted(set(map(str, y))))
            raise ValueError(
                f"No y equals control={self.control!r}; y holds {found}. If another tool renumbers "
                "y, label the controls 0, and use control=0."
            )
        return {name: column[chosen] for name, column in table.items()}

    def _keep(self, model: Model, publishable: Model | None) -> Self:
        self._model, self._publishable, self.age_range_ = model, publishable, model.basis.ages
        self._scans: dict[str, list[Any]] = {}  # How the controls were scanned, where known.
        self.sites_ = {} if self.site is None else dict(model.sites)
        return self

    def _model_to_save(self) -> Model | None:
        """Return the model without any group that is too small to publish, if one is left."""
        return getattr(self, "_publishable", self._model)  # A pickle of release 0.4.0 lacks it.

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "_model")

    def fit(self, X: Any, y: Any = None) -> Self:
        """Learn what is usual from at least ten controls.

        Parameters
        ----------
        X : DataFrame or array of shape (n_people, n_columns)
            The covariates and the measures. A missing value only leaves its own measure.
        y : array-like of shape (n_people,), optional
            Each person's group. It is needed with `control`, and ignored without.

        Returns
        -------
        self
        """
        self.__dict__.pop("_model", None)
        if self.control is not None and y is None:
            raise ValueError(
                f"control={self.control!r} requires y to be passed, but the target y is None."
            )
        table = self._controls(self._table(X, reset=True), y)
        named = [name for name in self._covariates() if name is not None]
        if len(set(named)) < len(named):
            raise ValueError(
                f"age, sex, site and head_size must be different columns; got {named}."
            )
        self.measures_ = [
            name for name in table if name not in named and as_numbers(table[name]) is not None
        ]
        for name, column in table.items():
            is_ignored = name not in named and name not in self.measures_
            if is_ignored and (message := text_warning(name, column)):
                warnings.warn(message, stacklevel=2)
        if not self.measures_:
            raise ValueError(f"X has no measure: no column of numbers beside {first_few(named)}.")
        names = list(map(str, self.measures_))
        people, values = screened(*self._read(table), names)
        model = Model.fit(people, values, names)
        refit = partial(Model.fit, measures=names)
        return self._keep(model, publishable_model(model, refit, people, values, ("site", "sex")))

    def adapt(self, X: Any, y: Any = None) -> Self:
        """Return a copy that also knows the sites in X. The curves and other sites do not change.

        Parameters
        ----------
        X : DataFrame or array of shape (n_people, n_columns)
            Controls of one or more sites; 20 place a site within about a quarter of an SD. A site
            that is already known is placed anew, by these alone.
        y : array-like of shape (n_people,), optional
            Each person's group. With it and `control`, only the controls are used.

        Returns
        -------
        Norms
        """
        check_is_fitted(self)
        if self.site is None:
            raise ValueError("adapt needs sites. Fit Norms(site=...), even if there is only one.")
        table = self._controls(self._table(X, reset=False), y)
        people, values = screened(*self._read(table), list(self._model.norms))
        model, earlier = self._model.adapt(people, values), self._model_to_save()
        same = model if earlier is self._model else None
        saved = earlier and publishable_model(same, earlier.adapt, people, values, ("site",))
        return copy.deepcopy(self)._keep(model, saved)

    def transform(self, X: Any) -> Array:
        """Return the measures' z-scores.

        Parameters
        ----------
        X : DataFrame or array of shape (n_people, n_columns)
            The covariates and the measures of people at known sites.

        Returns
        -------
        ndarray of shape (n_people, n_measures)
            NaN for a missing measure. A person who lacks a covariate, or whose age is outside
            `age_range_`, has NaN throughout, and one warning counts such people.
        """
        check_is_fitted(self)
        people, values = self._read(self._table(X, reset=False))
        if unknown := self._model.unknown_sites(people):
            raise ValueError(
                f"The norms had no controls of the site {first_few(unknown)}. Call "
                "norms.adapt(controls_of_that_site), and use the copy that it returns."
            )
        return self._model.zscores(people, values)

    def _reasons(self, X: Any) -> list[str | None]:
        """Return for each person why they cannot be scored, or None if they can."""
        return self._model.reasons(self._read(self._table(X, reset=False))[0])

    def save(self, path: str | os.PathLike[str]) -> Path:
        """Write the fitted norms as JSON, which `load` and ``segmic2t norms --reference`` read.

        The file holds no person's data. So a site or a sex with fewer than three controls is
        left out of it, with a warning.

        Parameters
        ----------
        path : str or path
            The file, or a folder in which it becomes norms.json. Only norms are ever replaced.

        Returns
        -------
        Path
            The file.
        """
        check_is_fitted(self)
        cause = f"A site or a sex with fewer than {MIN_GROUP} controls would reveal their values"
        if (model := self._model_to_save()) is None:
            raise ValueError(f"{cause}, and too few others are left to save norms. Add controls.")
        if model is not self._model:
            sites, sexes = self._model.sites.keys(), self._model.basis.sexes.keys()
            lost = sorted({*(sites - model.sites.keys()), *(sexes - model.basis.sexes.keys())})
            what = first_few(lost) or "the measures that so few have"
            warnings.warn(f"{cause}, so the saved norms leave out {what}.", stacklevel=2)
        columns = list(self._column_names())
        parameters = dict(zip(COVARIATES, self._covariates(), strict=True), control=self.control)
        stored = StoredNorms(
            model, parameters, columns, self.measures_, getattr(self, "_scans", {})
        )
        write_norms(stored, file := _file(path))
        return file

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Self:
        """Read norms that `save` or ``segmic2t norms`` wrote. A damaged file is an error.

        Parameters
        ----------
        path : str or path
            The file, or a folder that holds norms.json.

        Returns
        -------
        Norms
            Fitted, and ready for `transform` and `adapt`.
        """
        stored = read_norms(_file(path))
        norms = cls(**stored.parameters)._keep(stored.model, stored.model)
        norms.measures_, norms._scans = stored.measures, stored.scans
        norms.n_features_in_ = len(stored.columns)
        if all(isinstance(column, str) for column in stored.columns):
            norms.feature_names_in_ = np.array(stored.columns, object)
        return norms

    def get_feature_names_out(self, input_features: Sequence[str] | None = None) -> Array:
        """Return the measures' names.

        Parameters
        ----------
        input_features : sequence of str, optional
            The names of the columns in `fit`, if those had none.

        Returns
        -------
        ndarray of str
        """
        check_is_fitted(self)
        # The mixin checks the given names against those of `fit`.
        names = OneToOneFeatureMixin.get_feature_names_out(self, input_features)
        return np.array([m if isinstance(m, str) else names[m] for m in self.measures_], object)
