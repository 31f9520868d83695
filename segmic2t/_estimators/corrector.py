"""`MIC2TCorrector`."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from .._io.collection import Images
from .._numerics.arrays import Array
from .._numerics.bias.admm import History
from .._numerics.bias.simplex import nearest_memberships
from .._steps.correcting import Correcting
from .._types.grid import Image
from .._types.sample import Sample
from .._types.scan import Corrected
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


def _correction_of(step: Correcting, sample: Sample) -> Correction:
    together = [
        scan
        for scan in sample.scans
        if isinstance(scan, Corrected) and step.solved_with(scan, sample.first)
    ]
    first, brain = together[0], sample.first.values != 0
    values = np.array([scan.values[brain] for scan in together])
    levels = np.array([scan.fit.intensities for scan in together])
    memberships = np.zeros((levels.shape[1], *brain.shape), np.float32)
    memberships[:, brain] = nearest_memberships(values, levels, levels.max(axis=1)[:, None] ** -2)
    return Correction(
        first.restore(first.values),
        first.restore(first.fit.field),
        levels[0],
        first.restore(memberships),
        first.fit.history,
    )


class MIC2TCorrector(Correcting, ImageTransformer):
    """Remove the bias field and the remaining noise with the paper's ADMM.

    It takes the decomposer's pairs, of shape (*spatial, 2), or plain images. A plain image is
    treated as a cartoon whose texture is zero.

    Parameters
    ----------
    n_classes : int, default=3
        The number of tissues.
    mu : float, default=1e-2
        The weight that keeps the estimated noise close to the texture of step 1.
    rho : float, default=10.0
        The ADMM's penalty on the constraint.
    eps : float, default=1e-13
        The weights gamma stay between `eps` and 1 / `eps`.
    gamma : {"signed", "absolute"}, default="signed"
        Weight voxels by 1 / texture, as the paper prints it, or by 1 / abs(texture).
    max_iter : int, default=30
        The maximum number of ADMM iterations.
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
    mask_lesions : bool, default=False
        In a whole brain with an orientation, detect lesions with the network and exclude them
        from the fit, so that the field does not absorb a tumour. Under 1 mL is ignored. Each of a
        visit's images is then corrected separately.
    n_jobs : int, optional
        How many images are processed at once, through joblib.

    References
    ----------
    Antonelli, De Simone and Viola, "A three-step framework for noisy image
    segmentation in brain MRI", arXiv:2510.14646.

    Examples
    --------
    >>> from segmic2t import CartoonTextureDecomposer
    >>> from segmic2t.datasets import add_noise_and_bias, make_phantom
    >>> phantom = make_phantom((96, 112))
    >>> X = [add_noise_and_bias(phantom.image, noise=5, bias=20)]
    >>> (fit,) = MIC2TCorrector().solve(CartoonTextureDecomposer().transform(X))
    >>> fit.bias_field.shape, fit.intensities.shape
    ((96, 112), (3,))
    """

    _takes_pairs = _expects_pairs = True

    def solve(self, X: Images) -> list[Correction | None]:
        """Correct each image, and return all that the solver found.

        Parameters
        ----------
        X : array (n_images, ...), or list of arrays, nibabel images, paths or visits
            The pairs of `CartoonTextureDecomposer`, or plain images.

        Returns
        -------
        list of Correction
            Each has `corrected`, `bias_field`, `intensities`, `memberships` and
            `history`. They are a visit's first image's. An empty slice of a stack gives None.
        """
        return self._process_all(partial(_correction_of, self), X)
