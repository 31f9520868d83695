"""Step 2: the MIC2T model."""

from dataclasses import dataclass, fields, replace

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from .._checks import check_choice, check_integer, check_real
from .._io.collection import Images
from .._io.grid import Image
from .._io.scan import Scan
from .._numerics.arrays import Array
from .._numerics.bias.admm import History
from .._numerics.bias.correction import Settings, correct
from .._numerics.bias.simplex import central_memberships
from .transformer import ImageTransformer


@dataclass(frozen=True)
class Correction:
    """Everything the corrector found in one image.

    Attributes
    ----------
    corrected : array or nibabel image
        The image J = c'u, in the input's units.
    bias_field : array or nibabel image
        The field b, with mean 1 in the brain and 0 around it.
    intensities : ndarray of shape (n_classes,)
        The model's c, ascending. The outer two lie near the ends of the
        intensity range; they are not tissue means.
    memberships : array or nibabel image of shape (*spatial, n_classes)
        The model's u. For tissue fractions, use the segmenter's `predict_proba`.
    history : History
        The arrays `objective`, `lagrangian`, `residual` and `change`, per iteration.
    """

    corrected: Image
    bias_field: Image
    intensities: Array
    memberships: Image
    history: History


def _correction_of(scan: Scan) -> Correction:
    assert scan.fit is not None
    brain, intensities = scan.values != 0, scan.fit.intensities
    memberships = np.zeros((len(intensities), *brain.shape), np.float32)
    memberships[:, brain] = central_memberships(scan.values[brain], intensities)
    return Correction(
        scan.restore(scan.values),
        scan.restore(scan.fit.field),
        intensities,
        scan.restore(list(memberships)),
        scan.fit.history,
    )


class MIC2TCorrector(ImageTransformer):
    """Remove the bias field and the remaining noise with the paper's ADMM.

    Parameters
    ----------
    n_classes : int, default=3
        The number of tissues.
    mu : float, default=1e-2
        How strongly the extracted noise is drawn to the texture of step 1.
    rho : float, default=10.0
        The ADMM's penalty on the constraint.
    eps : float, default=1e-13
        The weights gamma stay between `eps` and 1 / `eps`.
    gamma : {"signed", "absolute"}, default="signed"
        Weight voxels by 1 / texture, as the paper prints it, or by 1 / abs(texture).
    max_iter : int, default=30
        The most ADMM iterations.
    tol : float, optional
        Stop once the relative change in the reconstruction is below this, and
        warn if it never is. By default all `max_iter` iterations run.
    field_fit : {"admm", "pure"}, default="admm"
        Fit the field in the ADMM's w step, or on pure tissue before the ADMM.
    basis : {"legendre", "bspline"}, default="legendre"
        The functions that the field is made of.
    degree : int, default=3
        The polynomials' total degree, or the splines' degree.
    n_spans : int, default=4
        For "bspline": the knot intervals along the brain's longest side.
    max_samples : int or None, default=50_000
        A larger brain is fitted on a lattice of about this many voxels, and the
        fit is applied to all. None fits on every voxel.
    n_jobs : int, optional
        How many images are processed at once, through joblib.

    References
    ----------
    Antonelli, De Simone and Viola, "A three-step framework for noisy image
    segmentation in brain MRI", arXiv:2510.14646.
    """

    _takes_pairs = True

    def __init__(
        self,
        *,
        n_classes: int = 3,
        mu: float = 1e-2,
        rho: float = 10.0,
        eps: float = 1e-13,
        gamma: str = "signed",
        max_iter: int = 30,
        tol: float | None = None,
        field_fit: str = "admm",
        basis: str = "legendre",
        degree: int = 3,
        n_spans: int = 4,
        max_samples: int | None = 50_000,
        n_jobs: int | None = None,
    ) -> None:
        self.n_classes = n_classes
        self.mu = mu
        self.rho = rho
        self.eps = eps
        self.gamma = gamma
        self.max_iter = max_iter
        self.tol = tol
        self.field_fit = field_fit
        self.basis = basis
        self.degree = degree
        self.n_spans = n_spans
        self.max_samples = max_samples
        self.n_jobs = n_jobs

    def check_parameters(self) -> None:
        super().check_parameters()
        check_integer("n_classes", self.n_classes, 2, 255)
        check_real("mu", self.mu, allow_low=True)
        check_real("rho", self.rho)
        check_real("eps", self.eps, 0, 1)
        check_choice("gamma", self.gamma, ("signed", "absolute"))
        check_integer("max_iter", self.max_iter, 1)
        if self.tol is not None:
            check_real("tol", self.tol, allow_low=True)
        check_choice("field_fit", self.field_fit, ("admm", "pure"))
        check_choice("basis", self.basis, ("legendre", "bspline"))
        check_integer("degree", self.degree, 0)
        check_integer("n_spans", self.n_spans, 1)
        if self.max_samples is not None:
            check_integer("max_samples", self.max_samples, 1000)

    def process(self, scan: Scan) -> Scan:
        """Give the corrected image as the scan's image, and add the field."""
        assert scan.texture is not None
        scan.require_grey_levels(self.n_classes)
        settings = Settings(**{field.name: getattr(self, field.name) for field in fields(Settings)})
        corrected, fit = correct(scan.values, scan.texture, scan.spacing, settings)
        change = fit.history.change[-1]
        if self.tol is not None and not change < self.tol:
            scan = scan.warn(
                ConvergenceWarning(
                    f"{scan.name}: the change was still {change:.2g} after {self.max_iter} "
                    f"iterations, above tol={self.tol:g}. Raise max_iter or tol."
                )
            )
        return replace(scan, values=corrected, texture=None, fit=fit)

    def solve(self, X: Images) -> list[Correction | None]:
        """Correct each image, and return all that the solver found.

        Parameters
        ----------
        X : array (n_images, *spatial, 2), or list of arrays or nibabel images
            Cartoons and textures, from `CartoonTextureDecomposer`.

        Returns
        -------
        list of Correction
            Each has `corrected`, `bias_field`, `intensities`, `memberships` and
            `history`. An empty slice of a stack gives None.
        """
        return self._process_all(_correction_of, X)
