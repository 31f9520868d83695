"""Read and recognise dates, however people and programs spell them. Texts are in lower case."""

import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, datetime, timedelta

# How the months' names begin in English, German, French, Spanish, Italian, Dutch and Portuguese.
_MONTHS = (
    *("jan|ene|gen|jän", "f[eé][bv]", "m[aä]r|mr|maa", "a[pvb]r", "ma[yig]|mei", "jun|juin|giu"),
    *("jul|juil|lug", "aug|ago|ao", "se[pt]", "o[ckut]t", "nov", "d[eéi][cz]"),
)
_CLOCK = re.compile(
    r"[t ,]+(\d\d?):(\d\d)(?::(\d\d)(?:[.,]\d+)?)? ?([ap]m)?"
    r" ?(?:z|utc|gmt)? ?([+-]\d\d:?(?:\d\d)?)?$"
)
_ORDERS = ("ymd", "dmy", "mdy")
_MONTH = rf"(?<![^\W\d])(?:{'|'.join(_MONTHS)})[^\W\d]{{0,8}}\.?"
_DAY, _GAP = r"\d\d?(?:st|nd|rd|th|er|\.)?", r"(?:[-/., ]*| de | of )"
_WRITTEN_DATE = re.compile(
    rf"(?<![\d.])(?:(?:\d{{4}}|\d\d?)([-/._ ]) ?\d\d?\1 ?\d{{1,4}}"
    rf"|(?:{_DAY}|\d{{4}}){_GAP}{_MONTH}{_GAP}\d{{1,4}}"
    rf"|{_MONTH}{_GAP}{_DAY}[-/, ]+\d{{2,4}}|\d{{4}}年\d\d?月\d\d?|\d{{8}}t\d{{4,6}})(?!\d)"
)
# A month of a year, and a day with a month's name or sign in any language.
_LOOSE_DATE = re.compile(
    rf"^(19|20)\d\d[-/](0[1-9]|1[0-2])$|^(?:{'|'.join(_MONTHS)})[a-z]?[- ](19|20)?\d\d$"
    r"|\b[0-3]?\d\.? [^\W\d]{3,12}\.? (19|20)\d\d\b|(19|20)\d\d ?[^\W\d] ?\d\d? ?[^\W\d] ?\d"
)
_DATE_HEADER = re.compile(
    r"\b(date|dob|dod|dos|born|bday|acq time|scanned|seen|visit|scan day|epoch|timestamp)\b"
    r"|birth|date\b|datum|geb|naiss|nacim|fecha"
)


def read_dates(text: str) -> dict[str, datetime]:
    """Return a text's moment by each order of year, month and day in which it is a date."""
    with suppress(ValueError, OverflowError):
        moment = datetime.fromisoformat(text.upper())
        moment = moment.astimezone(UTC).replace(tzinfo=None) if moment.tzinfo else moment
        return dict.fromkeys(_ORDERS, moment)
    if re.fullmatch(r"[1-6]\d{4}([.,]\d+)?", text):  # A spreadsheet's count of days.
        days = timedelta(seconds=round(86400 * float(text.replace(",", "."))))
        return dict.fromkeys(_ORDERS, datetime(1899, 12, 30) + days)
    clock = ""
    if found := _CLOCK.search(text):
        hour, minute, second, half, zone = found.groups("")
        hours = int(hour) % 12 + 12 * (half == "pm") if half else int(hour)
        text, clock = text[: found.start()], f"T{hours:02}:{minute}:{second:0>2}{zone}"
    # Weekdays and words such as "de" or "th" say nothing.
    words = re.findall(r"[^\W\d_]+", text)
    named = [n for word in words for n, start in enumerate(_MONTHS, 1) if re.match(start, word)]
    parts, moments = re.findall(r"\d+", text), {}
    if len(parts) != (2 if named else 3) or len(set(named)) > 1:
        return {}
    for order in _ORDERS:
        given = dict(zip(order.replace("m", "") if named else order, parts, strict=True))
        year, month, day = given["y"], given.get("m") or named[0], given["d"]
        # A short year comes first only between hyphens, and never before a month's name.
        if len(year) == 2 and (order != "ymd" or ("-" in text and not named)):
            year = ("20" if year < "69" else "19") + year
        with suppress(ValueError):
            iso = f"{year}-{month:0>2}-{day:0>2}{clock}"
            moments[order] = read_dates(datetime.fromisoformat(iso).isoformat())[order]
    if "." in text and "dmy" in moments:  # No country writes the month first with dots.
        return {"dmy": moments["dmy"]}
    # A month's name or a year at the front shows nothing of how the other cells are written.
    if moments and (named or len(parts[0]) == 4):
        return dict.fromkeys(_ORDERS, next(iter(moments.values())))
    return moments


def _is_compact_date(text: str) -> bool:
    """Recognise 19510304, 04031951, and those with a time or without their leading zero."""
    if not (found := re.fullmatch(r"(\d{7,8})(\d{4}|\d{6})?(\.0+)?", text)):
        return False
    digits = found[1].zfill(8)
    spellings = (digits[:4], digits[4:6], digits[6:]), (digits[4:], digits[2:4], digits[:2])
    return any(
        1890 <= int(year) < 2100 and 0 < min(int(a), int(b)) <= 12 and max(int(a), int(b)) <= 31
        for year, a, b in spellings
    )


def are_dates(header: str, cells: Sequence[str]) -> bool:
    """Say whether the cells of a column are dates, or whether any has one within its text."""
    if any(read_dates(found[0]) for cell in cells for found in _WRITTEN_DATE.finditer(cell)):
        return True
    compact = (
        digits
        for cell in cells
        for digits in re.findall(r"(?<![\d.,])\d{8}(?![\d.,])", cell)
        if not cell.isdigit()
    )
    if any(map(_is_compact_date, compact)) or any(map(_LOOSE_DATE.search, cells)):
        return True
    if not _DATE_HEADER.search(" ".join(re.findall(r"[A-Z]?[a-z]+|[A-Z]+", header)).lower()):
        return sum(map(_is_compact_date, cells)) > len(cells) / 2
    # Under such a header, a count of days or a short date is one too. A weight or a year is not.
    return any(
        re.search(rf"(?<![\d.,])\d{{5}}|\d[-/]\d\d|\d\d[-/]\d|{_MONTH}{_GAP}\d", cell)
        for cell in cells
    )
