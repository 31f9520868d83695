"""The one place that decides which scans are one person's visits, and in which order.

It goes by what the planning found out about each scan, and says so where that is not enough.
"""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from itertools import combinations

from .._io.formats import MAX_VISITS
from .job import Job, Task, Timeline
from .record import Record

#: What may tell the order of visits, from the most trusted. Only the first three are times.
CLOCKS = {
    "dicom": "their DICOM dates",
    "acq_time": "their acq_time",
    "age": "their age",
    "rows": "the rows of sessions.tsv",
    "given": "their places in the command",
    "name": "the numbers in their names",
}
_TIMES = list(CLOCKS)[:3]
_REMEDY = (
    "In BIDS, give each session an acq_time, or a row of sub-*_sessions.tsv from the earliest. "
    "Otherwise, name each visit in the command, from the earliest."
)
_REDO = "They were segmented without that order, so run --longitudinal again to follow the lesions."
# Scaled to a year, a rescan's noise would read as a dramatic change.
_LEAST_YEARS_FOR_A_RATE = 30 / 365.25
# The words before and after a number that counts visits or time.
_UNITS = "(d|days?|w|wk|weeks?|m|mo|months?|y|yr|years?)?"
# Too unsure to order visits by, but enough to doubt an order that may be the alphabet's.
_WORDS = ("pre preop before baseline bl test first", "post postop after followup fu retest second")
_LONGEST_YEARS = 80
_BEFORE = f"{_UNITS}|s|ses|session|v|visit|t|tp|time|timepoint|wave|fu|followup|scan|mri?"


@dataclass(frozen=True)
class Person:
    """The records of visits that were segmented together, by name and from the earliest."""

    visits: Mapping[str, Record]
    order: str | None  # One of the `CLOCKS`. Without one, there is no change to give.
    years: Mapping[str, float]  # Since the first visit, where that is known.
    notes: tuple[str, ...] = ()  # To print, and never to store: they may quote a date.
    # The order has been corrected since, so the stored new lesions and pictures do not hold.
    reordered: bool = False

    @property
    def sentence(self) -> str:
        """Where the order came from."""
        if self.order is None:
            return f"The order of these visits is not known, so no change is given. {_REMEDY}"
        return f"The visits are ordered by {CLOCKS[self.order]}." + f" {_REDO}" * self.reordered

    def per_year(self, name: str, change: float | None) -> float | None:
        """Return a visit's change since the first as a rate, if enough time lies between."""
        years = self.years.get(name, 0)
        return change / years if change is not None and years >= _LEAST_YEARS_FOR_A_RATE else None


def years_of(moment: datetime) -> float:
    """Return a moment as a clock's reading."""
    return (moment - datetime.min) / timedelta(days=365.25)


def _numbers_in(names: Sequence[str]) -> list[float] | None:
    """Return the one number in which names differ, if it plainly counts time."""
    dashless = (re.sub(r"(\d{4})[-_.](\d\d)[-_.](\d\d)", r"\1\2\3", name) for name in names)
    split = [re.split(r"(\d+)", name.lower()) for name in dashless]
    if len(set(map(len, split))) > 1:
        return None
    places = [n for n, parts in enumerate(zip(*split, strict=True)) if len(set(parts)) > 1]
    if len(places) != 1 or places[0] % 2 == 0:
        return None
    before, _, after = split[0][places[0] - 1 : places[0] + 2]
    before, after = re.split("[^a-z]", before)[-1], re.split("[^a-z]", after)[0]
    # Longer numbers may be dates that begin with the day.
    count = r"\d{1,4}" if before else r"\d{1,3}"
    counting = rf"{count}|(19|20)\d\d((0\d|1[0-2])[0-3]\d\d*)?"
    numbers = [parts[places[0]] for parts in split]
    plain = all(
        re.fullmatch(f"({_BEFORE})({counting}){_UNITS}", before + n + after) for n in numbers
    )
    return list(map(float, numbers)) if plain else None


def _by_words(job: Job) -> float | None:
    """Return 0 for a name that sounds like a first visit's, and 1 for a later one's."""
    words = re.split("[^a-z]+", job.origin.label.lower())
    ranks = {rank for rank, some in enumerate(_WORDS) if set(words) & set(some.split())}
    return ranks.pop() if len(ranks) == 1 else None


def _against(one: Mapping[str, float], other: Mapping[str, float]) -> bool:
    """Say whether two clocks put any two visits in opposite orders."""
    pairs = combinations(one.keys() & other.keys(), 2)
    return any((one[a] - one[b]) * (other[a] - other[b]) < 0 for a, b in pairs)


def _untied(clock: Mapping[str, float]) -> dict[str, float]:
    counts = Counter(clock.values())
    return {name: value for name, value in clock.items() if counts[value] == 1}


def _order(visits: Sequence[Job]) -> tuple[Timeline, list[str]]:
    """Order visits by the best clock that tells them all apart. Return warnings too."""
    names = [job.name for job in visits]
    clocks = {
        clock: {job.name: job.origin.clocks[clock] for job in visits if clock in job.origin.clocks}
        for clock in CLOCKS
    }
    if numbers := _numbers_in([job.origin.label for job in visits]):
        clocks["name"] = dict(zip(names, numbers, strict=True))
    notes = list(dict.fromkeys(fault for job in visits for fault in job.origin.faults))
    # A time that cannot be read may well speak against the rows or the names.
    usable = _TIMES if notes else CLOCKS
    order = next((clock for clock in usable if len(_untied(clocks[clock])) == len(names)), None)
    if order not in _TIMES:
        notes += dict.fromkeys(gap for job in visits for gap in job.origin.gaps)
    unknown = f"The order of {', '.join(names)} is not known, so no change is given."
    if order is None:
        return Timeline(names, None, {}), [*notes, f"{unknown} {_REMEDY}"]
    against = [other for other in CLOCKS if _against(clocks[order], clocks[other])]
    if against and against[0] in _TIMES:
        cause = f"{CLOCKS[against[0]].capitalize()} and {CLOCKS[order]} disagree. Correct one."
        return Timeline(names, None, {}), [*notes, f"{unknown} {cause}"]
    names.sort(key=clocks[order].__getitem__)
    # Tables are often sorted by name, and the shell puts visit10 before visit2.
    if against and (order not in _TIMES or against[0] == "given"):
        notes.append(f"{', '.join(names)} go by {CLOCKS[order]}, against {CLOCKS[against[0]]}.")
    words = {job.name: rank for job in visits if (rank := _by_words(job)) is not None}
    if order not in _TIMES and not against:
        if _against(clocks[order], words):
            notes.append(f"{', '.join(names)} go by {CLOCKS[order]}, against their names' words.")
        elif clocks["acq_time"] or clocks["age"]:
            notes.append(f"{', '.join(names)} go by {CLOCKS[order]}, as their times do not tell.")
    times = max((_untied(clocks[clock]) for clock in _TIMES), key=lambda t: (names[0] in t, len(t)))
    timed = [name for name in names if name in times and names[0] in times]
    years = {name: round(times[name] - times[names[0]], 6) for name in timed}
    if (span := max(years.values(), default=0)) > _LONGEST_YEARS:
        notes.append(f"{', '.join(names)} lie {span:.0f} years apart. Check their times.")
    return Timeline(names, order, years), notes


def _one_a_session(jobs: Sequence[Job]) -> list[Job]:
    """Take of each session the best scan of the protocol that most sessions have."""
    pairs = {(job.origin.protocol, job.origin.session) for job in jobs}
    sessions = Counter(protocol for protocol, _ in pairs)
    chosen: dict[str, Job] = {}
    for job in sorted(jobs, key=lambda j: (-sessions[j.origin.protocol], j.origin.penalty)):
        chosen.setdefault(job.origin.session, job)
    return [job for job in jobs if chosen[job.origin.session] is job]


def group_visits(jobs: Sequence[Job]) -> tuple[list[Task], list[str]]:
    """Put each person's visits together, from the earliest. Return the tasks, and warnings."""
    people, notes = defaultdict[str, list[Job]](list), list[str]()
    tasks: list[Task] = [(job,) for job in jobs if job.fault]
    for job in jobs:
        people[job.origin.person] += [] if job.fault else [job]
    for scans in people.values():
        visits = {job.name: job for job in _one_a_session(scans)}
        alone = [job for job in scans if job.name not in visits or len(visits) == 1]
        tasks += [(job,) for job in alone]
        if len(visits) > MAX_VISITS:
            fault = f"is one of {len(visits)} visits, and at most {MAX_VISITS} go together."
            tasks += [
                (replace(j, fault=f"{j.image} {fault} Pass fewer."),) for j in visits.values()
            ]
        elif len(visits) > 1:
            timeline, warnings = _order(list(visits.values()))
            tasks.append(tuple(replace(visits[one], timeline=timeline) for one in timeline.visits))
            notes += warnings
            if names := ", ".join(job.name for job in alone):
                notes.append(f"A session is one visit, so these are segmented alone: {names}.")
    return tasks, notes


def people_of(done: Mapping[str, Record], jobs: Iterable[Job] = ()) -> Iterator[Person]:
    """Yield who was followed over time. What `jobs` tell today goes before what was stored."""
    today = {job.name: job for job in jobs}
    for name, record in done.items():
        if (joint := record["joint"]) and joint["visits"][0] == name:
            # Release 0.3.0 stored the order alone.
            stored = Timeline(joint["visits"], joint.get("order", "given"), joint.get("years", {}))
            now, notes = stored, list[str]()
            if today.keys() >= set(stored.visits):
                now, notes = _order(_one_a_session([today[one] for one in stored.visits]))
            reordered = bool(now.order) and (now.visits != stored.visits or not stored.order)
            notes += [f"{', '.join(now.visits)}: {_REDO}"] * reordered
            visits = {one: done[one] for one in now.visits}
            yield Person(visits, now.order, now.years, tuple(notes), reordered)
