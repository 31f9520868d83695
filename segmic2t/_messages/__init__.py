"""Warnings and reasons as codes with parameters, which become sentences only when shown.

Every module of this package whose name has no leading underscore is a catalogue. It defines
``SENTENCES``, a dict from each of its codes to either a `str.format` template or a function
that takes the parameters by name. Codes and parameter names are stored in records, so they
never change once released. The sentences may be reworded freely.
"""

from ._message import Message, Sentence, emit_warnings, first_few, in_words

__all__ = ["Message", "Sentence", "emit_warnings", "first_few", "in_words"]
