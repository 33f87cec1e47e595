import csv
import io

import pytest
from click.testing import CliRunner

from epcis_repo.cli.main import main
from tests.support.documents import (
    at,
    document,
    epc,
    json_document,
    master_data,
    observation,
    packing,
    place,
    sighting,
    sightings,
)
from tests.tracing.stories import FLOUR, LOT, PRODUCT, amounts, made, moved, seen, tell, there, urn


def rows_in(reply):
    assert reply.status_code == 200 and reply.headers["Content-Type"].startswith("text/csv"), reply.text
    return list(csv.DictReader(io.StringIO(reply.text, newline="")))


def test_each_event_and_object_has_a_row_with_its_names(api):
    order = {"bizTransactionList": [{"type": "po", "bizTransaction": "urn:x:1"}]}
    ilmd = {"cbvmda:lotNumber": "L1", "cbvmda:itemExpirationDate": "2027-01-31"}
    tell(
        api,
        made(1, outputs="ab", inputQuantityList=amounts(FLOUR, 2.5, uom="KGM"), ilmd=ilmd, **there(1)),
        seen(2, "", quantityList=amounts(LOT, 7), eventTime="2024-01-01T09:00:02+09:00", bizStep="shipping", **order),
        moved(3, "DELETE", "p"),
    )
    api.capture(json_document(**master_data((place(1), None, {"cbvmda:name": "=Mill"}), kind="BusinessLocation")))
    api.capture(json_document(**master_data((PRODUCT, None, {"cbvmda:descriptionShort": "Bread"}), kind="EPCClass")))
    rows = rows_in(api.get(format="csv"))
    columns = ("role", "epc", "epcName", "lot", "expiry", "quantity", "uom", "bizLocationName", "order")
    assert [[row[name] for name in columns] for row in rows] == [
        ["input", FLOUR, "", "F1", "", "2.5", "KGM", "'=Mill", ""],
        ["output", urn("a"), "Bread", "L1", "2027-01-31", "1", "", "'=Mill", ""],
        ["output", urn("b"), "Bread", "L1", "2027-01-31", "1", "", "'=Mill", ""],
        ["object", LOT, "Bread", "L1", "", "7", "", "", "urn:x:1"],
        [""] * 9,
    ]
    assert (rows[3]["eventTime"], rows[4]["parentID"]) == ("2024-01-01T00:00:02.000Z", urn("p"))
    assert rows_in(api.call("GET", "/bizSteps/shipping/events", {"Accept": "text/csv"})) == [rows[3]]
    assert api.get({"Accept": "application/json, text/csv;q=0.5"}).json()["type"] == "EPCISQueryDocument"


def test_it_has_every_page_and_the_command_prints_the_same(api):
    api.capture(sightings(range(4500)))
    reply = api.get(format="csv", perPage=5)
    assert [row["epc"] for row in rows_in(reply)] == [urn(str(number)) for number in range(4500)]
    assert CliRunner().invoke(main, ["query", "--csv", "--url", api.url]).stdout_bytes == reply.content


def test_text_stays_text_and_a_bad_query_is_an_error(api):
    api.capture(document(sighting(1, read_point='=cmd|"a,&#10;b"')))
    assert [row["readPoint"] for row in rows_in(api.get(format="csv"))] == ['\'=cmd|"a,\nb"']
    assert api.get(format="csv", EQ_nothing="1").status_code == api.get(format="xls").status_code == 400
    assert api.call("GET", "/events/urn:x:none?format=csv").status_code == 404


def test_each_row_names_its_event_also_without_an_event_id(api):
    api.capture(
        document(packing("urn:x:box", [epc(1), epc(2)]), sighting(3), sighting(4, base="<eventID>a:4</eventID>"))
    )
    names = [row["eventID"] for row in rows_in(api.get(format="csv"))]
    assert names[0] == names[1] != names[2] and names[2].startswith("ni:///sha-256;") and names[3] == "a:4"
    as_links = rows_in(api.get({"GS1-EPC-Format": "Always_GS1_Digital_Link"}, format="csv"))
    assert [row["eventID"] for row in as_links] == names


def test_withdrawn_events_and_declarations_are_marked(stored):
    declared = {"errorDeclaration": {"declarationTime": at(9)}}
    precise = "2024-01-01T00:00:01.123456789Z"
    stored.capture(document(sighting(1, time=precise), sighting(2, time=precise)))
    stored.capture(json_document(observation(3, eventID="urn:x:3"), observation(4, eventID="urn:x:4"), observation(5)))
    stored.capture(
        json_document(
            observation(1, eventTime=precise, eventTimeZoneOffset="+01:00", **declared),
            observation(3, eventID="urn:x:3", eventTime=at(900), **declared),
            observation(4, eventID="urn:x:other", **declared),
        )
    )

    def marks(**parameters):
        return sorted(row["epc"][-1] + row["status"] for row in rows_in(stored.get(format="csv", **parameters)))

    assert marks() == ["1declaration", "1withdrawn", "2", "3declaration", "3withdrawn", "4", "4declaration", "5"]
    assert marks(MATCH_epc=epc(3), LT_eventTime=at(10)) == ["3withdrawn"]


@pytest.mark.parametrize(
    ("declared", "statuses"),
    [({}, ["withdrawn", ""]), ({"eventTime": at(900)}, ["withdrawn", "withdrawn"])],
)
def test_status_agrees_with_traces_about_a_correction_that_has_the_same_id(api, declared, statuses):
    original, correction = observation(1, eventID="urn:x:1"), observation(2, eventID="urn:x:1")
    api.capture(json_document(original, correction))
    api.capture(json_document(original | declared | {"errorDeclaration": {"declarationTime": at(999)}}))
    for serial, status in enumerate(statuses, start=1):
        rows = rows_in(api.get(format="csv", MATCH_epc=epc(serial)))
        assert [row["status"] for row in rows if row["status"] != "declaration"] == [status]
        assert bool(api.call("GET", f"/epcs/{epc(serial)}/trace").json()["steps"]) == (status == "")
