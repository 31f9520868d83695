"""Decide which scans are one person's visits, and put them in order."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from itertools import combinations

from .._io.formats import MAX_VISITS
from .job import Job
from .record import Joint, Record

OrderValues = dict[str, float]  # Numbers that order visits, by the visits' names.
#: What may give the order of visits, from the most trusted. The first four are times, in years.
ORDER_SOURCES = {
    "date": "their dates in the table of scans",
    "dicom": "their DICOM dates",
    "acq_time": "their acq_time",
    "age": "their age",
    "rows": "the rows of sessions.tsv",
    "given": "their places in the command",
    "name": "the numbers in their names",
    "table": "the rows of the table of scans",
}
_TIME_SOURCES = list(ORDER_SOURCES)[:4]
_REMEDY = (
    "In a table of scans, give each visit a date. In BIDS, give each session an acq_time, or a row "
    "of sub-*_sessions.tsv from the earliest. Otherwise, name each visit in the command, from the "
    "earliest."
)
_REDO = "They were segmented without that order, so run --longitudinal again to follow the lesions."
# Over a shorter interval, a yearly rate would mostly be magnified noise.
_MIN_YEARS_FOR_A_RATE = 30 / 365.25
_LONGEST_YEARS = 80
# The words after and before a number that counts visits or time.
_UNITS = "(d|days?|w|wk|weeks?|m|mo|months?|y|yr|years?)?"
_BEFORE = f"{_UNITS}|s|ses|session|v|visit|t|tp|time|timepoint|wave|fu|followup|scan|mri?"
# These words are too vague to order visits by, but enough to question an alphabetical order.
_WORDS = ("pre preop before baseline bl test first", "post postop after followup fu retest second")


@dataclass(frozen=True)
class PersonVisits:
    """The records of visits that were segmented together, by name and from the earliest."""

    visits: Mapping[str, Record]
    order: str | None  # A key of `ORDER_SOURCES`. Without an order, no change is given.
    years: Mapping[str, float]  # Since the first visit, where known.
    # The order has been corrected since, so the stored new lesions and pictures do not hold.
    reordered: bool = False

    @property
    def sentence(self) -> str:
        """Where the order came from."""
        if self.order is None:
            return f"The order of these visits is not known, so no change is given. {_REMEDY}"
        ordered = f"The visits are ordered by {ORDER_SOURCES[self.order]}."
        return f"{ordered} {_REDO}" if self.reordered else ordered

    def per_year(self, name: str, change: float | None) -> float | None:
        """Return a visit's change since the first as a rate, if enough time lies between."""
        years = self.years.get(name, 0)
        return change / years if change is not None and years >= _MIN_YEARS_FOR_A_RATE else None


def years_of(moment: datetime) -> float:
    """Return a moment as a number of years."""
    return (moment - datetime.min) / timedelta(days=365.25)


def _numbers_in(names: Sequence[str]) -> list[float] | None:
    """Return the one number in which names differ, if it clearly counts time."""
    dashless = (re.sub(r"(\d{4})[-_.](\d\d)[-_.](\d\d)", r"\1\2\3", name) for name in names)
    split = [re.split(r"(\d+)", name.lower()) for name in dashless]
    if len(set(map(len, split))) > 1:
        return None
    places = [n for n, parts in enumerate(zip(*split, strict=True)) if len(set(parts)) > 1]
    if len(places) != 1 or places[0] % 2 == 0:  # The split puts the numbers at odd places.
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


def _rank_by_keywords(job: Job) -> float | None:
    """Return 0 for a name that sounds like a first visit's, and 1 for a later one's."""
    words = re.split("[^a-z]+", job.timing.label.lower())
    ranks = {rank for rank, some in enumerate(_WORDS) if set(words) & set(some.split())}
    return ranks.pop() if len(ranks) == 1 else None


def _disagree(one: OrderValues, other: OrderValues) -> bool:
    """Say whether two sources put any two visits in opposite orders."""
    pairs = combinations(one.keys() & other.keys(), 2)
    return any((one[a] - one[b]) * (other[a] - other[b]) < 0 for a, b in pairs)


def _without_ties(values: OrderValues) -> OrderValues:
    counts = Counter(values.values())
    return {name: value for name, value in values.items() if counts[value] == 1}


def _values_by_source(visits: Sequence[Job]) -> dict[str, OrderValues]:
    """Return, for each of `ORDER_SOURCES`, the values that it gives the visits by their names."""
    values: dict[str, OrderValues] = {source: {} for source in ORDER_SOURCES}
    for job in visits:
        for source, value in job.timing.values.items():
            values[source][job.name] = value
    if numbers := _numbers_in([job.timing.label for job in visits]):
        values["name"] = dict(zip((job.name for job in visits), numbers, strict=True))
    return values


def _years_since_first(names: Sequence[str], values: Mapping[str, OrderValues]) -> dict[str, float]:
    """Return each visit's years, by the source that has the first visit and most of the others."""
    untied = (_without_ties(values[source]) for source in _TIME_SOURCES)
    times = max(untied, key=lambda times: (names[0] in times, len(times)))
    timed = [name for name in names if name in times and names[0] in times]
    return {name: round(times[name] - times[names[0]], 6) for name in timed}


def _order_caveat(
    visits: Sequence[Job], values: Mapping[str, OrderValues], order: str, against: str | None
) -> str | None:
    """Return the end of a warning if an order may be wrong. The source `against` contradicts it."""
    is_timed = order in _TIME_SOURCES
    words = {job.name: rank for job in visits if (rank := _rank_by_keywords(job)) is not None}
    # Tables are often sorted by name, and the shell puts visit10 before visit2.
    if against and (not is_timed or against == "given"):
        return f", against {ORDER_SOURCES[against]}."
    if _disagree(values[order], words):
        return ", against their names' words."
    if not is_timed and any(values[source] for source in _TIME_SOURCES if source != "dicom"):
        return ", as their times do not tell."
    if order == "table" and not values["name"] and len(_without_ties(words)) < len(visits):
        return ". To be sure of their order, give it a column date."
    return None


def _order(visits: Sequence[Job], warnings: list[str]) -> Joint:
    """Order visits by the best source that tells them all apart."""
    names, values = [job.name for job in visits], _values_by_source(visits)
    errors = dict.fromkeys(error for job in visits for error in job.timing.unreadable)
    warnings += errors
    # A time that cannot be read may well contradict the rows or the names.
    usable = _TIME_SOURCES if errors else ORDER_SOURCES
    order = next((one for one in usable if len(_without_ties(values[one])) == len(names)), None)
    if order not in _TIME_SOURCES:
        warnings += dict.fromkeys(blank for job in visits for blank in job.timing.blank)
    unknown = f"The order of {', '.join(names)} is not known, so no change is given."
    if order is None:
        warnings.append(f"{unknown} {_REMEDY}")
        return Joint(names, None, {})
    against = next((one for one in ORDER_SOURCES if _disagree(values[order], values[one])), None)
    if against in _TIME_SOURCES:
        sources = f"{ORDER_SOURCES[against]} and by {ORDER_SOURCES[order]}"
        warnings.append(f"{unknown} The orders by {sources} disagree. Correct one.")
        return Joint(names, None, {})
    names.sort(key=values[order].__getitem__)
    if caveat := _order_caveat(visits, values, order, against):
        warnings.append(f"{', '.join(names)} are ordered by {ORDER_SOURCES[order]}{caveat}")
    years = _years_since_first(names, values)
    if (span := max(years.values(), default=0)) > _LONGEST_YEARS:
        warnings.append(f"{', '.join(names)} lie {span:.0f} years apart. Check their times.")
    return Joint(names, order, years)


def _one_per_session(jobs: Sequence[Job]) -> list[Job]:
    """Take from each session the best scan of the protocol that most sessions have."""
    sessions = Counter(protocol for protocol, _ in {(job.protocol, job.session) for job in jobs})
    chosen: dict[str, Job] = {}
    for job in sorted(jobs, key=lambda job: (-sessions[job.protocol], job.rank)):
        chosen.setdefault(job.session, job)
    return [job for job in jobs if chosen[job.session] is job]


def group_visits(jobs: Sequence[Job]) -> tuple[list[tuple[Job, ...]], list[str]]:
    """Group the jobs that are segmented together, from the earliest visit. Return warnings too."""
    people, groups = defaultdict(list), list[tuple[Job, ...]]()
    warnings, single = list[str](), list[str]()
    for job in jobs:
        people[job.person, job.suffix].append(job)
    for scans in people.values():
        visits = {job.name: job for job in _one_per_session(scans)}
        alone = [job for job in scans if job.name not in visits or len(visits) == 1]
        groups += [(job,) for job in alone]
        if len(visits) == 1:
            single += list(visits)
        elif len(visits) > MAX_VISITS:
            error = f"is one of {len(visits)} visits, and at most {MAX_VISITS} go together."
            for job in visits.values():
                groups.append((replace(job, error=f"{job.image} {error} Pass fewer."),))
        else:
            joint = _order(list(visits.values()), warnings)
            groups.append(tuple(replace(visits[name], joint=joint) for name in joint.visits))
            if names := ", ".join(job.name for job in alone):
                warnings.append(f"A session is one visit, so these are segmented alone: {names}.")
    if single:
        warnings.append(
            "These are segmented alone and get no change over time, as this run has only one visit "
            f"of their person: {', '.join(single)}."
        )
    return groups, warnings


def visits_by_person(
    done: Mapping[str, Record], expected: Iterable[Job] = ()
) -> tuple[list[PersonVisits], list[str]]:
    """Return who was followed over time, and warnings, which may quote a date.

    The current times of the `expected` scans take precedence over the stored ones.
    """
    current = {job.name: job for job in expected}
    runs = defaultdict[object, dict[str, Record]](dict)
    for name, record in done.items():
        # A visit whose label was corrected no longer goes with its former person's.
        if record.joint and name in record.joint.visits:
            runs[record.participant_id, record.joint.key, *record.joint.visits][name] = record
    people, warnings = [], list[str]()
    for records in runs.values():
        stored = next(iter(records.values())).joint
        assert stored is not None
        present = [name for name in stored.visits if name in records]
        if lost := [name for name in stored.visits if name not in records]:
            warnings.append(
                f"{', '.join(present)} went together with {', '.join(lost)}, whose result has "
                "changed or gone, and so has its change. Run them all again with --longitudinal."
            )
        if len(present) < 2 or stored.visits[0] in lost:
            continue
        now = replace(stored, visits=present)
        if current.keys() >= set(present):
            now = _order(_one_per_session([current[name] for name in present]), warnings)
        reordered = bool(now.order) and (now.visits != present or not stored.order)
        if reordered:
            warnings.append(f"{', '.join(now.visits)}: {_REDO}")
        visits = {name: records[name] for name in now.visits}
        people.append(PersonVisits(visits, now.order, now.years, reordered))
    return people, warnings
