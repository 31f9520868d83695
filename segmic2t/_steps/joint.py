"""One person's visits as a stage around the ordinary steps: it shares their mask and prior.

There are three passes: find and align the brains; correct each within the shared mask, and add
its prior to the shared one; match each one's intensities to the others', and label it from its
own voxels. Between them, visits wait packed.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import repeat

import numpy as np

from .._numerics.anatomy.mask import is_stripped
from .._numerics.anatomy.survey import outline_of
from .._numerics.arrays import Array
from .._numerics.space.frame import Frame
from .._numerics.space.maps import Affine, Rigid
from .._numerics.space.resample import indices_in, interpolate, moved
from .._numerics.space.rigid import Outline, align
from .._numerics.threads import serial_blas
from .._numerics.visits.intensity_match import IntensityMatch, rough_levels
from .._numerics.visits.registration import SmallWarp, skull_stretches
from .._numerics.visits.shared_prior import SharedPrior, VisitGrid
from .._numerics.visits.template import Mean, Template, common_coverage, near
from .._types.packed import Packed
from .._types.result import Person, Result, Timepoint
from .._types.sample import Sample
from .._types.scan import Scan
from .comparability import Protocol, differences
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
    shares: Packed[Array]  # Of the outline's voxels: the brain's, the image's and its box's.
    has_skull: bool
    source: Packed[Sample]  # What pictures show.
    votes: tuple[str, ...]  # The images' contrasts.


def _frame_of(scan: Scan, outline: Outline) -> Frame:
    return Frame.with_matrix(
        np.linalg.solve(scan.affine, outline.affine), outline.image.shape, scan.values.shape
    )


def _locate(source: Sample, keep_heads: bool) -> _Located:
    sample, mask, found = locate_brain(source)
    first = sample.first
    outline, stripped = outline_of(found, first.affine), first.masked or is_stripped(found)
    frame = _frame_of(first, outline)
    share = frame.reduce(mask)
    wide = mask if stripped else mask | frame.nearest(near(share > 0.5, _REACH))
    assert sample.head is not None
    shares = np.stack([share, frame.reduce(first.values != 0), frame.reduce(np.ones_like(mask))])
    brain = keep_brain(sample, wide)
    source = source.around(brain) if keep_heads else replace(source, scans=(), drawn=None)
    parts = Packed(brain), outline, Packed(shares), not stripped, Packed(source)
    return _Located(first.name, *parts, sample.head.contrasts)


def _template(visits: Sequence[_Located]) -> tuple[Template, list[str | None]]:
    """Return the template, and any doubt about each visit's fit."""
    first, moves, doubts = visits[0], [np.eye(4)], list[str | None]([None])
    for visit in visits[1:]:
        move, likeness = align(first.outline, visit.outline)
        doubts.append(check_fit(visit.name, first.name, likeness, visit.votes[0] == first.votes[0]))
        moves.append(move)
    return Template.between([visit.outline for visit in visits], moves), doubts


def _shared_mask(visits: Sequence[_Located], template: Template) -> tuple[Array, Array | None]:
    """Return the mean of the masks, and what all visits cover."""
    everywhere = np.ones(template.shape, bool)
    mean, brain, scanned = Mean(everywhere), ~everywhere, []
    for visit, place in zip(visits, template.from_worlds, strict=True):
        own = Mean(everywhere)
        own.add(visit.shares.open(), place @ visit.outline.affine)
        mask, *seen = own.maps()
        # A visit has no say where it was not scanned, unless only its brain tells where that is.
        mean.add(mask[None], np.eye(4), seen[1] if visit.has_skull else None)
        brain |= mask > 0.9
        scanned.append(np.array(seen, np.float16))
    return mean.maps(), common_coverage(brain, scanned)


def _within(visit: _Located, mask: Array, place: Array) -> Sample:
    sample, outline = visit.sample.open(), visit.outline
    points = moved(place @ outline.affine, indices_in(np.ones(outline.image.shape, bool)))
    share = interpolate(mask, points)[0].reshape(1, *outline.image.shape)
    # The mean mask would cut the larger brain's cortex, and hide a tenth of a loss.
    share = np.maximum(share, visit.shares.open()[:1])
    inside = _frame_of(sample.first, outline).enlarge(share)[0] > _MASK_CUT
    if (drawn := sample.drawn_on(sample.first)) is not None:
        inside |= drawn
    return keep_brain(sample, inside & (sample.first.values != 0))


@dataclass(frozen=True)
class _Waiting:
    """A visit after the second pass."""

    place: Array  # From its world to the template.
    contrast: str
    levels: Array
    grid: VisitGrid
    image: Packed[Array]
    packed: Packed[tuple[Sample, Evidence]]


def _add_to(shared: SharedPrior, sample: Sample, place: Array, heeded: set[str]) -> _Waiting:
    evidence = with_prior(sample, plain_evidence(sample), heeded)
    (image, *others), prior = evidence.images, evidence.prior
    assert prior is not None
    grid = VisitGrid(prior.frame, prior.brain, place @ sample.first.affine @ prior.frame.to_image)
    shared.add(prior, grid)
    # What the shared prior will replace is most of the size.
    own = replace(prior, parts=np.empty(0), names=None)
    rest = replace(evidence, images=others, prior=own)
    levels = rough_levels(image, prior)
    return _Waiting(place, evidence.votes[0], levels, grid, Packed(image), Packed((sample, rest)))


def _label(
    visit: _Waiting, shared: SharedPrior, match: IntensityMatch | None, steps: Steps
) -> tuple[Result, SmallWarp, Protocol]:
    (sample, evidence), image, grid = visit.packed.open(), visit.image.open(), visit.grid
    assert evidence.prior is not None
    image, warp = match.fit(image, visit.levels, grid) if match else (image, grid.unwarped)
    prior = shared.onto(evidence.prior, grid, warp)
    evidence = with_levels(replace(evidence, images=[image, *evidence.images], prior=prior))
    weighting = float(np.ptp(visit.levels[1:]) / visit.levels[1:].mean())
    result = replace(steps["segment"].label(sample, evidence), preset="anatomical")
    return result, warp, Protocol.of(result, weighting)


def _stretches(first: _Located, later: _Located, to_later: Array) -> Array:
    if first is later or not (first.has_skull and later.has_skull):
        return np.ones(3)
    alike = first.votes[0] == later.votes[0]
    return skull_stretches(first.outline, later.outline, to_later) if alike else np.ones(3)


def _join(located: dict[int, _Located], steps: Steps) -> Iterator[tuple[Sample, Result]]:
    # Sums are taken in an order that the images decide, so that the given one has no effect.
    order = sorted(located, key=lambda n: float(located[n].outline.image.sum(dtype=float)))
    template, doubts = _template([located[number] for number in order])
    mask, coverage = _shared_mask([located[number] for number in order], template)
    places = dict(zip(order, template.from_worlds, strict=True))
    stretches = {
        n: _stretches(located[0], located[n], np.linalg.solve(places[n], places[0])) for n in order
    }
    sources = {number: visit.source for number, visit in located.items()}
    # A contrast that only some visits have would pass for a change.
    heeded = set.intersection(*(set(visit.votes) for visit in located.values()))
    shared, waiting = SharedPrior(mask[0] > 0.1), {}
    for number, doubt in zip(order, doubts, strict=True):
        sample = _within(located.pop(number), mask, places[number])
        sample = run_steps(sample.warn(doubt), (steps["decompose"], steps["correct"]))
        waiting[number] = _add_to(shared, sample, places[number], heeded)
    del sample
    match, person = None, Person(template, Packed(shared.parts), coverage)
    if len({one.contrast for one in waiting.values()}) == 1:
        match = IntensityMatch(shared, [(v.image.open, v.levels, v.grid) for v in waiting.values()])
    protocols, visit = [], None
    for number in sorted(waiting):
        frame = waiting[number].grid.frame
        result, warp, protocol = _label(waiting.pop(number), shared, match, steps)
        protocols.append(protocol)
        obstacle = " and in ".join(differences(protocol, protocols[0], stretches[number])) or None
        result = result.warn(
            obstacle
            and f"{protocol.name} differs from {protocols[0].name} in {obstacle}. That alone "
            "changes the volumes, so do not read their difference as a change of the brain."
        )
        to_first = np.linalg.solve(places[0], places[number])
        visit = Timepoint(
            person,
            Affine(places[number], protocol.name, "the person's template"),
            Rigid(to_first, protocol.name, protocols[0].name),
            frame,
            Packed(warp),
            obstacle and f"the scans differ in {obstacle}",
            Packed(result),
            visit,
        )
        yield sources.pop(number).open(), replace(result, visit=visit)
        del result


def segment_jointly(
    samples: Iterable[Sample], steps: Steps, keep_heads: bool
) -> Iterator[tuple[Sample, Result]]:
    """Yield each visit as it came and its result, in the order given, as soon as it is finished."""
    with serial_blas():
        located = map(_locate, samples, repeat(keep_heads))
        yield from _join(dict(enumerate(located)), steps)
