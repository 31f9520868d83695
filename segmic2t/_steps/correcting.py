"""Step 2: the MIC2T model."""

from dataclasses import fields, replace

import numpy as np

from .._checks import check_choice, check_flag, check_integer, check_real
from .._messages import Message
from .._numerics.anatomy.coarse import predict_coarse
from .._numerics.anatomy.mask import suspect_mask
from .._numerics.arrays import Array
from .._numerics.bias.correction import Channel, Settings, correct
from .._types.sample import Sample
from .._types.scan import Corrected, Decomposed, Scan
from .anatomy import require_head_geometry
from .plausibility import background_warning
from .step import Step

# The solver tries each face of the simplex, and their number doubles with each class.
_MOST_JOINT_CLASSES = 6


def _suspected_lesions(scan: Scan) -> Array | None:
    if not scan.is_volume or scan.grid.orientation is None:
        return None
    return suspect_mask(predict_coarse(scan.values, scan.spacing, require_head_geometry(scan)))


class Correcting(Step):
    """The work of `MIC2TCorrector`."""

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
        mask_lesions: bool = False,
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
        self.mask_lesions = mask_lesions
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
        check_flag("mask_lesions", self.mask_lesions)

    def solved_with(self, scan: Scan, first: Scan) -> bool:
        """Say whether a scan shares the first one's memberships. For the package's own use."""
        return scan is first or (
            not self.mask_lesions
            and scan.shares_voxels_with(first)
            and np.array_equal(scan.values != 0, first.values != 0)
        )

    def process(self, sample: Sample) -> Sample:
        """Remove each scan's field and what is left of its noise."""
        sample = sample.aligned()
        sample = sample.warn(*map(background_warning, sample.scans))
        scans = dict(enumerate(sample.scans))
        together = [n for n, scan in scans.items() if self.solved_with(scan, sample.first)]
        for group in (together, *([n] for n in scans if n not in together)):
            corrected = self._correct([scans[n] for n in group], sample)
            sample = sample.warn(self._convergence_warning(corrected[0]))
            scans.update(zip(group, corrected, strict=True))
        return replace(sample, scans=tuple(scans.values()))

    def _correct(self, scans: list[Scan], sample: Sample) -> list[Corrected]:
        if len(scans) > 1:
            check_integer("n_classes for several images", self.n_classes, 2, _MOST_JOINT_CLASSES)
        channels, noises = [], []
        may_have_lesions = sample.head is None or sample.head.may_have_lesions
        for scan in scans:
            if not isinstance(scan, Decomposed):  # Step 1 was skipped, or was the user's own.
                texture = np.zeros_like(scan.values)
                scan = scan.then(Decomposed, scan.values, texture=texture, noise=None)
            scan.require_grey_levels(self.n_classes)
            lesions = sample.given_lesions_on(scan)
            if lesions is None and self.mask_lesions and may_have_lesions:
                lesions = _suspected_lesions(scan)
            channels.append(Channel(scan.values, scan.texture, lesions))
            noises.append(scan.noise)
        settings = Settings(**{field.name: getattr(self, field.name) for field in fields(Settings)})
        found = zip(scans, correct(channels, scans[0].spacing, settings), noises, strict=True)
        return [scan.then(Corrected, j, fit=fit, noise=noise) for scan, (j, fit), noise in found]

    def _convergence_warning(self, scan: Corrected) -> Message | None:
        if self.tol is None or (change := scan.fit.history.change[-1]) < self.tol:
            return None
        return Message(
            "not_converged", scan=scan.name, change=change, max_iter=self.max_iter, tol=self.tol
        )
