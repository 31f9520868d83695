"""What a result knows about the other visits of its person.

Results that release 0.4.0 pickled lack most fields, and get their defaults.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Generic, TypeVar

from .._messages import Message
from .._numerics.anatomy.lesion_list import Lesion
from .._numerics.arrays import Array
from .._numerics.space.maps import Affine
from .._numerics.visits.template import Template
from .packed import Packed

Finished = TypeVar("Finished")  # The `Result`, whose module imports this one.


@dataclass(frozen=True)
class Volumes:
    """A visit's volumes in mL: the mean of the person's visits, times the measured change."""

    tissues: Array  # In the order of `TISSUES`.
    structures: Array  # In the order of `STRUCTURES`.


@dataclass(frozen=True)
class Reference(Generic[Finished]):
    """The visit from whose parcels and thickness the others' are derived."""

    result: Packed[Finished]
    to_template: Array  # From its world.
    cortex: Packed[Array]  # As `Timepoint.cortex`.
    derived: dict[str, Any] = field(default_factory=dict)  # As `Result.derived`.


@dataclass(frozen=True)
class VisitGroup(Generic[Finished]):
    """What a person's comparable visits share."""

    template: Template
    coverage: Array | None  # The template's voxels that all visits show, if some show less.
    uncovered: tuple[str, ...] = ()  # The structures that reach beyond those.
    reference: Reference[Finished] | None = None
    replaced: tuple[str, ...] = ()  # Those that keep their own volumes, as after a resection.


@dataclass(frozen=True)
class LesionChange:
    """Masks on a visit's grid, against the visit before."""

    new: Array  # The tissue that has become a lesion. It lies in the visit's lesion mask.
    faded: Array  # The tissue that is no longer a lesion.


@dataclass(frozen=True)
class LesionCourse:
    """A visit's lesions, under numbers that hold for all of the person's visits."""

    labels: Packed[Array]
    positions: Mapping[int, tuple[float, ...]]  # In this visit's world, also of absent lesions.
    changed: tuple[int, ...]  # The lesions that are new, grown, shrunk or gone at any visit.
    # The rest is against the visit before, if the two could be compared.
    contrast: str | None = None
    change: Packed[LesionChange] | None = None
    changes: Mapping[int, str] = field(default_factory=dict)  # "new", "grown" and so on.
    previous_ml: Mapping[int, float] = field(default_factory=dict)
    gone: tuple[Lesion, ...] = ()


@dataclass(frozen=True)
class Timepoint(Generic[Finished]):
    """One of a person's visits."""

    person: VisitGroup[Finished]
    to_template: Affine  # From its world to the template's indices.
    to_first: Affine  # From its world to the first visit's.
    own: Packed[Finished]  # The result without this.
    incomparable: Message | None  # Why nothing can be compared with the first visit.
    limitation: Message | None = None  # Why only the ventricles and the lesions can be.
    note: Message | None = None  # A caveat for all of its changes.
    volumes: Volumes | None = None
    intracranial_ml: float | None = None
    # On the template: the cortex's volume, and the area of the white surface, in each voxel.
    cortex: Packed[Array] | None = None
    log_jacobian: Array | None = None  # On the template, against the first visit.
    lesions: LesionCourse | None = None
    is_reference: bool = False
    before: "Timepoint[Finished] | None" = None  # Only in pickles of release 0.4.0.

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        if "obstacle" in state:  # The name in release 0.4.0.
            vars(self)["incomparable"] = vars(self).pop("obstacle")


Person = VisitGroup  # The name in pickles of release 0.4.0.
