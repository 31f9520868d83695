"""Step 3: tissue labels and fractions."""

from dataclasses import replace
from typing import Any

import numpy as np

from .._checks import check_choice, check_integer, check_real
from .._names import CONTRAST_CHOICES, CSF, TISSUES
from .._numerics.anatomy.structures import name_structures
from .._numerics.arrays import Array, without_lesions
from .._numerics.tissues.fusion import fuse, likeliest_contrast
from .._numerics.tissues.guided import guided_tissues
from .._numerics.tissues.kmeans import kmeans_centres
from .._numerics.tissues.levels import Levels, fractions_by_level, label_by_level, pure_levels
from .._numerics.tissues.result import Tissues, ranks_by_label
from .._types.result import Result
from .._types.sample import Sample
from .evidence import Evidence, plain_evidence, with_levels, with_prior
from .findings import with_findings
from .plausibility import background_warning, volume_warning
from .step import Step


class Labelling(Step):
    """The work of `SegMIC2TSegmenter`, without a user's model."""

    def __init__(
        self,
        *,
        n_classes: int = 3,
        levels: str = "kmeans",
        contrast: str = "t1",
        prior_weight: float | None = None,
        estimator: Any = None,
        n_jobs: int | None = None,
    ) -> None:
        self.n_classes = n_classes
        self.levels = levels
        self.contrast = contrast
        self.prior_weight = prior_weight
        self.estimator = estimator
        self.n_jobs = n_jobs

    def check_parameters(self) -> None:
        super().check_parameters()
        check_integer("n_classes", self.n_classes, 2, 255)
        check_choice("contrast", self.contrast, CONTRAST_CHOICES)
        check_choice("levels", self.levels, ("kmeans", "pure"))
        if self.prior_weight is not None:
            check_real("prior_weight", self.prior_weight, allow_low=True)
            if self.n_classes != len(TISSUES):
                raise ValueError(f"n_classes must be 3 with a prior; got {self.n_classes!r}.")

    def _evidence(self, sample: Sample) -> Evidence:
        sample.first.require_grey_levels(self.n_classes)
        evidence = plain_evidence(sample)
        if self.prior_weight is None:
            return evidence
        return with_levels(with_prior(sample, evidence))

    def _first_contrast(self, evidence: Evidence) -> str:
        if self.contrast != "auto":
            return self.contrast
        return evidence.channels[0].contrast if evidence.channels else "t1"

    def _ranks(self, evidence: Evidence) -> list[int]:
        return ranks_by_label(self._first_contrast(evidence), self.n_classes)

    def _levels(self, sample: Sample, evidence: Evidence, image: Array) -> Levels:
        image = without_lesions(image, evidence.lesions)
        if self.levels == "kmeans":
            return Levels(kmeans_centres(image[image != 0], self.n_classes))
        return pure_levels(image, sample.first.spacing, self.n_classes, self._ranks(evidence)[0])

    def _fused(self, sample: Sample, evidence: Evidence) -> Array:
        first, *others = evidence.images
        if not others:
            return first
        return fuse(evidence.images, self._levels(sample, evidence, first).values, evidence.lesions)

    def _by_levels(self, sample: Sample, evidence: Evidence) -> tuple[Array, Array]:
        if evidence.prior is not None and evidence.lesions is not None:
            weight = float(self.prior_weight or 0)
            return guided_tissues(
                evidence.channels,
                evidence.prior,
                evidence.lesions,
                weight,
                evidence.medial_temporal,
            )
        image, ranks = self._fused(sample, evidence), self._ranks(evidence)
        levels = self._levels(sample, evidence, image)
        return label_by_level(image, levels.values, ranks), fractions_by_level(image, levels, ranks)

    def _labels(self, sample: Sample, evidence: Evidence) -> tuple[Array, Array]:
        return self._with_cavities_and_lesions(*self._by_levels(sample, evidence), evidence)

    def _with_cavities_and_lesions(
        self, labels: Array, fractions: Array, evidence: Evidence
    ) -> tuple[Array, Array]:
        """Count cavities as CSF, and without a prior, count given lesions as WM."""
        if evidence.fluid is not None and evidence.fluid.any():
            cavity = np.flatnonzero(evidence.fluid)
            labels.put(cavity, CSF)
            for tissue, share in enumerate(fractions, 1):
                share.put(cavity, tissue == CSF)
        if evidence.lesions is not None and evidence.prior is None:
            lesions = evidence.lesions & (evidence.images[0] != 0)
            labels[lesions], fractions[:, lesions] = self.n_classes, np.eye(self.n_classes)[:, -1:]
        return labels, fractions

    def label(self, sample: Sample, evidence: Evidence) -> Result:
        """Add the tissues, the structures and the warnings. For the package's own use."""
        labels, fractions = self._labels(sample, evidence)
        others = [channel.contrast for channel in evidence.channels[1:]]
        others = others or [likeliest_contrast(image, labels) for image in evidence.images[1:]]
        lesions = None if evidence.lesions is None else evidence.lesions & (labels != 0)
        tissues = Tissues(
            labels, fractions, (self._first_contrast(evidence), *others), lesions=lesions
        )
        sample = sample.warn(
            background_warning(sample.first), volume_warning(sample.first, tissues)
        )
        if evidence.prior is None:
            return Result.of(sample, tissues)
        structures = name_structures(labels, fractions, evidence.prior, evidence.medial_temporal)
        return with_findings(sample, evidence, replace(tissues, structures=structures))

    def process(self, sample: Sample) -> Result:
        """Add the labels, the fractions and, with a prior, the structures and the lesions."""
        sample = sample.aligned()
        return self.label(sample, self._evidence(sample))
