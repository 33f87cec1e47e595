"""Debian 12 has Python 3.11.2, which misreads a possessive group unless it is atomic too."""

import re
from re import _parser

import pytest

from epcis_repo.formats.xml import parsing
from epcis_repo.model.events import extension_values
from epcis_repo.model.events.event import Field
from epcis_repo.model.identifiers import uris


def possessive_bodies(node):
    if isinstance(node, tuple) and node and node[0] is _parser.POSSESSIVE_REPEAT:
        yield list(node[1][2])
    if isinstance(node, tuple | list | _parser.SubPattern):
        for part in node:
            yield from possessive_bodies(part)


@pytest.mark.parametrize("module", [parsing, extension_values, uris])
def test_what_is_repeated_possessively_is_one_character_or_atomic(module):
    values = [getattr(value, "__self__", value) for value in vars(module).values()]
    patterns = [_parser.parse(each.pattern, each.flags) for each in values if isinstance(each, re.Pattern)]
    bodies = list(possessive_bodies(patterns))
    assert bodies and all(len(body) == 1 and body[0][0] in (_parser.IN, _parser.ATOMIC_GROUP) for body in bodies)


@pytest.mark.parametrize("text", ["1e", "1e+", "1, 2, ", "1,2,3,"])
def test_a_number_or_a_list_that_breaks_off_is_text(text):
    assert not any(isinstance(each, int | float) for each in extension_values.typed_values(Field("urn:x", "a", text)))
