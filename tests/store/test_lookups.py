"""An everyday look-up reads about what it returns, and a query that scans says so."""

import json
from datetime import UTC, datetime

import pytest
from click.testing import CliRunner

from epcis_repo.cli.main import main
from epcis_repo.store.events.business_keys import MOST_KEYS
from simulations.harness import server
from tests.operation.commands import Operator
from tests.support.api import Api
from tests.support.documents import V, at, epc, json_document, master_data, observation, place
from tests.support.fail_points import server_with_fail_points
from tests.support.ranges import spread

EVENTS = 3000
TRUCK = "urn:epc:id:giai:9520001.7"
DECLARED = {"declarationTime": at(9000), "reason": "incorrect_data"}
SLACK = 12  # a key past the end of each range, on each shard


def party(number):
    return f"urn:epc:id:pgln:9520001.{number:05}"


def event(n):
    return observation(
        n,
        type="TransactionEvent" if n % 500 == 7 else "ObjectEvent",
        action="DELETE" if n % 600 == 9 else "ADD",
        epcList=[epc(n), TRUCK],
        bizStep="destroying" if n % 300 == 1 else ("shipping", "receiving")[n % 2],
        disposition="recalled" if n % 400 == 2 else None,
        readPoint={"id": place(n % 6)},
        bizLocation={"id": place(100 if n % 250 == 3 else 101)},
        bizTransactionList=[{"type": "po", "bizTransaction": f"urn:x:order:{n % 300}"}],
        sourceList=[{"type": "owning_party", "source": party(n % 200)}],
        destinationList=[{"type": "owning_party", "destination": party(n % 150)}],
        ilmd={"cbvmda:lotNumber": f"{n % 300:04}"} if n % 500 != 7 and n % 600 != 9 else None,
        errorDeclaration=DECLARED if n % 700 == 4 else None,
        **{"v:erp": {"v:delivery": 8000 + n % 300}, "v:colour": f"shade {n % 1000}"},
    )


@pytest.fixture(scope="module")
def running(mongo_uri, mongo):
    Operator(mongo_uri, "lookups").run("index", "add", "delivery")
    Operator(mongo_uri, "lookups").run("index", "build")
    with server(mongo_uri, "lookups", "--manual-placement") as started:
        spread(mongo.lookups)
        Api(started).capture(
            json_document(
                *map(event, range(EVENTS)), **master_data((place(99), [place(100)], {}), kind="BusinessLocation")
            )
        )
        yield started


@pytest.fixture
def api(running):
    return Api(running)


def plan_of(api, **parameters):
    return api.call("GET", "/explain", params=parameters).json()


LOOK_UPS = {
    "order": ({"EQ_bizTransaction_po": "urn:x:order:5"}, lambda n: n % 300 == 5),
    "lot": ({"EQ_ILMD_cbvmda:lotNumber": "0005"}, lambda n: n % 300 == 5),
    "named field": ({f"EQ_INNER_{V}#delivery": "8005.0"}, lambda n: n % 300 == 5),
    "seller": ({"EQ_source_owning_party": party(5)}, lambda n: n % 200 == 5),
    "buyer": ({"EQ_destination_owning_party": party(5)}, lambda n: n % 150 == 5),
    "location": ({"EQ_bizLocation": place(100)}, lambda n: n % 250 == 3),
    "location's parent": ({"WD_bizLocation": place(99)}, lambda n: n % 250 == 3),
    "step": ({"EQ_bizStep": "destroying"}, lambda n: n % 300 == 1),
    "disposition": ({"EQ_disposition": "recalled"}, lambda n: n % 400 == 2),
    "type": ({"eventType": "TransactionEvent"}, lambda n: n % 500 == 7),
    "action": ({"EQ_action": "DELETE"}, lambda n: n % 600 == 9),
    "declarations": ({"EXISTS_errorDeclaration": ""}, lambda n: n % 700 == 4),
    "reason": ({"EQ_errorReason": "incorrect_data"}, lambda n: n % 700 == 4),
    "step and location": ({"EQ_bizStep": "receiving", "EQ_bizLocation": place(100)}, lambda n: n % 250 == 3),
    "no such pair": ({"EQ_bizStep": "shipping", "EQ_bizLocation": place(100)}, lambda n: False),
    "buyer and step": ({"EQ_destination_owning_party": party(5), "EQ_bizStep": "receiving"}, lambda n: n % 150 == 5),
    "step at a read point": ({"EQ_readPoint": place(1), "EQ_bizStep": "destroying"}, lambda n: n % 300 == 1),
    "order and type": ({"EQ_bizTransaction_po": "urn:x:order:5", "eventType": "ObjectEvent"}, lambda n: n % 300 == 5),
}


@pytest.mark.parametrize("name", LOOK_UPS)
def test_a_look_up_reads_what_it_returns(api, name):
    parameters, holds = LOOK_UPS[name]
    expected = list(filter(holds, range(EVENTS)))
    assert api.serials(**parameters, perPage=4) == expected
    plan = plan_of(api, **parameters)
    assert plan["scanned"] == [] and "EPCIS-Scan" not in api.get(**parameters).headers
    assert plan["documentsRead"] == len(expected) <= plan["keysRead"] <= len(expected) + SLACK


def test_a_page_of_a_common_step_reads_one_page_on_each_shard(api):
    plan = plan_of(api, EQ_bizStep="shipping", perPage=10)
    assert not plan["sortedInMemory"] and 11 <= plan["documentsRead"] <= 11 * plan["shardsAsked"]


def test_following_one_identifier_reads_what_is_new_and_not_its_history(api):
    asked = {"MATCH_epc": TRUCK, "GE_recordTime": datetime.now(UTC).isoformat(), "orderBy": "recordTime"}
    api.capture(json_document(observation(EVENTS, epcList=[epc(EVENTS), TRUCK])))
    assert api.serials(**asked) == [EVENTS]
    assert 1 <= plan_of(api, **asked)["keysRead"] <= SLACK


def test_an_event_with_very_many_references_is_found_by_each(stored):
    orders = [{"type": "po", "bizTransaction": f"urn:x:{number}"} for number in range(MOST_KEYS + 1)]
    stored.capture(json_document(observation(1, bizTransactionList=orders), observation(2)))
    assert stored.serials(EQ_bizTransaction_po="urn:x:1000") == [1]
    assert stored.serials(EQ_bizTransaction_po="urn:x:1001") == []
    assert [each["id"] for each in stored.call("GET", "/search?text=1000").json()["matches"]] == ["urn:x:1000"]


def test_a_scan_is_named_in_the_header_the_metrics_the_log_and_the_plan(api, running):
    asked = {f"EQ_{V}#colour": "shade 5"}
    assert api.get(**asked).headers["EPCIS-Scan"] == "EQ_colour"
    assert api.get(**{f"EQ_ILMD_{V}#é\r,": "a"}).headers["EPCIS-Scan"] == "EQ_ILMD_%C3%A9%0D%2C"
    assert 'epcis_scanning_queries_total{tenant="default"} 2.0' in api.call("GET", "/metrics").text
    assert running.output.count("scans for") == 1 and "scans for EQ_colour." in running.output
    plan = plan_of(api, **asked)
    assert (plan["scanned"], plan["indexes"]) == (["EQ_colour"], ["_id_"]) and plan["documentsRead"] >= EVENTS
    assert "EPCIS-Scan" not in api.get(**asked, MATCH_epc=epc(5)).headers


def test_shipped_and_dwell_name_their_scans_too(api):
    for path in ("/shipped", "/dwell"):
        assert api.call("GET", path, params={f"EQ_{V}#colour": "shade 5"}).headers["EPCIS-Scan"] == "EQ_colour"
        assert "EPCIS-Scan" not in api.call("GET", path, params={"EQ_bizLocation": place(100)}).headers


def test_shipped_names_its_scan_when_it_finds_a_shipment(api):
    reply = api.call("GET", "/shipped", params={f"EQ_{V}#colour": "shade 4"})
    assert reply.json()["shipped"] and reply.headers["EPCIS-Scan"] == "EQ_colour"


@pytest.mark.slow
def test_a_scan_that_runs_out_of_time_is_named_too(tmp_path):
    timeout = {"failCommands": ["find"], "namespace": "epcis.events", "errorCode": 50}
    with server_with_fail_points(tmp_path) as (running, client):
        client.admin.command("configureFailPoint", "failCommand", mode="alwaysOn", data=timeout)
        for path in ("/events", "/shipped"):
            reply = Api(running).call("GET", path, params={f"EQ_{V}#colour": "red"})
            assert (reply.status_code, reply.headers["EPCIS-Scan"]) == (413, "EQ_colour")
        client.admin.command("configureFailPoint", "failCommand", mode="off")
        assert 'epcis_scanning_queries_total{tenant="default"} 2.0' in Api(running).call("GET", "/metrics").text


def test_an_order_that_no_index_has_is_a_scan(api, mongo):
    plan = plan_of(api, EQ_disposition="recalled", orderBy=f"{V}#colour")
    assert (plan["scanned"], plan["sortedInMemory"], plan["documentsRead"]) == (["orderBy"], True, 8)
    assert plan["shardsAsked"] == (3 if mongo.is_mongos else 1)


def test_the_command_shows_the_plan(running):
    def explained(*arguments):
        return CliRunner().invoke(main, ["query", "--explain", "--url", running.url, *arguments]).output

    assert "and 10 events on" in explained("EQ_bizStep=destroying")
    assert "No index serves GT_quantity, so it scans." in explained("GT_quantity=1")
    q1 = explained("--json", "--read-point", place(1), "--from", at(0), "--to", at(100))
    assert json.loads(q1)["shardsAsked"] == 1


DOCKED = [n for n in range(EVENTS) if n % 3 < 2 or not 300 < n < 2700]  # with a long time of no match


@pytest.fixture(scope="module")
def docks(mongo_uri, mongo):
    def sale(n):
        """The dock ships to the buyer and receives from others. Only the buyer's shard has both keys."""
        step, buyer, where = [("shipping", 1, 0), ("receiving", 2, 0), ("receiving", 1, 1)][n % 3]
        sold = [{"type": "owning_party", "destination": party(buyer)}]
        return observation(n, bizStep=step, readPoint={"id": place(where)}, destinationList=sold)

    with server(mongo_uri, "docks", "--manual-placement", "--no-rollups") as started:
        spread(mongo.docks)
        Api(started).capture(json_document(*map(sale, DOCKED)))
        yield Api(started)


@pytest.mark.parametrize("order", [{}, {"orderBy": "eventTime"}])
def test_a_shard_with_each_key_and_never_both_reads_about_a_page(docks, order):
    asked = {"EQ_destination_owning_party": party(1), "EQ_bizStep": "receiving", **order}
    assert docks.serials(**asked, perPage=7) == sorted((n for n in DOCKED if n % 3 == 2), reverse=bool(order))
    assert plan_of(docks, **asked, perPage=10)["documentsRead"] < 100
