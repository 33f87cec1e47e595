"""A JSON event is stored once, and comes back as it was sent."""

import json
from decimal import Decimal

import bson
import pytest
from hypothesis import given
from hypothesis import strategies as st
from msgspec.structs import replace

from epcis_repo.formats.event_rows import rows_of
from epcis_repo.formats.jsonld.documents import JsonEventList
from epcis_repo.formats.jsonld.remainder import text_as_sent, whole_as_sent
from epcis_repo.store.commit.encoding import stamped
from epcis_repo.store.events.encoded import events_in
from epcis_repo.store.events.ids import TIME_BYTES, content_digest
from tests.support.documents import START, encoded, epc, json_document, observation, place

ORDINARY = {
    "eventID": "urn:x:1",
    "bizStep": "shipping",
    "readPoint": {"id": place(1), "v:door": "7"},
    "quantityList": [{"uom": "KGM", "epcClass": "urn:epc:class:lgtin:9520001.011111.K", "quantity": 2.5}],
    "destinationList": [{"destination": "urn:epc:id:pgln:9520002.00000", "type": "owning_party"}],
    "sensorElementList": [{"sensorReport": [{"value": 4.5, "uom": "CEL", "type": "Temperature"}]}],
    "v:note": "a text that is long enough to be noticed",
    "v:nested": {"v:count": 3, "v:isCold": True, "v:many": ["a", 1.5]},
}


def stored(document):
    """Its one event's stored ID and BSON."""
    [batch] = encoded(document).load()
    [(stored_id, event)] = stamped(batch, START)
    return stored_id, event


def exactly(text):
    return json.loads(text, parse_float=lambda number: str(Decimal(number)))


def test_an_ordinary_event_is_only_its_fields():
    _, event = stored(json_document(observation(1, **ORDINARY)))
    assert bson.decode(event)["remainder"] == "{}"
    assert event.count(b"long enough") == event.count(epc(1).encode()) == event.count(b"Temperature") == 1


# These remainders are in the storage format. If one changes, stored events would come back changed.
@pytest.mark.parametrize(
    ("members", "remainder"),
    [
        ('"v:a": null', {"sent": {"v:a": None}}),
        ('"v:a": ["only"]', {"sent": {"v:a": ["only"]}}),
        ('"v:a": []', {"sent": {"v:a": []}}),
        ('"v:a": 4.50', {"sent": {"v:a": "4.50"}}),
        ('"v:a": {"bare": "1"}', {}),
        (
            '"bizStep": "https://ref.gs1.org/cbv/BizStep-shipping"',
            {"sent": {"bizStep": "https://ref.gs1.org/cbv/BizStep-shipping"}},
        ),
        ('"https://other.example/a": "1"', {"sent": {"https://other.example/a": "1"}, "unsent": ["ns:a"]}),
    ],
)
def test_only_what_the_fields_cannot_say_is_kept_beside_them(members, remainder):
    document = json_document(observation(1, eventID="urn:x:1", HERE=0)).replace('"HERE": 0', members)
    [event] = events_in(stored(document)[1])
    assert exactly(event.remainder) == remainder
    assert [exactly(text_as_sent(event))] == exactly(document)["epcisBody"]["eventList"]


@pytest.mark.parametrize("number", ["0e99999999999999999999", "1e-9999999999999999999", "1E3", "1e308"])
def test_a_number_comes_back_as_it_was_written(number):
    amounts = [{"epcClass": "urn:epc:class:lgtin:9520001.011111.K", "quantity": "HERE"}]
    sent = observation(1, eventID="urn:x:1", quantityList=amounts, **{"v:a": "HERE", "v:b": {"@id": 1, "v:c": "HERE"}})
    [event] = events_in(stored(json_document(sent).replace('"HERE"', number))[1])
    assert text_as_sent(event).count(number.encode()) == JsonEventList().event(event).count(number.encode()) == 3
    assert JsonEventList().event(replace(event, remainder=None)) and list(rows_of(event))


keys = st.sampled_from(["v:a", "v:b", "w:a", "a", "@id", "@value", "#text", "@v:c", "type", "urn:x:a", "v:\xe9"])
scalars = st.none() | st.booleans() | st.integers() | st.floats(allow_nan=False, allow_infinity=False) | st.text("a1. ")
values = st.recursive(scalars, lambda inner: st.lists(inner, max_size=3) | st.dictionaries(keys, inner, max_size=3))


@given(st.dictionaries(st.sampled_from(["v:a", "v:b", "urn:x:a"]), values), values)
def test_any_extension_comes_back_and_still_matches_its_digest(extensions, of_the_place):
    sent = observation(1, eventID="urn:x:1", readPoint={"id": place(1), "v:c": of_the_place}, **extensions)
    stored_id, encoded_event = stored(json_document(sent))
    [event] = events_in(encoded_event)
    assert exactly(text_as_sent(event)) == exactly(json.dumps(sent))
    assert content_digest(whole_as_sent(event)).startswith(stored_id[TIME_BYTES:])
