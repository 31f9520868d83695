"""A sample that has been through every step."""

from dataclasses import dataclass

import numpy as np

from .._names import REGIONS, STRUCTURES, TISSUES
from .._numerics.arrays import Array
from .._numerics.bias.correction import Fit
from .._numerics.tissues.result import Tissues
from .sample import Sample
from .scan import Scan


@dataclass(frozen=True)
class Further:
    """One of a visit's further images, corrected on its own grid."""

    scan: Scan
    fit: Fit
    contrast: str

    @property
    def alignment(self) -> Array:
        return np.eye(4) if self.scan.alignment is None else self.scan.alignment


@dataclass(frozen=True)
class Result:
    """What was found, cropped like the first scan, with its volumes."""

    sample: Sample
    tissues: Tissues
    fit: Fit

    @classmethod
    def of(cls, sample: Sample) -> "Result":
        if sample.tissues is None or sample.first.fit is None:
            raise ValueError("The pipeline must hold a corrector, and end in a segmenter.")
        return cls(sample, sample.tissues, sample.first.fit)

    @property
    def scan(self) -> Scan:
        """The corrected first image."""
        return self.sample.first

    @property
    def contrast(self) -> str:
        return self.tissues.contrasts[0]

    @property
    def others(self) -> list[Further]:
        """In the order in which they were given."""
        given = [
            (self.sample.scans[n], self.tissues.contrasts[n]) for n in self.sample.channels[1:]
        ]
        return [Further(scan, scan.fit, contrast) for scan, contrast in given if scan.fit]

    @property
    def volumes_ml(self) -> dict[str, float]:
        return dict(zip(TISSUES, self.tissues.volumes(self.scan.voxel_ml), strict=True))

    @property
    def regions_ml(self) -> dict[str, float] | None:
        if (found := self.tissues.structures) is None:
            return None
        return dict(zip(REGIONS, (found.region_sizes * self.scan.voxel_ml).tolist(), strict=True))

    @property
    def structures_ml(self) -> dict[str, float] | None:
        if (found := self.tissues.structures) is None:
            return None
        volumes = (found.sizes * self.scan.voxel_ml).tolist()
        return {s.name: volume for s, volume in zip(STRUCTURES, volumes, strict=True)}

    @property
    def lesions_ml(self) -> float | None:
        lesions = self.tissues.lesions
        return None if lesions is None else int(np.count_nonzero(lesions)) * self.scan.voxel_ml
