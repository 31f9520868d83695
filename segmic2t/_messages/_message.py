"""`Message`, and how it is rendered and stored."""

import pkgutil
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from importlib import import_module
from math import isfinite
from numbers import Integral, Real
from os import PathLike, fspath
from pathlib import Path
from typing import Any

Sentence = str | Callable[..., str]
_TEXT = "text"


def in_words(items: Iterable[object], conjunction: str = "and") -> str:
    """Join items as in "a, b and c"."""
    *most, last = [str(item) for item in items] or [""]
    return f"{', '.join(most)} {conjunction} {last}" if most else last


def first_few(items: Sequence[object], most: int = 5) -> str:
    """Join the first items, as in "a, b and 7 more"."""
    rest = f" and {len(items) - most} more" if len(items) > most else ""
    return ", ".join(map(str, items[:most])) + rest


@cache
def sentences() -> dict[str, Sentence]:
    """Return the sentences of all catalogues, by code."""
    merged: dict[str, Sentence] = {_TEXT: "{text}"}
    for module in pkgutil.iter_modules([str(Path(__file__).parent)]):
        if not module.name.startswith("_"):
            catalogue = import_module(f"{__package__}.{module.name}").SENTENCES
            if repeated := sorted(merged.keys() & catalogue.keys()):
                raise ValueError(f"The catalogue {module.name} repeats the codes {repeated}.")
            merged |= catalogue
    return merged


def _frozen(value: Any) -> Any:
    """Return a parameter as a hashable value that JSON can hold."""
    if value is None or isinstance(value, Message | bool):
        return value
    if isinstance(value, str | PathLike):
        return str(fspath(value))
    if isinstance(value, Integral):
        return int(value)
    if isinstance(value, Real):
        return float(value) if isfinite(value) else None
    if hasattr(value, "tolist"):  # NumPy's arrays and booleans.
        return _frozen(value.tolist())
    if isinstance(value, list | tuple):
        return tuple(map(_frozen, value))
    raise TypeError(f"A parameter must be text, a number, a Message or a list; got {value!r}.")


def _to_json(value: Any) -> Any:
    if isinstance(value, tuple):
        return list(map(_to_json, value))
    return value.to_json() if isinstance(value, Message) else value


def _from_json(value: Any) -> Any:
    if isinstance(value, list):
        return list(map(_from_json, value))
    return Message.from_json(value) if isinstance(value, Mapping) else value


@dataclass(frozen=True, init=False, repr=False)
class Message:
    """A warning or a reason. Logic compares its `code`, and `str` gives its sentence.

    The parameters are given as for `dict`. Each is text, a path, a number, None, another
    message, or a list of those. A template shows a list as "a, b and c".

    Examples
    --------
    >>> message = Message("text", text="The scan is blurred.")
    >>> str(Message.from_json(message.to_json()))
    'The scan is blurred.'
    """

    code: str
    _items: tuple[tuple[str, Any], ...]

    def __init__(
        self, code: str, parameters: Mapping[str, Any] | None = None, /, **named: Any
    ) -> None:
        given = {**(parameters or {}), **named}
        object.__setattr__(self, "code", code)
        object.__setattr__(self, "_items", tuple((k, _frozen(given[k])) for k in sorted(given)))

    @property
    def parameters(self) -> dict[str, Any]:
        """A copy of the parameters, with lists as tuples."""
        return dict(self._items)

    @classmethod
    def of(cls, message: "Message | str | Exception") -> "Message":
        """Return a message as it is, and anything else as plain text, with the code "text"."""
        return message if isinstance(message, Message) else cls(_TEXT, text=str(message))

    def to_json(self) -> dict[str, Any]:
        """Return the code and any parameters as plain data."""
        parameters = {name: _to_json(value) for name, value in self._items}
        return {"code": self.code} | ({"parameters": parameters} if parameters else {})

    @classmethod
    def from_json(cls, stored: Any) -> "Message":
        """Undo `to_json`. A string, as earlier releases stored, becomes plain text."""
        match stored:
            case str():
                return cls.of(stored)
            case {"code": str(code)} if isinstance(given := stored.get("parameters", {}), Mapping):
                return cls(code, {name: _from_json(value) for name, value in given.items()})
        raise ValueError(f"A stored message must be text or have a code; got {stored!r}.")

    def __str__(self) -> str:
        shown = {k: in_words(v) if isinstance(v, tuple) else v for k, v in self._items}
        catalogue = sentences()
        # Another release may have stored a code or parameters that this one does not know.
        with suppress(LookupError, TypeError, ValueError):
            sentence = catalogue[self.code]
            return sentence(**self.parameters) if callable(sentence) else sentence.format(**shown)
        details = ", ".join(f"{name}: {value}" for name, value in shown.items())
        return self.code.replace("_", " ") + (f" ({details})" if details else "")

    def __repr__(self) -> str:
        return f"Message({self.code!r}, {self.parameters!r})"


def emit_warnings(messages: Iterable[Message | str], stacklevel: int = 1) -> None:
    """Issue messages as Python warnings. `stacklevel` counts from the caller."""
    for message in map(Message.of, messages):
        category: type[Warning] = UserWarning
        if message.code == "not_converged":
            from sklearn.exceptions import ConvergenceWarning  # Slow to import, and rarely needed.

            category = ConvergenceWarning
        warnings.warn(str(message), category, stacklevel=stacklevel + 1)
