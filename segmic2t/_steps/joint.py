"""Take one person's visits through the anatomical steps together.

There are three passes: find and align the brains; correct each within the shared mask, and add
its prior to the shared one; give each the mean contrast and field, and label it from its own
voxels. Between them, visits wait packed.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._numerics.anatomy.mask import is_stripped
from .._numerics.anatomy.survey import outline_of
from .._numerics.arrays import Array
from .._numerics.space.frame import VOXEL_MM, Frame
from .._numerics.space.resample import interpolate, moved
from .._numerics.space.rigid import Outline, align
from .._numerics.threads import serial_blas
from .._numerics.tissues.guided_levels import measure_levels
from .._numerics.visits.harmony import Harmony, Tones
from .._numerics.visits.shared_prior import Member, SharedPrior
from .._numerics.visits.template import Mean, Template, indices_in, near
from .._types.packed import Packed
from .._types.result import Result
from .._types.sample import Sample
from .._types.scan import Scan
from .comparability import Protocol, warn_if_not_comparable
from .evidence import Evidence, plain_evidence, with_levels, with_prior
from .extraction import check_fit, keep_brain, locate_brain
from .step import Steps, run_steps

# In voxels of 2 mm: how far beyond a visit's own mask the shared one may reach.
_REACH = 2
# Below a half, so that what one of two visits lacks is not lost to both.
_MASK_CUT = 0.47


@dataclass(frozen=True)
class _Located:
    """A visit after the first pass."""

    name: str
    sample: Packed[Sample]  # With a margin around its brain.
    outline: Outline
    mask: Packed[Array]  # The brain's share of the outline's voxels.
    votes: tuple[str, ...]  # The images' contrasts.


def _frame_of(scan: Scan, outline: Outline) -> Frame:
    return Frame.with_matrix(
        np.linalg.solve(scan.affine, outline.affine), outline.image.shape, scan.values.shape
    )


def _locate(sample: Sample) -> _Located:
    sample, mask, found = locate_brain(sample)
    first = sample.first
    outline, stripped = outline_of(found, first.affine), first.masked or is_stripped(found)
    frame = _frame_of(first, outline)
    share = frame.reduce(mask)
    wide = mask if stripped else mask | frame.nearest(near(share > 0.5, _REACH))
    assert sample.head is not None
    votes = sample.head.contrasts
    return _Located(first.name, Packed(keep_brain(sample, wide)), outline, Packed(share), votes)


def _template(visits: Sequence[_Located]) -> tuple[Template, list[str | None]]:
    """Return the template, and any doubt about each visit's fit."""
    first, moves, doubts = visits[0], [np.eye(4)], list[str | None]([None])
    for visit in visits[1:]:
        move, likeness = align(first.outline, visit.outline)
        doubts.append(check_fit(visit.name, first.name, likeness, visit.votes[0] == first.votes[0]))
        moves.append(move)
    return Template.between([visit.outline for visit in visits], moves), doubts


def _shared_mask(visits: Sequence[_Located], template: Template) -> Array:
    mean = Mean(np.ones(template.shape, bool))
    for visit, place in zip(visits, template.from_worlds, strict=True):
        mean.add(visit.mask.open()[None], place @ visit.outline.affine)
    return mean.maps()


def _within(visit: _Located, mask: Array, place: Array) -> Sample:
    sample, outline = visit.sample.open(), visit.outline
    points = moved(place @ outline.affine, indices_in(np.ones(outline.image.shape, bool)))
    share = interpolate(mask, points)[0].reshape(1, *outline.image.shape)
    inside = _frame_of(sample.first, outline).enlarge(share)[0] > _MASK_CUT
    if (drawn := sample.drawn_on(sample.first)) is not None:
        inside |= drawn
    return keep_brain(sample, inside & (sample.first.values != 0))


@dataclass(frozen=True)
class Joined:
    """A visit that was segmented with the others."""

    result: Result
    template: Template
    to_template: Array  # From its world.


@dataclass(frozen=True)
class _Waiting:
    """A visit after the second pass."""

    place: Array  # From its world to the template.
    protocol: Protocol
    tones: Tones
    member: Member
    image: Packed[Array]
    packed: Packed[tuple[Sample, Evidence]]


def _add_to(shared: SharedPrior, sample: Sample, place: Array, heeded: set[str]) -> _Waiting:
    evidence = with_prior(sample, plain_evidence(sample), heeded)
    (image, *others), prior = evidence.images, evidence.prior
    assert prior is not None
    levels = measure_levels(image, prior, evidence.lesions)
    member = Member(prior.frame, prior.brain, place @ sample.first.affine @ prior.frame.to_image)
    shared.add(prior, member)
    covered_ml = float(prior.brain.sum()) * VOXEL_MM**3 / 1000
    protocol = Protocol.of(sample.first, evidence.votes[0], levels, covered_ml)
    # What the shared prior will replace is most of the size.
    rest = replace(evidence, images=others, prior=replace(prior, parts=np.empty(0), names=None))
    return _Waiting(
        place, protocol, Tones.of(levels), member, Packed(image), Packed((sample, rest))
    )


def _label(visit: _Waiting, shared: SharedPrior, harmony: Harmony | None, steps: Steps) -> Result:
    (sample, evidence), image = visit.packed.open(), visit.image.open()
    assert evidence.prior is not None
    image, shifts = harmony.fit(image, visit.tones, visit.member) if harmony else (image, 0.0)
    prior = shared.onto(evidence.prior, visit.member, shifts)
    evidence = with_levels(replace(evidence, images=[image, *evidence.images], prior=prior))
    if harmony:
        first, *others = evidence.channels
        first = replace(first, levels=harmony.with_shared_borders(first.levels))
        evidence = replace(evidence, channels=(first, *others))
    return steps["segment"].label(sample, evidence)


def _join(samples: Iterable[Sample], steps: Steps) -> Iterator[Joined]:
    located = dict(enumerate(map(_locate, samples)))
    # Sums are taken in an order that the images decide, so that the given one has no effect.
    order = sorted(located, key=lambda n: float(located[n].outline.image.sum(dtype=float)))
    template, doubts = _template([located[number] for number in order])
    mask = _shared_mask([located[number] for number in order], template)
    # A contrast that only some visits have would pass for a change.
    heeded = set.intersection(*(set(visit.votes) for visit in located.values()))
    shared, waiting = SharedPrior(mask[0] > 0.1), {}
    for number, place, doubt in zip(order, template.from_worlds, doubts, strict=True):
        sample = _within(located.pop(number), mask, place)
        sample = run_steps(sample.warn(doubt), (steps["decompose"], steps["correct"]))
        waiting[number] = _add_to(shared, sample, place, heeded)
    baseline, harmony = waiting[0].protocol, None
    if all(one.protocol.contrast == baseline.contrast for one in waiting.values()):
        harmony = Harmony(
            shared, [(one.image.open, one.tones, one.member) for one in waiting.values()]
        )
    for number in sorted(waiting):
        visit = waiting.pop(number)
        sample = warn_if_not_comparable(
            _label(visit, shared, harmony, steps), visit.protocol, baseline
        )
        yield Joined(sample, template, visit.place)


def segment_jointly(samples: Iterable[Sample], steps: Steps) -> Iterator[Joined]:
    """Yield the visits in the order given, each as soon as it is finished."""
    with serial_blas():
        yield from _join(samples, steps)
