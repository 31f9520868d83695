"""The finished product, which measures and pictures read."""

from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np

from .._names import REGIONS, STRUCTURES, TISSUES
from .._numerics.arrays import Array
from .._numerics.bias.admm import History
from .._numerics.bias.correction import Fit
from .._numerics.space.frame import Frame
from .._numerics.space.maps import Affine
from .._numerics.tissues.result import Tissues
from .._numerics.visits.registration import SmallWarp
from .._numerics.visits.template import Template
from .packed import Packed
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


@dataclass(frozen=True)
class Person:
    """What one person's visits share, on their template."""

    template: Template
    parts: Packed[Array]  # The shared prior's.
    coverage: Array | None  # 1 where all visits show the brain, if any does not show it all.
    derived: dict[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class Timepoint:
    """What a result knows of the visits that it was segmented with."""

    person: Person
    to_template: Affine  # From its world.
    to_first: Affine  # From there to the first visit's.
    grid: Frame  # Its prior's, whose voxels the warp takes to the same anatomy on the template.
    warp: Packed[SmallWarp]
    obstacle: str | None  # Why its differences from the first visit are not the brain's.
    own: Packed["Result"]  # Without this.
    before: "Timepoint | None"


@dataclass(frozen=True, kw_only=True)
class Result(Sample):
    """A sample with its tissues, which are cropped like the first scan."""

    tissues: Tissues
    preset: str = ""
    visit: Timepoint | None = None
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
        """The skull's inside, which holds at least all that was labelled."""
        skull = self.head and self.head.intracranial_ml
        return max(skull, sum(self.volumes_ml.values())) if skull else None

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
