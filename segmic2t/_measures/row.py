"""A scan's values of one measure, with the reason for each missing one."""

from collections.abc import Iterable, Mapping
from typing import Any, Self

from .._messages import Message

STRUCTURE_CUT = Message("structure_cut")
STRUCTURE_LESIONED = Message("structure_lesioned")


class NotMeasuredError(ValueError):
    """A scan is not of the kind that a measure needs. Its one argument is the reason."""

    @property
    def reason(self) -> Message:
        return Message.of(self.args[0])


def _sentences(messages: Mapping[str, Message]) -> dict[str, str]:
    return {column: str(message) for column, message in messages.items()}


def _messages(sentences: Mapping[str, str]) -> dict[str, Message]:
    return {column: Message.of(sentence) for column, sentence in sentences.items()}


class Row(dict[str, float | None]):
    """A scan's values by column, with None for what is not measured.

    Attributes
    ----------
    reasons : dict
        Why each of those columns has no value.
    doubts : dict
        Why a column's value should be checked.
    """

    def __init__(self, values: Mapping[str, float | None] | Iterable[Any] = ()) -> None:
        super().__init__(values)
        # The package reads these three. Users get their sentences, from the properties below.
        self.missing: dict[str, Message] = {}
        self.caveats: dict[str, Message] = {}
        self.messages: list[Message] = []
        self.entries: list[dict[str, Any]] = []  # The lines of the measure's listing.
        # Between visits: the values within the region that all of them cover, why a column
        # cannot be compared, and what to keep in mind about its change.
        self.common: dict[str, float] = {}
        self.incomparable: dict[str, Message] = {}
        self.change_notes: dict[str, Message] = {}

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Release 0.4.0 pickled sentences, which the properties' setters convert.
        vars(self).update(vars(Row()))
        for name, value in state.items():
            setattr(self, name, value)

    @property
    def reasons(self) -> dict[str, str]:
        return _sentences(self.missing)

    @reasons.setter
    def reasons(self, sentences: Mapping[str, str]) -> None:
        self.missing = _messages(sentences)

    @property
    def doubts(self) -> dict[str, str]:
        return _sentences(self.caveats)

    @doubts.setter
    def doubts(self, sentences: Mapping[str, str]) -> None:
        self.caveats = _messages(sentences)

    @property
    def warnings(self) -> list[str]:
        return [str(message) for message in self.messages]

    @warnings.setter
    def warnings(self, sentences: Iterable[str]) -> None:
        self.messages = [Message.of(sentence) for sentence in sentences]

    def without(self, columns: Iterable[str], reason: Message | str) -> Self:
        """Leave these columns empty. One that already has a reason keeps it."""
        message = Message.of(reason)
        for column in columns:
            self[column] = None
            self.missing.setdefault(column, message)
        return self

    def marked(self, cut: Iterable[str], lesioned: Iterable[str]) -> Self:
        """Empty the cut columns, which would look too small, and flag those with lesions."""
        self.caveats |= dict.fromkeys(lesioned, STRUCTURE_LESIONED)
        return self.without(cut, STRUCTURE_CUT)
