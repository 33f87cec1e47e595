from collections import Counter

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from msgspec.structs import replace

from epcis_repo.formats.documents import capture_document
from simulations.harness import server
from tests.support import strategies
from tests.support.api import Api
from tests.support.canonical import events_of
from tests.support.documents import FULL, FULL_JSON, START, TIMES, document, epc, packing, read, sighting
from tests.support.shared import assert_valid


def assert_returned_whole(api, sent):
    api.capture(sent)
    reply = api.xml()
    assert_valid(reply)
    assert events_of(reply) == events_of(sent)


def test_every_field_comes_back_from_the_other_server_with_the_servers_record_time(servers):
    servers[0].capture(FULL)
    assert events_of(servers[1].xml()) == events_of(FULL)
    assert_valid(servers[1].xml())
    [record_time] = {event["recordTime"] for event in servers[1].events()}
    assert record_time > "2024"


@pytest.mark.parametrize(
    "event",
    [
        pytest.param(sighting(rest="<v:x>" * 240 + "1" + "</v:x>" * 240), id="deeper than BSON allows"),
        pytest.param(sighting(rest='<x xmlns="urn:a"><y xmlns=""/><z v:a="&#10;&#9;"/>&#13;</x>'), id="default ns"),
        pytest.param(sighting(rest='<v:x xml:lang="ko"><v:y xmlns:v="urn:other">v:z</v:y></v:x>'), id="rebound"),
        pytest.param(sighting(rest="<extension><extension><future>1</future></extension></extension>"), id="reserved"),
        pytest.param(sighting(time="0001-01-01T00:00:00Z"), id="year 1"),
        pytest.param(sighting(time="9999-12-31T23:59:59.999999999Z"), id="year 9999"),
        pytest.param(f"<v:Weighing>{TIMES}<v:mass>3</v:mass></v:Weighing>", id="vendor type"),
        pytest.param(f'<extension><extension><Odd a="1">{TIMES}</Odd></extension></extension>', id="no namespace"),
    ],
)
def test_an_awkward_event_comes_back_whole(stored, event):
    assert_returned_whole(stored, document(event).encode())


@pytest.mark.slow
def test_an_aggregation_of_100000_children_is_an_ordinary_event(mongo_uri, database):
    """In a new database: in one that other tests have filled and emptied, MongoDB 8.3 can take minutes to insert it."""
    children = [epc(serial) for serial in range(100_000)]
    with server(mongo_uri, database.name) as running:
        Api(running).capture(document(packing("urn:epc:id:sscc:9520001.0000000001", children)))
        [found] = Api(running).events(MATCH_epc=children[-1])
    assert found["childEPCs"] == children


@settings(max_examples=60)
@given(events=st.lists(strategies.events, min_size=1, max_size=4))
@pytest.mark.slow
@pytest.mark.long_on_a_cluster
def test_generated_events_come_back_whole(stored, events):
    sent = capture_document(events, START)
    assert_returned_whole(stored.emptied(), sent)
    returned, _ = read(stored.xml())
    assert Counter(replace(event, prefixes=None) for event in returned) == Counter(events)


def test_json_comes_back_whole(servers):
    servers[0].capture(FULL_JSON)
    assert events_of(servers[1].get().content) == events_of(FULL_JSON)
