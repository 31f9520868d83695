"""The step before the paper's three: head in, brain out."""

from contextlib import suppress
from dataclasses import replace

from .._numerics.anatomy.mask import brain_mask, is_stripped, saturated_share
from .._numerics.anatomy.survey import Survey, outline_of
from .._numerics.arrays import Array, lift_zeros, relative_box
from .._numerics.space.resample import resample_mask
from .._types.sample import Sample
from .._types.scan import Scan
from .anatomy import NoAnatomyError, find_brain
from .partners import align_partner
from .step import Step

# Of the white matter. In a scan that is not clipped, next to none has the very top value.
_MOST_SATURATED = 0.1


def _keep(scan: Scan, mask: Array) -> Scan:
    brain = scan.with_values(scan.values, mask)
    lift_zeros(brain.values, mask[relative_box(brain.box, scan.box)])
    return replace(brain, masked=True, head_checked=True)


def _inspected(scan: Scan, found: Survey) -> Scan:
    """Add what must be read from the scan as it came: its contrast, and any clipping."""
    scan = replace(scan, vote=found.contrast)
    if (share := saturated_share(found, scan.values)) < _MOST_SATURATED:
        return scan
    return scan.warn(
        f"{scan.name} has its highest value in {share:.0%} of the white matter, so it was "
        "clipped, and the volumes of GM and WM may be wrong. Export or convert it again."
    )


def _intracranial_ml(scan: Scan, found: Survey) -> float | None:
    if scan.unmasked is None:
        return None if is_stripped(found) else found.intracranial_ml
    with suppress(NoAnatomyError):
        return _intracranial_ml(scan.unmasked, find_brain(scan.unmasked))
    return None


def _near(scan: Scan, brain: Scan) -> Scan:
    """Keep what an aligned scan shows of the first one's brain."""
    mask = resample_mask(brain.values != 0, brain.affine, scan.affine, scan.values.shape)
    return _keep(scan, mask & (scan.values != 0))


def locate_brain(sample: Sample) -> tuple[Sample, Array, Survey]:
    """Return the sample with its further images aligned, the first one's mask, and its survey."""
    first, *others = sample.scans
    found = find_brain(first)
    if not first.head_checked:
        sample = replace(sample, intracranial_ml=_intracranial_ml(first, found))
    first = replace(_inspected(first, found), unmasked=None)
    if others:
        outline = outline_of(found, first.affine)
        others = [_inspected(*align_partner(scan, first, outline)) for scan in others]
    sample = replace(sample, scans=(first, *others))
    if first.masked:
        return sample, first.values != 0, found
    mask, drawn = brain_mask(found, first.values), sample.drawn_on(first)
    return sample, mask if drawn is None else mask | drawn, found


def keep_brain(sample: Sample, mask: Array) -> Sample:
    """Zero each image outside a mask that lies on the first one."""
    brain = _keep(sample.first, mask)
    return replace(sample, scans=(brain, *(_near(scan, brain) for scan in sample.scans[1:])))


class Extraction(Step):
    """The work of `BrainExtractor`."""

    def __init__(self, *, n_jobs: int | None = None) -> None:
        self.n_jobs = n_jobs

    def process(self, sample: Sample) -> Sample:
        """Give the brain as each scan's image. A user's mask is obeyed."""
        sample, mask, _ = locate_brain(sample)
        return keep_brain(sample, mask)
