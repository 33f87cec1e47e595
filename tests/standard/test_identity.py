"""Hash IDs, and the two spellings of an identifier."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from epcis_repo.formats.base_reader import Tolerance
from epcis_repo.formats.jsonld.validator import is_uri
from epcis_repo.model.events.event_hash import hash_id, prehash
from epcis_repo.model.identifiers.digital_link import as_link, urns_of
from epcis_repo.model.identifiers.uris import as_uri, text_of
from tests.support.documents import V, document_2, json_document, observation, read, sighting
from tests.support.shared import SHARED, needs_shared, table

PAIRS = {
    "id:sgtin:9520001.811111.A%2F.1": "01/89520001111118/21/A%2F.1",
    "class:lgtin:9520001.011111.L+1": "01/09520001111112/10/L%2B1",
    "idpat:sgtin:9520001.011111.*": "01/09520001111112",
    "id:sscc:9520001.1000000001": "00/195200010000000017",
    "id:sgln:9520001.00001.0": "414/9520001000010",
    "id:sgln:952000100001..7": "414/9520001000010/254/7",
    "id:pgln:9520001.00001": "417/9520001000010",
    "id:grai:9520001.00001.7": "8003/095200010000107",
    "id:giai:9520001.A.1": "8004/9520001A.1",
    "id:itip:9520001.011111.01.02.9": "8006/095200011111120102/21/9",
    "id:cpi:9520001.AB.12": "8010/9520001AB/8011/12",
}
VECTORS = [row for row in table("event-hash/hashes.tsv") if row["prehash"] != "MISMATCH" and not row["notes"]]


@pytest.mark.parametrize(("urn", "path"), PAIRS.items())
def test_a_urn_and_its_link(urn, path):
    assert as_link(f"urn:epc:{urn}") == as_link(f"http://shop.example/a/{path}?x=1") == f"https://id.gs1.org/{path}"
    assert f"urn:epc:{urn}" in urns_of(f"https://id.gs1.org/{path}").values()


def test_a_link_has_one_urn_for_a_length_of_the_company_prefix():
    link = "https://id.gs1.org/01/09520001111112/10/L1"
    assert urns_of(link, 7) == {"9520001": "urn:epc:class:lgtin:9520001.011111.L1"}
    assert len(urns_of(link)) == 7 and urns_of(link, 5) == {}


@pytest.mark.parametrize(
    "text", ["urn:epc:id:sgtin:9520001.11.1", "urn:epc:id:sscc:9520001.x", "https://a.example/01/7"]
)
def test_what_is_not_well_formed_is_only_itself(text):
    assert as_link(text) == text


@given(st.builds(str.__add__, st.sampled_from(["", "a:", "http://", "urn:"]), st.text("a1:/?#[]@%2F é\\")))
def test_any_text_is_shown_as_a_uri(text):
    assert is_uri(as_uri(text)) and as_uri(text_of(as_uri(text))) == as_uri(text)


def test_the_hash_is_the_same_in_xml_and_json_and_covers_the_content():
    xml = sighting(1, "<bizStep>urn:epcglobal:cbv:bizstep:shipping</bizStep>", "2024-01-01T01:00:00.9995+01:00")
    xml = xml.replace("</bizStep>", f'</bizStep><n xmlns="{V}">5.50</n>')
    link = "https://id.example.com/01/09520001111112/21/1"
    data = observation(1, eventTimeZoneOffset="+01:00", epcList=[link], bizStep="shipping", **{"v:n": 5.5})
    [first], [second, third] = read(document_2(xml))[0], read(json_document(data, data | {"v:n": 5.6}))[0]
    assert hash_id(first) == hash_id(second) != hash_id(third)
    assert prehash(first) == (
        "eventType=ObjectEventeventTime=2024-01-01T00:00:01.000ZeventTimeZoneOffset=+01:00"
        "epcListepc=https://id.gs1.org/01/09520001111112/21/1action=OBSERVE"
        f"bizStep=https://ref.gs1.org/cbv/BizStep-shipping{{{V}}}n=5.5"
    )


@needs_shared
@pytest.mark.parametrize("row", VECTORS, ids=lambda row: f"{row['document']}-{row['event_index']}")
def test_the_published_vectors(row):
    path, number = SHARED / "event-hash" / row["document"], int(row["event_index"])
    event = read(path.read_bytes(), Tolerance.REPAIR)[0][number]
    if row["prehash"] == "matches":
        assert prehash(event) == path.with_suffix(".prehashes").read_text().splitlines()[number]
    assert hash_id(event) == row["expected_hash"]


@needs_shared
@pytest.mark.parametrize("path", sorted(SHARED.glob("event-hash/expected_equal/*")), ids=lambda path: path.name)
def test_events_that_are_published_as_equal(path):
    assert len(set(map(prehash, read(path.read_bytes(), Tolerance.REPAIR)[0]))) == 1
