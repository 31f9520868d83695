"""The finished product, which measures and pictures read."""

from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np

from .._names import REGIONS, STRUCTURES, TISSUES
from .._numerics.arrays import Array
from .._numerics.bias.admm import History
from .._numerics.bias.correction import Fit
from .._numerics.tissues.result import Tissues
from .sample import Sample
from .scan import Corrected, Scan


@dataclass(frozen=True)
class Further:
    """One of a visit's further images, corrected on its own grid."""

    scan: Corrected
    contrast: str

    @property
    def alignment(self) -> Array:
        return np.eye(4) if self.scan.alignment is None else self.scan.alignment.matrix


def _as_corrected(scan: Scan) -> Corrected:
    """Give a flat field to the scan of a pipeline that has no corrector."""
    if isinstance(scan, Corrected):
        return scan
    flat = Fit((scan.values != 0).astype(np.float32), np.empty(0), History(*np.empty((4, 0))))
    return scan.then(Corrected, scan.values, fit=flat, noise=None)


@dataclass(frozen=True, kw_only=True)
class Result(Sample):
    """A sample with its tissues, which are cropped like the first scan."""

    tissues: Tissues
    preset: str = ""
    # What the measures have worked out from it, so that each does so once.
    derived: dict[str, Any] = field(default_factory=dict, repr=False, compare=False)

    @classmethod
    def of(cls, sample: Sample, tissues: Tissues) -> "Result":
        known = {one.name: getattr(sample, one.name) for one in fields(Sample)}
        return cls(**known, tissues=tissues)

    @property
    def scan(self) -> Corrected:
        """The corrected first image."""
        return _as_corrected(self.first)

    @property
    def fit(self) -> Fit:
        return self.scan.fit

    @property
    def contrast(self) -> str:
        return self.tissues.contrasts[0]

    @property
    def others(self) -> list[Further]:
        """In the order in which they were given."""
        contrasts = self.tissues.contrasts
        return [Further(_as_corrected(self.scans[n]), contrasts[n]) for n in self.channels[1:]]

    @property
    def intracranial_ml(self) -> float | None:
        return None if self.head is None else self.head.intracranial_ml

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
