"""One search takes anything that a person has in hand."""

import json

import pytest
from click.testing import CliRunner

from epcis_repo.cli.main import main
from epcis_repo.model.identifiers.digital_link import as_link
from simulations.harness import server
from tests.model.test_as_typed import CASE, GTIN, HEX, ITEM, LOT, PRODUCT, SSCC
from tests.operation.commands import Operator
from tests.sensors.asking import caught_up, sensed
from tests.support.api import Api
from tests.support.documents import document, json_document, master_data, place, sighting
from tests.tracing.stories import amounts, moved, outline, seen, tell, there
from tests.tracing.test_as_typed import asked

ORDER, ADVICE = "urn:epcglobal:cbv:bt:9520002000019:PO%2F47.11", "https://erp.example/advices/88"
BUYER, OTHER_LOT = "urn:epc:id:pgln:9520002.00000", "urn:epc:class:lgtin:9520001.022222.L9"
NAMES = {PRODUCT: "Insulin pen", place(1): "Munich dock", place(2): "Munich gate", BUYER: "Vienna Pharma"}


@pytest.fixture(scope="module")
def apis(mongo_uri):
    operator = Operator(mongo_uri, "searched")
    bound = ["--bound", f"EQ_destination_owning_party={BUYER}"]
    keys = operator.key("owner", "admin"), operator.key("buyer", "query", more=bound)
    papers = [{"type": "po", "bizTransaction": ORDER}, {"bizTransaction": ADVICE}]
    sold = {"bizTransactionList": papers, "destinationList": [{"type": "owning_party", "destination": BUYER}]}
    with server(mongo_uri, "searched") as running:
        owner, buyer = (Api(running, key=key) for key in keys)
        tell(
            owner,
            seen(1, "2", "ADD", ilmd={"cbvmda:lotNumber": "L1"}, eventID="urn:event:1", **there(2)),
            moved(2, "ADD", CASE, "2"),
            seen(3, [CASE], readPoint={"id": place(1)}, **sold),
            seen(4, [], quantityList=amounts(LOT, 5)),
            seen(5, [], quantityList=amounts(OTHER_LOT, 1) + amounts(LOT.replace("L1", "L9"), 1)),
            sensed(6, 4.5),
        )
        owner.capture(
            json_document(**master_data(*((each, None, {"cbvmda:name": name}) for each, name in NAMES.items())))
        )
        caught_up(owner)
        yield owner, buyer


def search(api, text):
    reply = api.call("GET", "/search", params={"text": text})
    assert reply.ok, reply.text
    return reply.json()


@pytest.mark.parametrize(
    ("text", "found"),
    [
        (f"(01){GTIN}(10)L1(21)2", [("object", ITEM, 2), ("lot", LOT, 2)]),
        (HEX, [("object", ITEM, 2)]),
        (SSCC, [("object", CASE, 2)]),
        ("L1", [("lot", LOT, 2)]),
        (GTIN[1:], [("product", PRODUCT, 5)]),
        ("insulin", [("product", PRODUCT, 5)]),
        ("PO/47.11", [("transaction", ORDER, 1)]),
        ("88", [("transaction", ADVICE, 1)]),
        (ADVICE, [("transaction", ADVICE, 1)]),
        ("munich  GATE", [("bizLocation", place(2), 1)]),
        ("Vienna", [("destination", BUYER, 1)]),
        (as_link(BUYER)[-13:], [("destination", BUYER, 1)]),
        ("urn:event:1", [("event", "urn:event:1", 1)]),
        ("urn:epc:idpat:sgtin:*.1", []),
        ("L", []),
        (".* $where", []),
    ],
)
def test_each_match_has_the_query_for_its_events(apis, text, found):
    matches = search(apis[0], text)["matches"]
    assert [(each["kind"], each["id"], len(apis[0].events(**each["query"]))) for each in matches] == found


def test_a_match_has_its_name_and_a_slip_a_warning(apis):
    assert [each["name"] for each in search(apis[0], "L1")["matches"]] == ["Insulin pen"]
    assert "check digit" in search(apis[0], GTIN[:-1] + "7")["warnings"][0]
    reply = apis[0].call("GET", "/names", params={"id": [ITEM, CASE, place(1)]}).json()
    assert reply == {"names": {ITEM: "Insulin pen", place(1): "Munich dock"}}


def test_a_partner_finds_only_what_is_within_its_bound(apis):
    found = {text: len(search(apis[1], text)["matches"]) for text in ("PO/47.11", SSCC, "L1", HEX, "Munich dock")}
    assert found == {"PO/47.11": 1, SSCC: 1, "L1": 0, HEX: 0, "Munich dock": 0}
    assert apis[1].call("GET", "/names", params={"id": place(1)}).json() == {"names": {}}


def test_the_other_routes_take_a_lot_number_and_a_name(apis):
    api = apis[0]
    assert outline(asked(api, "L1", "trace").json()["steps"]) == "1 4"
    assert OTHER_LOT in asked(api, "L9", "trace").json()["detail"]
    assert (
        asked(api, "Insulin pen", "recall").json()["objects"] == asked(api, PRODUCT, "recall").json()["objects"] != []
    )
    assert "taken for the name of" in asked(api, "pen", "recall").json()["warnings"][0]
    readings = api.call("GET", "/sensors/readings", params={"type": "Temperature", "readPoint": "munich dock"})
    assert [each["value"] for each in readings.json()["readings"]] == [4.5]
    assert [each["location"] for each in api.call("GET", "/dwell?location=Munich gate").json()["locations"]] == [
        place(2)
    ]


def command(api, *arguments):
    environment = {"EPCIS_URL": api.url, "EPCIS_KEY": api.headers["Authorization"].split()[1]}
    return CliRunner().invoke(main, arguments, env=environment, catch_exceptions=False)


@pytest.mark.parametrize(
    ("flag", "text", "count"),
    [
        ("--epc", LOT, 2),
        ("--epc", "L1", 2),
        ("--epc", f"(01){GTIN}(10)L1(21)2", 2),
        ("--parent", SSCC, 1),
        ("--read-point", "Munich dock", 2),
    ],
)
def test_query_takes_the_same(apis, flag, text, count):
    assert len(json.loads(command(apis[0], "query", "--json", flag, text).stdout)) == count


def test_query_gives_no_confident_empty_answer(apis):
    assert "No event names" in command(apis[0], "query", "--epc", f"{ITEM}0").stderr
    assert "check digit" in command(apis[0], "query", "--csv", "--epc", GTIN[:-1] + "7").stderr
    assert f"give EQ_bizLocation={place(2)}" in command(apis[0], "query", "--read-point", "Munich gate").stderr
    assert OTHER_LOT in command(apis[0], "query", "--epc", "L9").stderr
    assert command(apis[0], "query", "--epc", ITEM).stderr == ""


def test_tables_have_names_where_the_key_may_read_them(apis):
    assert "Munich dock" in command(apis[0], "trace", HEX).stdout
    assert f"Insulin pen, {ITEM}" in command(apis[0], "contents", SSCC).stdout
    assert "Munich gate" in command(apis[0], "dwell").stdout
    assert "Munich dock" in command(apis[0], "query").stdout
    assert place(1) in command(apis[1], "query").stdout


@pytest.mark.parametrize("number", ["20240509", "B:12"])
def test_a_lot_number_that_looks_like_a_gtin_or_a_uri_is_traced(api, number):
    tell(api, seen(1, "2", "ADD", ilmd={"cbvmda:lotNumber": number}))
    assert api.call("GET", f"/epcs/{number}/trace").json()["known"]


def test_the_start_of_a_name_and_a_number_in_small_letters_are_found(apis):
    assert [[each["id"] for each in search(apis[0], text)["matches"]] for text in ("insul", "l1", "in")] == [
        [PRODUCT],
        [LOT],
        [],
    ]


@pytest.mark.parametrize(
    ("arguments", "advice"),
    [
        (["EQ_bizStep=shiping"], "Did you mean shipping?"),
        (["--csv", f"MATCH_epc=(01){GTIN}(21)2"], "takes URIs"),
        (["--from", "2024-01-01", "--to", "2024-01-01"], "the next day"),
    ],
)
def test_a_slip_in_a_strict_parameter_is_pointed_out(apis, arguments, advice):
    assert advice in command(apis[0], "query", *arguments).stderr


def test_query_prints_events_with_contexts_of_any_form(api):
    contexts = ["https://vendor.example/context", ["https://vendor.example/other", {"w": "https://w.example/"}]]
    tell(api, *(seen(1, "a", **{"@context": each}) for each in contexts))
    api.capture(document(sighting(2, "<v:x>1</v:x>")))
    result = CliRunner().invoke(main, ["query", "--json", "--url", api.url], catch_exceptions=False)
    assert len(json.loads(result.stdout)) == 3 and all(each in result.stdout for each in ("/context", "/other"))
