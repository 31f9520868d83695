"""MICO and TVMICO, the two methods that the paper compares itself with. They take raw images."""

from dataclasses import dataclass

import numpy as np

from ._checks import ImageError, check_integer, check_real
from ._estimators.labeller import LabelEstimator
from ._io.collection import Images
from ._numerics.arrays import Array, Spacing, intensity_range
from ._numerics.baselines.mico import MicoSolution, solve_mico
from ._numerics.baselines.tvmico import solve_tvmico
from ._numerics.bias.basis import Basis, make_basis
from ._numerics.blocks import normalise
from ._numerics.tissues.result import Tissues, ranks_by_label
from ._steps.plausibility import background_warning, volume_warning
from ._types.grid import Image
from ._types.result import Result
from ._types.sample import Sample

__all__ = ["MICOSegmenter", "TVMICOSegmenter"]


@dataclass(frozen=True)
class _BaselineResult:
    labels: Image
    memberships: Image
    bias_field: Image
    intensities: Array
    energy: Array


@dataclass(frozen=True, kw_only=True)
class _BaselineTissues(Tissues):
    """The baselines find the field along with the tissues."""

    field: Array
    intensities: Array
    energy: Array


def _result_of(sample: Result) -> _BaselineResult:
    scan, found = sample.first, sample.tissues
    assert isinstance(found, _BaselineTissues)
    return _BaselineResult(
        scan.restore(found.labels),
        scan.restore(found.fractions),
        scan.restore(found.field),
        found.intensities,
        found.energy,
    )


class _Baseline(LabelEstimator):
    degree: int
    max_iter: int
    _takes_raw_scans = True

    def check_parameters(self) -> None:
        """Raise on an invalid parameter. For the package's own use."""
        super().check_parameters()
        check_integer("degree", self.degree, 0)
        check_integer("max_iter", self.max_iter, 1)

    def _minimise(self, image: Array, spacing: Spacing, basis: Basis) -> MicoSolution:
        raise NotImplementedError

    def process(self, sample: Sample) -> Result:
        """Add the labels, the memberships and the field."""
        scan = sample.first
        if len(sample.scans) > 1 or sample.given_lesions:
            raise ImageError(
                f"{scan.name} comes with further images or lesions, which {type(self).__name__} "
                "has no model for. Pass the first image alone."
            )
        scan.require_grey_levels(self.n_classes)
        limits = intensity_range(scan.values)
        image = normalise(scan.values, limits, outliers=1)
        basis = make_basis("legendre", image.shape, scan.spacing, self.degree, 1)
        solution = self._minimise(image, scan.spacing, basis)

        def on_grid(values: Array, dtype: type = np.float32) -> Array:
            whole: Array = np.zeros((*values.shape[:-1], *image.shape), dtype)
            whole[..., image != 0] = values
            return whole

        order = np.argsort(solution.c)[ranks_by_label(self.contrast, self.n_classes)]
        memberships, mean = solution.u[order], solution.b.mean()
        tissues = _BaselineTissues(
            labels=on_grid(memberships.argmax(axis=0) + 1, np.uint8),
            fractions=on_grid(memberships),
            contrasts=(self.contrast,),
            field=on_grid(solution.b / mean),
            intensities=solution.c[order] * mean * limits.scale,
            energy=solution.energy,
        )
        warnings = background_warning(scan), volume_warning(scan, tissues)
        return Result.of(sample.warn(*warnings), tissues)

    def solve(self, X: Images) -> list[_BaselineResult | None]:
        """Segment each image, and return all that the solver found.

        Parameters
        ----------
        X : array (n_images, *spatial), or list of arrays, nibabel images or paths
            The raw images, with zero as background.

        Returns
        -------
        list
            Per image, a result with `labels`, `memberships`, `bias_field` (mean 1
            in the brain), `intensities` (in the order of the labels) and `energy`
            (per iteration). An empty slice of a stack gives None.
        """
        return self._process_all(_result_of, X)


class MICOSegmenter(_Baseline):
    """Multiplicative intrinsic component optimisation.

    Parameters
    ----------
    n_classes : int, default=3
        The number of tissues.
    q : float, default=1.0
        The fuzzifier: 1 gives hard memberships, and more gives fuzzy ones.
    degree : int, default=3
        The total degree of the field's Legendre polynomials.
    max_iter : int, default=30
        The number of iterations.
    contrast : {"t1", "t2", "pd", "flair"}, default="t1"
        The kind of scan, which decides the order of the tissues' intensities.
    n_jobs : int, optional
        How many images are processed at once, through joblib.

    References
    ----------
    Li, Gore and Davatzikos, "Multiplicative intrinsic component optimization
    (MICO) for MRI bias field estimation and tissue segmentation", 2014.

    Examples
    --------
    >>> from segmic2t.datasets import add_noise_and_bias, make_phantom
    >>> phantom = make_phantom((96, 112))
    >>> X = [add_noise_and_bias(phantom.image, noise=5, bias=20)]
    >>> MICOSegmenter().score(X, [phantom.labels]) > 0.8
    True
    """

    def __init__(
        self,
        *,
        n_classes: int = 3,
        q: float = 1.0,
        degree: int = 3,
        max_iter: int = 30,
        contrast: str = "t1",
        n_jobs: int | None = None,
    ) -> None:
        self.n_classes = n_classes
        self.q = q
        self.degree = degree
        self.max_iter = max_iter
        self.contrast = contrast
        self.n_jobs = n_jobs

    def check_parameters(self) -> None:
        """Raise on an invalid parameter. For the package's own use."""
        super().check_parameters()
        check_real("q", self.q, 1, allow_low=True)

    def _minimise(self, image: Array, spacing: Spacing, basis: Basis) -> MicoSolution:
        return solve_mico(image, basis, self.n_classes, self.q, self.max_iter)


class TVMICOSegmenter(_Baseline):
    """MICO with total variation on the memberships, after Wali et al. (2023).

    Parameters
    ----------
    n_classes : int, default=3
        The number of tissues.
    lam : float, default=0.008
        The weight of total variation, for intensities scaled to [0, 1].
    gamma : float, default=0.02
        The ADMM's penalty.
    degree : int, default=3
        The total degree of the field's Legendre polynomials.
    max_iter : int, default=30
        The number of ADMM iterations.
    contrast : {"t1", "t2", "pd", "flair"}, default="t1"
        The kind of scan, which decides the order of the tissues' intensities.
    n_jobs : int, optional
        How many images are processed at once, through joblib.

    Examples
    --------
    >>> from segmic2t.datasets import add_noise_and_bias, make_phantom
    >>> phantom = make_phantom((96, 112))
    >>> X = [add_noise_and_bias(phantom.image, noise=5, bias=20)]
    >>> TVMICOSegmenter().score(X, [phantom.labels]) > 0.8
    True
    """

    def __init__(
        self,
        *,
        n_classes: int = 3,
        lam: float = 0.008,
        gamma: float = 0.02,
        degree: int = 3,
        max_iter: int = 30,
        contrast: str = "t1",
        n_jobs: int | None = None,
    ) -> None:
        self.n_classes = n_classes
        self.lam = lam
        self.gamma = gamma
        self.degree = degree
        self.max_iter = max_iter
        self.contrast = contrast
        self.n_jobs = n_jobs

    def check_parameters(self) -> None:
        """Raise on an invalid parameter. For the package's own use."""
        super().check_parameters()
        check_real("lam", self.lam, allow_low=True)
        check_real("gamma", self.gamma)

    def _minimise(self, image: Array, spacing: Spacing, basis: Basis) -> MicoSolution:
        options = self.n_classes, float(self.lam), float(self.gamma), self.max_iter
        return solve_tvmico(image, spacing, basis, *options)
