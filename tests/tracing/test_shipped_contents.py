"""A partner's key can see what was inside the goods that were shipped to it, and nothing else of those objects."""

import json
import random
import re

import pytest

from simulations.harness import server
from tests.model.test_as_typed import GTIN
from tests.operation.commands import Operator
from tests.support.api import Api
from tests.support.documents import at, place
from tests.tracing import sites
from tests.tracing.stories import (
    FLOUR,
    LOT,
    PRODUCT,
    SSCC,
    amounts,
    ask,
    made,
    moved,
    seen,
    tell,
    there,
    trace,
    tree,
    urn,
    withdrawn,
)

BUYER, RIVAL = (f"urn:epc:id:pgln:952000{number}.00000" for number in (2, 3))
BOUND = ["--bound", f"EQ_destination_owning_party={BUYER}"]
SECRET = {"v:price": "secret", "bizTransactionList": [{"bizTransaction": "urn:secret:1"}], "eventID": "urn:secret:2"}
ILMD = {"cbvmda:lotNumber": "L1", "cbvmda:itemExpirationDate": "2027-05-31"}
ROUTES = ("trace", "contents", "lineage", "recall", "dwell")


def to(party):
    return {"bizStep": "shipping", "destinationList": [{"type": "owning_party", "destination": party}]}


ADDRESSED, RECEIVED = to(RIVAL) | {"bizStep": "packing"}, {"bizStep": "receiving"}


@pytest.fixture(scope="module")
def _parties(mongo_uri, mongo):
    operator = Operator(mongo_uri, "parties")
    keys = [operator.key("owner", "admin")]
    keys += operator.key("with", "query", more=[*BOUND, "--with-contents"]), operator.key("bare", "query", more=BOUND)
    with server(mongo_uri, "parties", "--max-read-events", 300) as running:
        yield [Api(running, mongo.parties, key) for key in keys]


@pytest.fixture
def parties(_parties):
    """The owner, the buyer with contents, and the buyer without, on a server with no events."""
    _parties[0].emptied()
    return _parties


def all_that_is_said(api, names):
    """Without the record times, in whose digits any number can turn up."""
    said = json.dumps([ask(api, name, route) for name in names for route in ROUTES])
    return re.sub(r'"recordTime": "[^"]*"', "", said)


def test_it_sees_the_contents_with_their_lot_and_nothing_before_beside_or_after(parties):
    owner, buyer, bare = parties
    tell(
        owner,
        seen(1, "abxy", "ADD", ilmd=ILMD, **there(1), **SECRET),
        seen(2, "a", **there(7)),
        moved(3, "ADD", "c", "abx", **there(1), **SECRET),
        moved(4, "ADD", "p", "c"),
        moved(5, "ADD", "q", "xy", **there(7)),  # no event says that x left c
        seen(6, "p", **to(BUYER)),
        seen(6, "q", **to(RIVAL), **there(7)),
        moved(7, "DELETE", "p", **there(7)),
        moved(8, "ADD", "q", "a", **there(7)),
        seen(9, "a", **to(RIVAL), **there(7)),
        made(10, "b", "z", **there(7)),
    )
    assert tree(ask(bare, "p", "contents")) == "p" and not ask(bare, "a", "trace")["known"]
    assert tree(ask(buyer, "p", "contents")) == "p(c(ab))"
    assert trace(buyer, "a") == "1 3 4c 6cp"
    _, *rows = ask(buyer, LOT, "recall")["objects"]
    assert [(row["epc"], row["expiry"], row["recipient"]) for row in rows] == [
        (urn(name), "2027-05-31", BUYER) for name in "ab"
    ]
    said = all_that_is_said(buyer, [*"abcp", LOT])
    for hidden in ("secret", RIVAL, place(7), *map(urn, "xyzq")):
        assert hidden not in said
    assert not any(ask(buyer, name, route)["known"] for name in "xyzq" for route in ROUTES)
    assert len(buyer.events()) == 1

    def found(text):
        return [each["kind"] for each in buyer.call("GET", "/search", params={"text": text}).json()["matches"]]

    assert list(map(found, (urn("a"), urn("x"), "L1", GTIN))) == [["object"], [], ["lot"], ["product"]]
    assert [row["quantity"] for row in buyer.call("GET", "/shipped").json()["shipped"]] == [4]


def test_a_pallet_that_comes_again_has_only_its_new_load(parties):
    owner, buyer, _ = parties
    for start, load, party in ((0, "x", RIVAL), (10, "a", BUYER), (20, "y", RIVAL), (30, "b", BUYER)):
        flour = {"childQuantityList": amounts(FLOUR, start + 1)}
        tell(owner, moved(start, "ADD", "p", load, **flour), seen(start + 1, "p", **to(party)))
        tell(owner, moved(start + 2, "DELETE", "p", **there(7)))
    loads = [ask(buyer, "p", "contents", at=at(time)) for time in (1, 11, 21, 31)]
    assert list(map(tree, loads)) == ["p", "p(a)", "p", "p(b)"]
    assert [[each["quantity"] for each in load.get("quantities", ())] for load in loads] == [[], [11], [], [31]]
    assert (trace(buyer, "a"), trace(buyer, "p")) == ("10 11p", "10 11 30 31")
    assert place(7) not in all_that_is_said(buyer, ["a", "b", "p", FLOUR])


def test_a_truck_that_carries_its_goods_does_not_show_those_of_others(parties):
    owner, buyer, _ = parties
    tell(owner, moved(1, "ADD", "p", "a"), moved(2, "ADD", "t", "x"), moved(3, "ADD", "t", "p", **to(BUYER)))
    assert tree(ask(buyer, "t", "contents")) == "t(p(a))"


def test_what_its_goods_were_made_from_is_not_shown(parties):
    owner, buyer, _ = parties
    tell(owner, made(1, "i", "ax", ilmd=ILMD, inputQuantityList=amounts(FLOUR, 5)), seen(2, "a", **to(BUYER)))
    assert ask(buyer, "a", "recall")["objects"][0]["lot"] == "L1"
    assert not ask(buyer, "i", "recall")["known"] and not ask(buyer, FLOUR, "recall")["known"]
    assert not any(each in all_that_is_said(buyer, ["a"]) for each in (urn("i"), urn("x"), FLOUR))


def held(api, name, **parameters):
    contents = ask(api, name, "contents", **parameters)
    return tree(contents), [each.get("quantity") for each in contents.get("quantities", ())]


def flour(quantity):
    return {"childQuantityList": amounts(FLOUR, quantity)}


@pytest.mark.parametrize(
    ("before", "load"),
    [
        ([moved(1, "ADD", "p", **flour(100)), moved(3, "DELETE", "p", **flour(60), **there(7))], ("p", [40])),
        ([moved(1, "ADD", "p", **flour(100)), moved(3, "DELETE", "p"), moved(3, "ADD", "p", **flour(5))], ("p", [5])),
        ([moved(1, "OBSERVE", "p", "ab", disposition="damaged", **there(7))], ("p(ab)", [])),
        (
            [moved(1, "ADD", "p", "a", **ADDRESSED, **there(7)), seen(2, "a", "ADD", **RECEIVED, **there(7))],
            ("p(a)", []),
        ),
        ([moved(9, "ADD", "p", "a", **flour(5))], ("p(a)", [5])),
    ],
)
def test_what_others_did_with_the_pallet_before_is_not_shown(parties, before, load):
    owner, buyer, _ = parties
    tell(owner, *before, seen(9, "p", **to(BUYER)))
    assert held(buyer, "p") == held(owner, "p") == load
    assert held(buyer, "p", at=at(2)) == ("p", [])
    assert not any(each in all_that_is_said(buyer, ["p", "a", FLOUR]) for each in (place(7), "damaged", "100", "60"))


def test_a_load_that_its_own_event_packed_leaves_too(parties):
    owner, buyer, _ = parties
    tell(owner, moved(1, "ADD", "p", "a", **flour(10), **to(BUYER)), moved(2, "DELETE", "p"))
    tell(owner, moved(3, "ADD", "p", "b", **flour(5)), seen(4, "p", **to(BUYER)))
    tell(owner, moved(6, "ADD", "p", **flour(2), **to(BUYER)), seen(6, "p", **to(BUYER)))
    assert [held(buyer, "p", at=at(time)) for time in (1, 4, 6)] == [("p(a)", [10]), ("p(b)", [5]), ("p(b)", [7])]


def test_an_identifiers_next_life_is_not_shown(parties):
    owner, buyer, _ = parties
    again = {"ilmd": {"cbvmda:lotNumber": "L2"}, **there(7)}
    tell(owner, seen(1, "a", "ADD"), seen(2, "a", **to(BUYER)), seen(3, "a", "DELETE"), seen(4, "a", "ADD", **again))
    tell(owner, made(5, "a", "a", **again))
    assert trace(buyer, "a") == "1 2" and not ask(buyer, LOT.replace("L1", "L2"), "recall")["known"]


@pytest.mark.parametrize(
    ("making", "packed"),
    [
        (seen(1, "a", "ADD", **ILMD), {"children": "a"}),
        (seen(1, "", "ADD", quantityList=amounts(LOT, 777), ilmd=ILMD), {"childQuantityList": amounts(LOT, 5)}),
        (seen(1, "", "ADD", quantityList=amounts(PRODUCT, 777), ilmd=ILMD), {"childQuantityList": amounts(PRODUCT, 5)}),
        (seen(1, "", "ADD", quantityList=amounts(PRODUCT, 777), ilmd=ILMD), {"childQuantityList": amounts(LOT, 5)}),
        (seen(1, "", "ADD", quantityList=amounts(LOT, 777), ilmd=ILMD), {"children": [LOT]}),
    ],
)
def test_its_recall_finds_a_lot_however_that_was_stated(parties, making, packed):
    owner, buyer, _ = parties
    tell(owner, making, moved(2, "ADD", "p", **packed), seen(3, "p", **to(BUYER)))
    reply = buyer.call("GET", "/epcs/L1/recall")
    rows = [row for row in reply.json()["objects"] if row["recipient"] == BUYER]
    assert rows and "2027-05-31" in reply.text and "777" not in reply.text


def rows_of(api, name):
    """Each holder with its place, its recipient and its quantity."""
    rows = api.call("GET", f"/epcs/{name}/recall").json()["objects"]
    return [(row["holder"], row["bizLocation"], row["recipient"], row["quantity"]) for row in rows]


@pytest.mark.parametrize("receipt", [{"bizStep": "receiving", "ilmd": ILMD}, {"bizStep": "stocking", "ilmd": ILMD}, {}])
@pytest.mark.parametrize("goods", [LOT, PRODUCT])
def test_another_customers_receipt_is_not_taken_for_a_making(parties, goods, receipt):
    owner, buyer, _ = parties
    tell(
        owner,
        seen(1, "", "ADD", quantityList=amounts(goods, 100), ilmd=ILMD, bizStep="commissioning", **there(1)),
        seen(3, "", quantityList=amounts(goods, 30), **to(RIVAL)),
        seen(4, "", "ADD", quantityList=amounts(goods, 30), **receipt, **there(7)),
        seen(5, "", quantityList=amounts(goods, 5), **to(BUYER)),
    )
    assert trace(buyer, goods) == "1 5"
    said = all_that_is_said(buyer, [goods, LOT])
    assert place(7) not in said and at(4) not in said and "2027-05-31" in said


def test_a_lot_that_only_a_receipt_states_is_told_without_that_receipt(parties):
    owner, buyer, _ = parties
    tell(owner, seen(1, "a", "ADD", bizStep="receiving", ilmd=ILMD, **there(7)), seen(2, "a", **to(BUYER)))
    [row] = ask(buyer, "a", "recall")["objects"]
    assert (row["lot"], row["expiry"], trace(buyer, "a")) == ("L1", "2027-05-31", "2")
    assert place(7) not in all_that_is_said(buyer, ["a", LOT])


def shipped(api):
    return [row["quantity"] for row in api.call("GET", "/shipped").json()["shipped"]]


def test_a_load_counts_once_however_many_legs_its_journey_has(parties):
    owner, buyer, _ = parties
    tell(owner, moved(1, "ADD", SSCC + "1", **flour(10)), *(seen(time, [SSCC + "1"], **to(BUYER)) for time in (2, 4)))
    assert shipped(buyer) == shipped(owner) == [10]


@pytest.mark.parametrize("second", [FLOUR, LOT])
def test_a_pallets_next_load_takes_nothing_from_what_it_brought_before(parties, second):
    owner, buyer, _ = parties
    tell(
        owner,
        moved(1, "ADD", "p", **flour(10), **there(1)),
        seen(2, "p", **to(BUYER)),
        seen(3, "p", **to(BUYER) | {"bizStep": "receiving"}, **there(2)),
        moved(4, "DELETE", "p", **there(2)),
        moved(5, "ADD", "p", childQuantityList=amounts(second, 7), **there(1)),
        seen(6, "p", **to(BUYER)),
    )
    for api in (owner, buyer):
        at_its_site, *others = rows_of(api, FLOUR)
        assert (at_its_site[1], at_its_site[3]) == (place(2), 10)
        assert [(holder, quantity) for holder, *_, quantity in others] == [("shipment", 7)] * (second == FLOUR)


@pytest.mark.parametrize(
    "packed",
    [{"childQuantityList": amounts(PRODUCT, 10)}, {"children": "a", **ADDRESSED}],
    ids=["a quantity", "by an event that it may not see"],
)
def test_its_recall_finds_the_lot_that_a_packing_states_and_not_that_of_the_load_before(parties, packed):
    owner, buyer, _ = parties
    earlier = moved(1, "ADD", "p", childQuantityList=amounts(PRODUCT, 3), **{"cbvmda:lotNumber": "L0"})
    packing = moved(2, "ADD", "p", **packed, **{"cbvmda:lotNumber": "L1"})
    tell(owner, earlier, moved(2, "DELETE", "p"), packing, seen(3, "p", **to(BUYER)))
    assert BUYER in [recipient for _, _, recipient, _ in rows_of(buyer, "L1")]
    assert not rows_of(buyer, "L0")


def test_what_is_only_associated_with_the_pallet_is_not_shown(parties):
    owner, buyer, _ = parties
    fitted = moved(2, "ADD", "p", "s", type="AssociationEvent", **flour(1))
    tell(owner, seen(1, "s", "ADD", **there(7)), fitted, moved(3, "ADD", "p", "a"), seen(4, "p", **to(BUYER)))
    assert held(buyer, "p") == ("p(a)", []) and not ask(buyer, "s", "trace")["known"]


def test_other_lots_of_a_product_are_not_shown_where_the_packing_states_its_lot(parties):
    owner, buyer, _ = parties
    making = {"quantityList": amounts(PRODUCT, 100), "bizStep": "commissioning"}
    tell(
        owner,
        seen(1, "", "ADD", **making, ilmd={"cbvmda:lotNumber": "L0"}, **there(7)),
        seen(2, "", "ADD", **making, ilmd=ILMD, **there(1)),
        moved(3, "ADD", "p", childQuantityList=amounts(PRODUCT, 5), **{"cbvmda:lotNumber": "L1"}),
        seen(4, "p", **to(BUYER)),
    )
    assert trace(buyer, PRODUCT) == "2 4p" and not rows_of(buyer, "L0")


INVOICE = {"type": "TransactionEvent", "bizTransactionList": [{"bizTransaction": "urn:invoice:1"}], "bizStep": None}


@pytest.mark.parametrize("afterword", [{"bizStep": "void_shipping"}, INVOICE])
def test_a_late_word_about_its_shipment_does_not_show_the_pallets_next_load(parties, afterword):
    owner, buyer, _ = parties
    tell(owner, moved(1, "ADD", "p", "a"), seen(2, "p", **to(BUYER)), moved(3, "DELETE", "p"))
    tell(owner, moved(4, "ADD", "p", "x"), seen(5, "p", **to(BUYER) | afterword))
    assert tree(ask(buyer, "p", "contents", at=at(2))) == "p(a)" and not ask(buyer, "x", "trace")["known"]


def test_a_transaction_shows_the_load_where_no_other_event_tells_of_it(parties):
    owner, buyer, _ = parties
    tell(owner, moved(1, "ADD", "p", "a"), seen(2, "p", **to(BUYER) | INVOICE))
    assert tree(ask(buyer, "p", "contents")) == "p(a)"


def test_a_large_lot_is_found_by_its_number(mongod_uri):
    operator = Operator(mongod_uri, "large_lot")
    keys = operator.key("owner", "admin"), operator.key("with", "query", more=[*BOUND, "--with-contents"])
    with server(mongod_uri, "large_lot") as running:
        owner, buyer = (Api(running, key=key) for key in keys)
        tell(owner, *(seen(1, [str(n)], "ADD", ilmd=ILMD) for n in range(600)), seen(2, ["599"], **to(BUYER)))
        assert buyer.call("GET", "/epcs/L1/trace").json()["known"]


def test_a_withdrawn_shipment_shows_nothing(parties):
    owner, buyer, _ = parties
    tell(owner, moved(1, "ADD", "p", "a"), shipment := seen(2, "p", **to(BUYER)), withdrawn(shipment))
    assert not ask(buyer, "a", "trace")["known"]


def test_a_shipment_whose_recipient_was_corrected_shows_nothing(parties):
    owner, buyer, _ = parties
    tell(owner, moved(1, "ADD", "p", "a"), seen(2, "p", eventID="urn:x:s1", **to(BUYER)))
    tell(owner, seen(2, "p", eventID="urn:x:s1", **to(RIVAL)))
    assert held(buyer, "p") == ("p", [])


@pytest.mark.parametrize(
    "between",
    [
        [sites.ship(1, "p", 1), sites.receive(9, "p", 5), sites.receive(48, "p", 1)],
        [sites.ship(1, "p", 1), sites.receive(9, "p", 5), sites.pack(48, "p", "b", 5)],
        [sites.pack(1, "t", "p", 1), sites.ship(2, "t", 1, 5), sites.pack(48, "p", "b", 1)],
        [sites.pack(1, "t", "p", 1), sites.ship(2, "t", 1, 5), sites.step(48, "inspecting", "p", 1)],
        [seen(9, "p", "ADD", type="TransactionEvent", **to(RIVAL) | {"bizStep": "reserving"}, **SECRET)],
    ],
    ids=["it came back", "it was loaded there", "it left on a truck", "and is seen at home", "it was sold on paper"],
)
def test_an_earlier_load_is_not_shown_whether_or_not_a_shipment_names_its_customer(parties, between):
    owner, buyer, _ = parties
    tell(owner, sites.pack(0, "p", "a", 1), *between, seen(99 * sites.HOUR, "p", **to(BUYER)))
    assert "a" not in held(buyer, "p")[0] and not ask(buyer, "a", "trace")["known"]


@pytest.mark.parametrize(
    ("later", "is_shown"),
    [
        (sites.step(9, "dispensing", "a", 5), False),
        (sites.step(9, "dispensing", "a", 2), True),
    ],
    ids=["dispensed elsewhere", "dispensed by the buyer"],
)
def test_goods_are_not_shown_once_an_event_says_that_they_did_not_come(parties, later, is_shown):
    owner, buyer, _ = parties
    destinations = [*to(BUYER)["destinationList"], {"type": "location", "destination": sites.site(2)}]
    tell(owner, sites.pack(0, "p", "a", 1), sites.ship(1, "p", 1, destinationList=destinations), later)
    assert ask(buyer, "a", "trace")["known"] == is_shown


@pytest.mark.parametrize(
    "shipments",
    [[sites.ship(24, "p", 1, 5), sites.ship(48, "p", 1, **to(BUYER))], [sites.ship(24, "p", 1, **to(BUYER))]],
    ids=["to another", "to the buyer"],
)
def test_a_load_that_is_packed_after_the_shipment_of_its_day_is_not_shown_and_the_recall_says_so(parties, shipments):
    owner, buyer, _ = parties
    tell(owner, sites.make(0, "a"), sites.pack(33, "p", "a", 1), *shipments)
    reply = ask(buyer, LOT, "recall")
    assert not reply["objects"] and any("in doubt" in each for each in reply["warnings"])


def test_a_history_that_is_too_long_to_judge_shows_no_contents_and_says_so(parties):
    owner, buyer, _ = parties
    rounds = [moved(time, "ADD", "pq"[time % 2], "x") for time in range(400)]
    tell(owner, *rounds, seen(500, "p", **to(BUYER)))
    reply = ask(buyer, "p", "contents")
    assert reply["truncated"] and not reply["children"]


@pytest.mark.parametrize("seed", range(3))
def test_at_each_shipment_it_sees_what_the_owner_sees_or_is_told_that_it_sees_less(parties, seed):
    owner, buyer, _ = parties
    chance, events, shipments = random.Random(seed), [], []
    for time in range(45):
        parent, children = chance.choice([("c", "abefg"), ("d", "abefg"), ("p", "cdh"), ("q", "cdh")])
        kind = chance.choice(["ADD", "ADD", "ADD", "OBSERVE", "DELETE", BUYER, RIVAL])
        if kind in (BUYER, RIVAL):
            events.append(seen(time, parent, **to(kind)))
            shipments += [(parent, at(time))] if kind == BUYER else []
        else:
            some = chance.sample(children, chance.randint(kind != "DELETE", 2))
            more = flour(chance.randint(1, 9)) if chance.random() < 0.4 else {}
            events.append(moved(time, kind, parent, some, **more))
    tell(owner, *events)
    ever_sent = set()
    for name, time in shipments:
        truth, shown = (ask(api, name, "contents", at=time) for api in (owner, buyer))
        assert set(tree(shown)) <= set(tree(truth))
        if not any("in doubt" in each for each in shown["warnings"]):
            assert shown | {"warnings": []} == truth | {"warnings": []}
        ever_sent.update(tree(truth))
    assert {name for name in "abcdefghpq" if ask(buyer, name, "trace")["known"]} <= ever_sent


def test_contents_need_a_bound(mongod_uri):
    result = Operator(mongod_uri, "unbound").run("keys", "create", "a", "--with-contents")
    assert result.exit_code and "has none" in result.output
