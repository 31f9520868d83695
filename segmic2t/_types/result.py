"""The finished segmentation, which measures and pictures read."""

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
from .visits import Person as Person  # Pickles of release 0.4.0 name it here.
from .visits import Timepoint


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
    visit: "Timepoint[Result] | None" = None
    given_parcels: Array | None = None  # Stored or edited ones, which replace the atlas's.
    # A cache of what the measures have computed from it.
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
        """The volume within the skull, which is at least the total of the tissues."""
        if self.visit and self.visit.intracranial_ml:
            return self.visit.intracranial_ml
        skull = self.head and self.head.intracranial_ml
        return max(skull, sum(self.volumes_ml.values())) if skull else None

    @property
    def volumes_ml(self) -> dict[str, float]:
        if self.visit and self.visit.volumes:
            return dict(zip(TISSUES, self.visit.volumes.tissues.tolist(), strict=True))
        return dict(zip(TISSUES, self.tissues.volumes(self.scan.voxel_ml), strict=True))

    @property
    def regions_ml(self) -> dict[str, float] | None:
        if (volumes := self.structures_ml) is None:
            return None
        return {r: sum(volumes[s.name] for s in STRUCTURES if s.region == r) for r in REGIONS}

    @property
    def structures_ml(self) -> dict[str, float] | None:
        if (found := self.tissues.structures) is None:
            return None
        followed = self.visit and self.visit.volumes
        volumes = followed.structures if followed else found.sizes * self.scan.voxel_ml
        return {s.name: volume for s, volume in zip(STRUCTURES, volumes.tolist(), strict=True)}

    @property
    def lesions_ml(self) -> float | None:
        lesions = self.tissues.lesions
        return None if lesions is None else int(np.count_nonzero(lesions)) * self.scan.voxel_ml
