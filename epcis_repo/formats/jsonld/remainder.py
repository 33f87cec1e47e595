"""A JSON event is stored as its fields, and a remainder: what it says that those would not give back.

JSON can say things that fields cannot, such as a null or a list of one. Most events say none, and have an empty
remainder. So what the writer makes of a JSON event's fields is part of the storage format.
"""

from typing import Any

import msgspec
from msgspec import Raw
from msgspec.structs import replace

from epcis_repo.formats.jsonld.contexts import Json
from epcis_repo.formats.jsonld.event_reader import TYPE_ATTRIBUTES
from epcis_repo.formats.jsonld.event_writer import JsonEventWriter
from epcis_repo.model.events.event import Event, Field

NOTHING = "{}"
_TYPED = frozenset(TYPE_ATTRIBUTES.values())
_encode = msgspec.json.Encoder(decimal_format="number").encode
_encode_in_order = msgspec.json.Encoder(order="sorted").encode
_decode_exactly = msgspec.json.Decoder(float_hook=Raw).decode
_members = msgspec.json.Decoder(dict[str, Raw]).decode


class _Remainder(msgspec.Struct, omit_defaults=True):
    sent: dict[str, Raw] = {}  # the members that the fields give otherwise, or not at all
    unsent: list[str] = []  # the keys that only the fields give


class _Writer(JsonEventWriter):
    """It gives a user's number or truth value as such, where a translation from XML gives text."""

    def _value(self, field: Field) -> Any:
        if field.attributes in _TYPED:
            return Raw(field.text)
        return super()._value(field)


def with_remainder(event: Event) -> Event:
    """For an event that has its whole text."""
    assert event.json is not None
    sent, written = _members(event.json), _members(_from_fields(event))
    if sent == written:
        return replace(event, remainder=NOTHING)
    different = {key: text for key, text in sent.items() if not _say_the_same(text, written.get(key))}
    remainder = _Remainder(different, [key for key in written if key not in sent])
    return replace(event, remainder=_encode(remainder).decode())


def text_as_sent(event: Event) -> bytes:
    """But for the order of its keys, which means nothing in JSON."""
    assert event.remainder is not None
    if event.remainder == NOTHING:
        return _from_fields(event)
    remainder = msgspec.json.decode(event.remainder, type=_Remainder)
    members: Json = _members(_from_fields(event)) | remainder.sent
    for key in remainder.unsent:
        del members[key]
    if "@context" in members:  # a processor that reads a stream needs it first
        members = {"@context": members["@context"], **members}
    return _encode(members)


def whole_as_sent(event: Event) -> Event:
    """A stored event of any syntax, with all that its digest covers."""
    if event.remainder is None:
        return event
    return replace(event, json=text_as_sent(event).decode())


def _from_fields(event: Event) -> bytes:
    return _encode(_Writer().write(event))


def _say_the_same(sent: Raw, written: Raw | None) -> bool:
    if written is None:
        return False
    return sent == written or _encode_in_order(_decode_exactly(sent)) == _encode_in_order(_decode_exactly(written))
