import gzip
from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.support.documents import document, sighting, sightings


def counts(receipt):
    return receipt["stored"], receipt["duplicates"]


def test_a_resent_document_stores_nothing_even_if_it_was_saved_otherwise(stored):
    text = document(sighting(1, "<v:x>1</v:x>"))
    again = text.replace("v:x", "w:x").replace("xmlns:v", "xmlns:w").replace("><", ">\n<").replace("01-02T", "01-03T")
    assert counts(stored.capture(text)) == (1, 0)
    assert counts(stored.capture(gzip.compress(again.encode()))) == (0, 1)


@pytest.mark.parametrize("size", [5, 2500], ids=["in a group", "on its own"])
def test_concurrent_resends_to_two_servers_store_each_event_once(servers, size):
    # In opposite orders, so that two commits can each hold events that the other needs.
    bodies = [sightings(range(size)), sightings(reversed(range(size)))]

    def send(number):
        receipt = servers[number % 2].capture(bodies[number // 2 % 2])
        assert servers[0].serials() == list(range(size))
        return counts(receipt)

    senders = 16 if size == 5 else 4
    with ThreadPoolExecutor(senders) as threads:
        new, old = map(sum, zip(*threads.map(send, range(senders)), strict=True))
    assert (new, old) == (size, (senders - 1) * size)
    assert servers[0].database.events.count_documents({}) == size


def test_identical_events_in_one_document_are_all_kept(stored):
    assert counts(stored.capture(document(*[sighting()] * 1500))) == (1500, 0)
    assert counts(stored.capture(document(*[sighting()] * 1501))) == (1, 1500)


def test_an_error_declaration_is_a_new_event(stored):
    identity = "<eventID>urn:uuid:1</eventID>"
    declaration = "<errorDeclaration><declarationTime>2024-02-01T00:00:00Z</declarationTime></errorDeclaration>"
    stored.capture(document(sighting(base=identity)))
    assert counts(stored.capture(document(sighting(base=identity + declaration)))) == (1, 0)
    assert len(stored.events(EQ_eventID="urn:uuid:1")) == 2


def test_events_that_differ_in_the_least_are_not_resends(stored):
    rests = ["", "<v:x/>", "<v:x>1</v:x>", "<v:x>1.0</v:x>", "<v:x> 1</v:x>", '<v:x a="">1</v:x>', "<v:x><v:x/></v:x>"]
    assert [stored.capture(document(sighting(rest=rest)))["stored"] for rest in rests] == [1] * len(rests)


def test_prefixes_inside_values_do_not_count_and_their_namespaces_do(stored):
    text = document(sighting(rest='<v:x xsi:type="xsd:int">1</v:x><v:y>v:z</v:y><v:y>urn:epc:id:x</v:y>'))
    respelled = text.replace("xsd:int", "xs:int").replace("xmlns:xsd", 'xmlns:urn="urn:unused" xmlns:xs')
    rebound = text.replace("<v:y>v:z</v:y>", '<w:y xmlns:w="http://vendor.example/ns" xmlns:v="urn:other">v:z</w:y>')
    assert [stored.capture(each)["stored"] for each in (text, respelled, rebound)] == [1, 0, 1]
