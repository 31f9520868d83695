"""Messages keep their meaning through JSON and pickle, and each code in use has a sentence."""

import ast
import inspect
import json
import pickle
from pathlib import Path
from string import Formatter

import numpy as np
import pytest

import segmic2t
from segmic2t._messages import Message, in_words
from segmic2t._messages._message import sentences


def test_a_message_survives_json_and_pickle():
    inner = Message.of("{braces} stay text")
    message = Message("later_code", {"sizes": np.array([1.5, 2])}, n=np.int64(3), why=[inner])
    stored = json.loads(json.dumps(message.to_json(), allow_nan=False))
    assert {Message.from_json(stored), pickle.loads(pickle.dumps(message))} == {message}
    assert str(message) == "later code (n: 3, sizes: 1.5 and 2.0, why: {braces} stay text)"


def test_a_stored_sentence_is_kept_as_text():
    message = Message.from_json("a.nii is odd.")
    assert (message.code, str(message)) == ("text", "a.nii is odd.")


def test_a_known_code_with_other_parameters_is_still_shown():
    assert str(Message("text", words="odd")) == "text (words: odd)"


@pytest.mark.parametrize("stored", [None, 3, {}, {"code": 1}, {"code": "a", "parameters": []}])
def test_a_damaged_message_is_refused(stored):
    with pytest.raises(ValueError, match="stored message"):
        Message.from_json(stored)


def test_lists_in_words():
    assert [in_words("abc"[:n]) for n in range(4)] == ["", "a", "a and b", "a, b and c"]


def _literal_messages():
    for path in Path(segmic2t.__file__).parent.rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            match node:
                case ast.Call(ast.Name("Message"), [ast.Constant(code)], keywords):
                    yield f"{path.name}:{node.lineno}", code, {one.arg for one in keywords}


def test_each_code_in_the_source_has_a_sentence_and_gets_its_parameters():
    for place, code, given in _literal_messages():
        assert code in sentences(), place
        if None in given:  # Passed with **.
            continue
        if callable(sentence := sentences()[code]):
            inspect.signature(sentence).bind(**dict.fromkeys(given))
        else:
            assert {name for _, name, _, _ in Formatter().parse(sentence) if name} <= given, place
