"""Join a person's segmented visits: align them, measure their change, and follow their lesions.

The visits are processed in an order that depends only on their images, so the order in which they
are given changes no volume.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import compress, starmap
from statistics import fmean, geometric_mean

import numpy as np

from .._messages import Message
from .._names import STRUCTURES
from .._numerics.arrays import Array
from .._numerics.space.maps import Affine, Rigid
from .._numerics.space.rigid import align
from .._numerics.threads import serial_blas
from .._numerics.visits.skull import compare_skulls
from .._numerics.visits.template import Template
from .._numerics.visits.volume_change import VisitChange, measure_change
from .._numerics.visits.volumes import volumes_from_change
from .._types.packed import Packed
from .._types.result import Result
from .._types.sample import Sample
from .._types.visits import Reference, Timepoint, VisitGroup, Volumes
from .comparability import blocking_difference, corrections, limitations, skull_mismatch
from .extraction import alignment_warning
from .lesion_course import LesionVisit, follow_lesions
from .segmented_visit import SegmentedVisit

# Two contrasts of one head give intracranial volumes that differ by less than this fraction.
_SAME_SKULL_TOLERANCE = 0.08


@dataclass(eq=False)
class _Visit:
    """A visit, and the results that the steps below add to it."""

    scan: SegmentedVisit
    to_template: Array = field(init=False)  # From its world coordinates.
    warning: Message | None = None  # About its alignment.
    scale: float | None = None  # Its skull's volume over that of its group's first skull.
    distortion_mm: float = 0.0  # The nonlinear difference between those two skulls.
    skull_difference: Message | None = None  # What kept it out of a group with the same protocol.
    person: VisitGroup[Result] = field(init=False)
    volumes: Volumes | None = None
    change: VisitChange | None = None
    intracranial_ml: float | None = None


def _align(visits: Sequence[_Visit]) -> Template:
    """Align the visits rigidly, and refuse one that shows another head."""
    first, moves = visits[0].scan, [np.eye(4)]
    for visit in visits[1:]:
        move, similarity = align(first.coarse_head, visit.scan.coarse_head)
        one, other = visit.scan.protocol, first.protocol
        same_contrast = one.contrast == other.contrast
        warning = alignment_warning(one.name, other.name, similarity, same_contrast)
        # A different contrast explains a low similarity, and gets its own warning.
        visit.warning = warning if same_contrast else None
        moves.append(move)
    template = Template.at_mean_pose([visit.scan.coarse_head for visit in visits], moves)
    for visit, matrix in zip(visits, template.from_worlds, strict=True):
        visit.to_template = matrix
    return template


def _can_join(visit: _Visit, group: Sequence[_Visit]) -> bool:
    """Return whether a visit can be registered with a group, and set its skull's scale."""
    if blocking_difference(visit.scan.protocol, group[0].scan.protocol):
        return False
    first = next((one for one in group if one.scan.intracranial_ml), None)
    if first and visit.scan.intracranial_ml:
        to_visit = np.linalg.solve(visit.to_template, first.to_template)
        skull = compare_skulls(first.scan.coarse_head, visit.scan.coarse_head, to_visit)
        if difference := skull_mismatch(skull):
            visit.skull_difference = difference
            return False
        first.scale, visit.scale = 1.0, skull.volume_ratio
        visit.distortion_mm = skull.distortion_mm
    return True


def _comparable_groups(visits: Sequence[_Visit]) -> list[list[_Visit]]:
    groups: list[list[_Visit]] = []
    for visit in visits:
        group = next((group for group in groups if _can_join(visit, group)), None)
        if group is None:
            groups.append([visit])
        else:
            group.append(visit)
    return groups


def _measure(group: Sequence[_Visit], template: Template) -> None:
    """Give each visit of a group its change and its volumes."""
    if len(group) == 1:
        group[0].person = VisitGroup(template, None)
        return
    scans = [visit.scan for visit in group]
    mean_scale = geometric_mean([visit.scale for visit in group if visit.scale] or [1])
    found = measure_change(
        [scan.image for scan in scans],
        [visit.to_template for visit in group],
        template.shape,
        np.array([(visit.scale or mean_scale) / mean_scale for visit in group]),
    )
    tissues, structures = volumes_from_change(
        np.array([scan.tissues_ml for scan in scans]),
        np.array([scan.structures_ml for scan in scans]),
        found.overlap.shown & [[s.name not in scan.cut for s in STRUCTURES] for scan in scans],
        np.array([change.structures for change in found.visits]),
        found.overlap.replaced,
    )
    reference = Reference(scans[0].result, group[0].to_template, Packed(found.visits[0].cortex))
    uncovered, replaced = (
        tuple(structure.name for structure in compress(STRUCTURES, flags))
        for flags in (found.uncovered, found.overlap.replaced)
    )
    person = VisitGroup(template, found.overlap.coverage, uncovered, reference, replaced)
    for number, (visit, change) in enumerate(zip(group, found.visits, strict=True)):
        visit.person, visit.change = person, change
        visit.volumes = Volumes(tissues[number], structures[number])


def _share_intracranial_volume(groups: Sequence[Sequence[_Visit]]) -> None:
    """Give visits whose skulls agree one intracranial volume, at least as large as any total."""
    shared: dict[float, list[_Visit]] = {}
    for group in groups:
        skulls = [visit.scan for visit in group if visit.scan.intracranial_ml]
        if not skulls:
            continue
        uncut = [scan for scan in skulls if not scan.cut]
        volume = fmean(scan.intracranial_ml or 0 for scan in uncut or skulls)
        if not group[0].skull_difference:
            similar = [one for one in shared if abs(volume / one - 1) < _SAME_SKULL_TOLERANCE]
            volume = similar[0] if similar else volume
        shared.setdefault(volume, []).extend(group)
    for volume, visits in shared.items():
        totals = [(v.volumes.tissues if v.volumes else v.scan.tissues_ml).sum() for v in visits]
        for visit in visits:
            visit.intracranial_ml = float(max(volume, *totals))


def _with_lesions(scan: SegmentedVisit, mask: Array) -> SegmentedVisit:
    """Replace a visit's lesion mask by the one that was reconciled with the other visits."""
    if np.array_equal(mask, scan.lesions.mask.open().mask):
        return scan
    result = scan.result.open()
    result = replace(result, tissues=replace(result.tissues, lesions=mask))
    packed = Packed(result)
    return replace(scan, result=packed, lesions=LesionVisit.of(result, packed))


def _compared(
    timepoint: Timepoint[Result], visit: _Visit, first: _Visit
) -> tuple[Timepoint[Result], Message | None]:
    """Record what can be compared between a later visit and the first, and return any warning."""
    later, earlier = visit.scan.protocol, first.scan.protocol
    names = {"scan": later.name, "first": earlier.name}
    if visit.person is not first.person or visit.change is None or first.change is None:
        skull_difference = visit.skull_difference or first.skull_difference
        cause = blocking_difference(later, earlier) or skull_difference or Message("other_group")
        timepoint = replace(timepoint, incomparable=Message("scans_differ", differences=cause))
        return timepoint, Message("visits_incomparable", names | {"differences": cause})
    distortion_mm = max(visit.distortion_mm, first.distortion_mm)
    gm_intensities = visit.change.relative_gm_intensity, first.change.relative_gm_intensity
    if causes := list(limitations(later, earlier, distortion_mm, gm_intensities)):
        timepoint = replace(timepoint, limitation=Message("scans_differ", differences=causes))
        return timepoint, Message("visits_partly_comparable", names | {"differences": causes})
    timepoint = replace(timepoint, log_jacobian=visit.change.log_jacobian_since(first.change))
    scale = visit.scale / first.scale if visit.scale and first.scale else None
    if causes := list(corrections(later, earlier, scale or 1)):
        timepoint = replace(timepoint, note=Message("scans_differ", differences=causes))
        return timepoint, Message("visits_corrected", names | {"differences": causes})
    return replace(timepoint, note=None if scale else Message("drift_not_corrected")), None


def join_visits(
    segmented: Iterable[tuple[Sample, Result]], keep_heads: bool
) -> Iterator[tuple[Sample, Result]]:
    """Take each visit's raw head and result, earliest first, and yield them with the change."""
    with serial_blas():
        # Unlike a loop's variables, `starmap` keeps no result alive while the next is segmented.
        scans = starmap(partial(SegmentedVisit.of, keep_heads=keep_heads), segmented)
        visits = [_Visit(scan) for scan in scans]
        ranked = sorted(visits, key=lambda visit: visit.scan.rank)
        template = _align(ranked)
        to_first = [np.linalg.solve(visits[0].to_template, visit.to_template) for visit in visits]
        lesions = follow_lesions([visit.scan.lesions for visit in visits], to_first)
        for visit, (mask, _) in zip(visits, lesions, strict=True):
            visit.scan = _with_lesions(visit.scan, mask.open())
        groups = _comparable_groups(ranked)
        for group in groups:
            _measure(group, template)
        _share_intracranial_volume(groups)
    for visit, matrix, (_, course) in zip(visits, to_first, lesions, strict=True):
        name, warnings = visit.scan.protocol.name, [visit.warning]
        timepoint = Timepoint(
            visit.person,
            Affine(visit.to_template, name, "the person's template"),
            Rigid(matrix, name, visits[0].scan.protocol.name),
            visit.scan.result,
            incomparable=None,
            volumes=visit.volumes,
            intracranial_ml=visit.intracranial_ml,
            cortex=Packed(visit.change.cortex) if visit.change else None,
            lesions=course,
            is_reference=any(visit is group[0] for group in groups),
        )
        if visit is not visits[0]:
            timepoint, warning = _compared(timepoint, visit, visits[0])
            warnings.append(warning)
            if replaced := list(visit.person.replaced):
                warnings.append(Message("visits_tissue_replaced", scan=name, structures=replaced))
        result = visit.scan.result.open().warn(*warnings)
        if any(warnings):
            timepoint = replace(timepoint, own=Packed(result))
        yield visit.scan.source.open(), replace(result, visit=timepoint)
        del result  # Or two would be in memory while the next is unpacked.
