"""Take a sample through the first preset that finds the anatomy that it needs."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace

from .._numerics.head import looks_like_head
from .._types.result import Result
from .._types.sample import Sample
from .anatomy import NoAnatomyError
from .joint import Joined, segment_jointly
from .presets import Steps
from .step import run_steps


def _fall_back(sample: Sample, error: NoAnatomyError, preset: str) -> Sample:
    first = sample.first
    if error.expected:
        return sample
    if any(scan.grid is not first.grid for scan in sample.scans):
        raise error  # Without anatomy, nothing aligns them.
    is_head = not first.masked and looks_like_head(first.values, first.spacing)
    reason = error.reason or ("no brain was found in a whole head" if is_head else None)
    sample = sample.warn(f'{error} It was segmented by intensity alone, as "{preset}" does.')
    return replace(sample, meaningless=reason)


def _begin(sample: Sample, presets: Mapping[str, Steps]) -> tuple[str, Sample, Sample]:
    """Run the first step, which decides. Return the preset, the head, and that step's result."""
    *hopeful, last = presets
    for preset in hopeful:
        try:
            begun = run_steps(sample, list(presets[preset].values())[:1])
            break
        except NoAnatomyError as error:
            sample = _fall_back(sample, error, last)
    else:
        preset, begun = last, run_steps(sample, list(presets[last].values())[:1])
    return preset, sample, begun


def run_first_that_fits(
    load: Callable[[], Sample], presets: Mapping[str, Steps], keep_heads: bool = True
) -> tuple[Sample, str, Result]:
    """Return the images as they came, near their brain, the preset that fits, and its result.

    The sample is loaded here, so that the rest of its field of view is soon freed. Only
    pictures need the images, so without `keep_heads` there are none.
    """
    preset, source, sample = _begin(load(), presets)
    source = source.around(sample) if keep_heads else replace(source, scans=())
    for step in list(presets[preset].values())[1:]:
        sample = run_steps(sample, [step])
    return source, preset, Result.of(sample)


def run_visits(
    loaders: Sequence[Callable[[], Sample]], presets: Mapping[str, Steps]
) -> Iterator[tuple[str, Result, Joined | None]]:
    """Yield each visit's preset and result. Without anatomy they are segmented apart."""
    if "anatomical" in presets:
        visits = segment_jointly((load() for load in loaders), presets["anatomical"])
        try:
            joined = next(visits, None)
        except NoAnatomyError as error:
            if len(presets) == 1 or not error.expected:
                raise
        else:
            while joined is not None:
                yield "anatomical", Result.of(joined.sample), joined
                joined = next(visits, None)
            return
    *_, last = presets
    for load in loaders:
        sample = load()
        sample = sample.warn(
            f'{sample.first.name} was segmented apart from the other visits, as "{last}" has no '
            'anatomy for them to share. For whole brains in files, use the preset "anatomical".'
        )
        yield last, Result.of(run_steps(sample, presets[last].values())), None
