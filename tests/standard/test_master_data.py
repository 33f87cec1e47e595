from concurrent.futures import ThreadPoolExecutor

import pytest
from lxml import etree

from tests.support.documents import V, json_document, master_data, observation, place
from tests.support.shared import assert_valid
from tests.support.soap import fault_of, poll, strings

NAME = "urn:epcglobal:cbv:mda:name"  # XML has it with a #, and JSON as cbvmda:name
FLAGS = {"includeAttributes": "true", "includeChildren": "true"}


def describe(api, *elements, events=(), **options):
    return api.post(json_document(*events, **master_data(*elements, **options)))


def elements(api, **parameters):
    listed = api.call("GET", "/masterData", params=parameters).json()["vocabularyList"]
    return {
        each["id"]: (each.get("children"), {a["id"]: a["attribute"] for a in each.get("attributes", [])})
        for vocabulary in listed
        for each in vocabulary["vocabularyElementList"]
    }


@pytest.fixture
def site(stored):
    events = [observation(n, readPoint={"id": place(n)}, **{"v:gate": place(n + 1)}) for n in range(5)]
    tree = [(place(0), [place(1), place(2)], {NAME: "Site"}), (place(1), [place(3)], {"v:kind": "cold", NAME: ""})]
    assert describe(stored, *tree, events=events).status_code == 202
    return stored


def test_events_are_found_through_the_hierarchy_and_its_attributes(site):
    assert site.serials(WD_readPoint=place(0), perPage=1) == [0, 1, 2, 3]
    assert site.serials(WD_readPoint=f"{place(1)}|{place(4)}") == [1, 3, 4]
    assert site.serials(HASATTR_readPoint="urn:epcglobal:cbv:mda#name") == [0]
    assert site.serials(**{f"EQATTR_readPoint_{V}kind": "cold|dry"}) == [1]
    assert site.serials(headers={"GS1-Extensions": f"v={V}"}, **{"EQATTR_v:gate_v:kind": "cold"}) == [0]
    assert site.serials(HASATTR_bizLocation=NAME) == []
    assert "has no master data" in site.get(HASATTR_action=NAME).text


def test_the_master_data_query(site):
    def ids(**parameters):
        reply = poll(site, "SimpleMasterDataQuery", **FLAGS | parameters)
        assert_valid(results := etree.fromstring(reply.content)[0][0])
        return results.xpath("//VocabularyElement/@id | //attribute/@id | //children/id/text()")

    assert ids(EQ_name=strings(place(0))) == [place(0), NAME, place(1), place(2)]
    assert ids(WD_name=strings(place(1)), includeChildren="false", attributeNames=strings(NAME)) == [
        place(1),
        NAME,
        place(3),
    ]
    assert ids(HASATTR=strings(NAME), includeAttributes="false", includeChildren="false") == [place(0)]
    assert ids(vocabularyName=strings("urn:epcglobal:epcis:vtype:BusinessLocation")) == []
    assert fault_of(poll(site, "SimpleMasterDataQuery", **FLAGS, maxElementCount=1))[0] == "QueryTooLargeException"
    assert "includeChildren" in fault_of(poll(site, "SimpleMasterDataQuery", includeAttributes="true"))[1]


def test_a_later_capture_replaces_what_it_names_and_a_resend_stores_nothing(site):
    for _ in range(2):
        describe(
            site,
            (place(0), [place(2)], {"v:a": "1"}),
            (place(0), [place(4)], {"v:b": "2"}),
            (place(1), None, {NAME: "Dock"}),
        )
    assert elements(site) == {
        place(0): ([place(2), place(4)], {NAME: "Site", V + "a": "1", V + "b": "2"}),
        place(1): ([place(3)], {V + "kind": "cold", NAME: "Dock"}),
    }
    assert site.database.masterData.count_documents({}) == 4


def test_later_pages_see_the_master_data_that_the_first_saw(site):
    first = site.get(WD_readPoint=place(0), perPage=3)
    describe(site, (place(1), [], {}))
    assert "9520001.00001.3" in site.call("GET", first.links["next"]["url"].removeprefix(site.url)).text
    assert site.serials(WD_readPoint=place(0)) == [0, 1, 2]


@pytest.mark.parametrize(
    "cycle", [[(place(3), [place(0)], {})], [(place(8), [place(9)], {}), (place(9), [place(8)], {})]]
)
def test_a_cycle_is_refused_with_all_of_its_capture(site, cycle):
    before = elements(site)
    reply = describe(site, (place(7), None, {NAME: "New"}), *cycle, events=[observation(9)])
    assert reply.status_code == 400 and "its own descendant" in reply.text
    assert elements(site) == before and 9 not in site.serials()


def test_a_faulty_event_keeps_its_master_data_out(stored):
    assert describe(stored, (place(7), None, {}), events=[observation(action="MOVE")]).status_code == 400
    assert elements(stored) == {}


def test_two_servers_cannot_make_a_cycle_between_them(servers):
    with ThreadPoolExecutor(2) as threads:
        for number in range(0, 20, 2):
            halves = [(place(number + side), [place(number + 1 - side)], {}) for side in (0, 1)]
            assert sorted(reply.status_code for reply in threads.map(describe, servers, halves)) == [202, 400]


def test_json_attributes_are_written_as_1_2_has_them(api):
    describe(api, (place(0), None, {"cbvmda:name": 5}))
    assert_valid(results := etree.fromstring(poll(api, "SimpleMasterDataQuery", **FLAGS).content)[0][0])
    assert results.xpath("//attribute/@id") == ["urn:epcglobal:cbv:mda#name"]
    assert elements(api, **{"EQATTR_cbvmda:name": 5}) == {place(0): (None, {"cbvmda:name": "5"})}


def test_the_receipt_says_what_master_data_it_has_replaced(api):
    def warnings_after(*elements):
        receipt = api.capture(json_document(**master_data(*elements)))
        assert api.call("GET", f"/capture/{receipt['captureID']}").json()["warnings"] == receipt["warnings"]
        return receipt["warnings"]

    assert warnings_after((place(1), [place(2), place(3)], {"v:name": "Mill", "v:post": {"v:town": "Ulm"}})) == []
    assert warnings_after((place(1), [place(2), place(3), place(4)], {"v:name": "Mill", "v:size": "9"})) == []
    renamed, moved, lost = warnings_after((place(1), [place(2)], {"v:name": "CUST4711", "v:post": {"v:town": "Linz"}}))
    assert place(1) in renamed and renamed.endswith("name' was 'Mill', and is now 'CUST4711'")
    assert moved.endswith("was 'Ulm', and is now 'Linz'") and lost.endswith(f"include '{place(3)}' and 1 more")
    assert warnings_after(*((place(n), None, {"v:name": "a"}) for n in range(10, 40))) == []
    assert warnings_after(*((place(n), None, {"v:name": "b"}) for n in range(10, 40)))[20].startswith("10 more")
