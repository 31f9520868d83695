"""A scan's person and visit. No other module reads those from a scan's name."""

import re
import unicodedata
from typing import NamedTuple

# Parts of a name that describe the image, and parts that describe the visit.
_IMAGE = re.compile(
    r"(acq|ce|rec|run|echo|part|inv|task|desc|space|series)-.+|t[12]w?|pdw?|flair|unit1|mp2?rage"
    r"|spgr|anat|struct(ural)?|mri|brain|head|raw|orig|defaced|preproc|3d|iso|ax(ial)?|sag|cor|tra|[\d.]+mm",
    re.IGNORECASE,
)
_VISIT = re.compile(
    r"ses-.+|(v|visit|ses|session|tp|timepoint|wave|scan|mr|fu|followup)-?\d+"
    r"|baseline|follow-?up|pre|post|(re)?test|(19|20)\d\d(-?\d\d-?\d\d)?",
    re.IGNORECASE,
)


class Identity(NamedTuple):
    """A scan's person and visit."""

    participant: str
    session: str | None
    explicit: bool  # A table or the BIDS entity sub- states it.


def normalised(text: str) -> str:
    """Return text as it is compared. macOS stores accents decomposed, and keyboards do not."""
    return unicodedata.normalize("NFC", text)


def identity_of(name: str, participant: str | None = None, session: str | None = None) -> Identity:
    """Return the stated identity, or else that in the scan's name.

    The person is the name without its last parts, if those describe the visit or the image. So
    `anna_T1w` is Anna's and `anna_maria` is not, and `north_sub-01` is not `south_sub-01`.
    """
    if participant:
        return Identity(participant, session, True)
    parts = normalised(name).split("_")
    if subject := next((n for n, part in enumerate(parts, 1) if part.startswith("sub-")), None):
        person = "_".join(part for part in parts[:subject] if not _VISIT.fullmatch(part))
        named = (part for part in parts if part.startswith("ses-"))
        return Identity(person, session or next(named, None), True)
    end = len(parts)
    while end > 1 and (_IMAGE.fullmatch(parts[end - 1]) or _VISIT.fullmatch(parts[end - 1])):
        end -= 1
    visit = "_".join(filter(_VISIT.fullmatch, parts[end:]))
    return Identity("_".join(parts[:end]), session or visit or None, False)


def bare_label(label: str) -> str:
    """Return a label without what typing or a spreadsheet may change: sub-01 becomes 1."""
    return re.sub(
        r"^(.*_(?=sub-))?((sub|ses)([-_ ]|(?=\d)))?0*(?=.)|(?<=\d)[.,]0+$", "", label.casefold()
    )
