"""On a whole record every answer is the truth. On a spoilt one no place is left out. On both, the views agree."""

from collections import Counter
from random import Random

import pytest

from epcis_repo.model.identifiers.digital_link import as_link
from epcis_repo.store.schema import LEDGER
from tests.sensors.asking import reply_of
from tests.support.documents import at
from tests.support.waiting import eventually
from tests.tracing.sites import HOUR, site, site_of
from tests.tracing.stories import ask, tell
from tests.tracing.world import SITES, World

SEEDS = [*range(3), *(pytest.param(n, marks=pytest.mark.slow) for n in range(3, 12))]
SEEDS += [pytest.param(n, marks=pytest.mark.long) for n in range(12, 150)]
FROM_THE_EVENTS = {"eventType": "ObjectEvent|AggregationEvent|AssociationEvent"}


def place_of(row):
    if row["holder"] == "shipment":
        return ">" + (row["recipient"] or "-.").split(".")[0][-1]
    return site_of(row) if row["holder"] else row["state"]


def true_place(thing):
    outer = thing.outermost
    if thing.is_sold:
        return "consumed"
    return str(outer.site) if outer.site else f">{outer.bound_for}"


def rows_by_object(reply):
    rows = {}
    for row in reply["objects"]:
        rows.setdefault(as_link(row["epc"]), []).append(row)
    return rows


def names_in(node):
    return {name for child in node["children"] for name in (as_link(child["epc"]), *names_in(child))}


def shipped(api, **parameters):
    rows = api.call("GET", "/shipped", params=parameters).json()["shipped"]
    return [(row["start"], as_link(row["product"]), row["quantity"]) for row in rows]


@pytest.mark.parametrize("seed", SEEDS)
def test_on_a_whole_record_every_answer_is_the_truth(api, seed):
    world = World(Random(seed), seed).run(150)
    tell(api, *world.events)
    items, bulk = ask(api, world.lot, "recall"), ask(api, world.bulk, "recall")
    assert not any(row["uncertain"] for row in items["objects"] + bulk["objects"])
    assert items["warnings"] == bulk["warnings"] == []
    found = {row["epc"]: (place_of(row), row["container"]) for row in items["objects"][1:]}
    assert found == {each.name: (true_place(each), each.parent and each.parent.name) for each in world.items}
    kilograms = Counter({str(number): amount for number, amount in world.loose.items()})
    for place, amount in [
        *((f">{to}", n) for to, n, _ in world.under_way),
        *((true_place(x), x.kilograms) for x in world.containers),
    ]:
        kilograms[place] += amount
    assert sum((Counter({place_of(row): row["quantity"]}) for row in bulk["objects"]), Counter()) == +kilograms
    for each in world.containers:
        assert names_in(ask(api, each.name, "contents")) - {each.logger and as_link(each.logger)} == {
            as_link(x.name) for x in each.with_contents()[1:]
        }
    for item in world.items[::3]:
        assert [step["event"]["eventTime"] for step in ask(api, item.name, "trace")["steps"]] == item.trace
        readings = api.call(
            "GET", "/sensors/readings", params={"epc": item.name, "type": "Temperature", "containers": "true"}
        )
        values = [value for value, exposed in world.excursions if item in exposed]
        assert [each["value"] for each in readings.json()["readings"]] == values
        assert bool(reply_of(api, "excursions", epc=item.name, max=8)["excursions"]) == bool(values)
    totals = Counter()
    for _, product, quantity in shipped(api):
        totals["items" if as_link(world.lot).startswith(product) else "kilograms"] += quantity
    assert totals == +world.shipped
    assert_the_views_agree(api, world)


@pytest.mark.parametrize("seed", SEEDS)
def test_on_a_spoilt_record_no_place_that_an_event_shows_is_left_out(api, seed):
    world = World(Random(seed), seed).run(150)
    kept, documents = world.spoilt()
    for document in documents:
        tell(api, *document)
    reply = ask(api, f"urn:epc:idpat:sgtin:{world.prefix}.011111.*", "recall")
    rows, shown = rows_by_object(reply), [each for each in world.items if each.witnesses <= kept and not each.is_sold]
    assert shown
    for item in shown:
        listed = rows[as_link(item.name)]
        assert true_place(item) in map(place_of, listed), item.name
        assert place_of(listed[0]) == true_place(item) or any(row["uncertain"] for row in listed)
    assert_the_views_agree(api, world)


def assert_the_views_agree(api, world):
    latest = api.database.meta.find_one(LEDGER)["latest"]
    eventually(lambda: (api.database.meta.find_one("summaries") or {}).get("servedSince", latest) > latest)
    recalls = [ask(api, f"urn:epc:idpat:sgtin:{world.prefix}.01111{n}.*", "recall") for n in (1, 2)]
    rows = [row for reply in recalls for row in reply["objects"]]
    assert_stock_is_what_the_recall_lists(api, rows)
    for reply in recalls:
        assert_a_balance_is_its_rows(reply)
    for container in world.containers[:5]:
        assert_contents_are_what_the_traces_say(api, container.name, rows)
    assert shipped(api) == shipped(api, **FROM_THE_EVENTS)
    assert (
        api.call("GET", "/dwell").json()["locations"]
        == api.call("GET", "/dwell", params=FROM_THE_EVENTS).json()["locations"]
    )
    for first, last in ((3, 9), (8, 40)):
        days = {"from": at(first * 24 * HOUR), "to": at(last * 24 * HOUR)}
        within = [each for each in shipped(api) if days["from"][:10] <= each[0][:10] < days["to"][:10]]
        assert shipped(api, **days) == shipped(api, **days, **FROM_THE_EVENTS) == within


def assert_stock_is_what_the_recall_lists(api, rows):
    for number in SITES:
        listed, doubted = Counter(), set()
        for row in (each for each in rows if place_of(each) == str(number)):
            listed[as_link(row["product"]), row["lot"]] += row["quantity"] or 0
            doubted |= {(as_link(row["product"]), row["lot"])} if row["uncertain"] else set()
        stock = api.call("GET", f"/bizLocations/{site(number)}/stock").json()["stock"]
        assert {(as_link(row["product"]), row["lot"]): row["quantity"] or 0 for row in stock} == dict(listed)
        assert {(as_link(row["product"]), row["lot"]) for row in stock if row["uncertain"]} == doubted


def assert_a_balance_is_its_rows(reply):
    for balance in reply["balances"]:
        rows = [row for row in reply["objects"] if row["lotID"] == balance["epc"] and row["holder"]]
        under_way = sum(row["quantity"] or 0 for row in rows if row["holder"] == "shipment")
        assert (balance["shipped"], balance["onHand"]) == (
            under_way,
            sum(row["quantity"] or 0 for row in rows) - under_way,
        )


def assert_contents_are_what_the_traces_say(api, container, rows):
    contents = ask(api, container, "contents")
    inside = [
        row
        for row in rows
        if as_link(row["container"] or "") == as_link(container) and row["quantity"] and row["holder"]
    ]
    children = {as_link(child["epc"]) for child in contents["children"] if "/01/" in as_link(child["epc"])}
    assert children == {as_link(row["epc"]) for row in inside if not row["uom"]}
    assert [each["quantity"] for each in contents.get("quantities", ())] == [x["quantity"] for x in inside if x["uom"]]
    own = [step["event"] for step in ask(api, container, "trace")["steps"] if not step["via"]]
    for child in children:
        assert own[-1] in [step["event"] for step in ask(api, child, "trace")["steps"]]
