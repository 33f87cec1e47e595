"""Real records leave events out, and contradict themselves."""

from random import Random

import pytest

from tests.support.documents import at
from tests.tracing.sites import (
    CASE,
    HOUR,
    ORDER,
    P,
    Q,
    deliver,
    here,
    hour,
    kg,
    make,
    pack,
    receive,
    ship,
    site,
    step,
    unpack,
    where,
)
from tests.tracing.stories import LOT, SSCC, amounts, ask, made, moved, seen, short, tell, tree, urn

CASES = "urn:epc:class:lgtin:9520001.111111.C1"
TO_2 = {"destinationList": [{"type": "location", "destination": site(2)}]}
FROM_2 = {"sourceList": [{"type": "location", "source": site(2)}]}
LATER = 20 * 365 * 24


def round_trip(time, customer):
    return (*deliver(time, P, 1, customer), *deliver(time + 48, P, customer, 1))


def loaded_for(customer):
    return {name: ship(0, "", 1, customer)[name] for name in ("bizStep", "readPoint", "destinationList")}


def served(time, customer):
    return pack(time, P, "b", 1), *deliver(time + 1, P, 1, customer), unpack(time + 9, P, "b", customer)


TRUCKED = [pack(0, P, "a", 1), pack(1, Q, P, 1), ship(2, Q, 1), step(7, "arriving", Q, 2)]
OBJECTS = {
    "picked and sent to another": ([pack(0, P, "a", 1), *deliver(1, "a", 1, 2), *deliver(48, P, 1, 3)], "2"),
    "picked, and not yet received": ([pack(0, P, "a", 1), ship(1, "a", 1, 2), *deliver(2, P, 1, 3)], ">2"),
    "picked, and sent after its pallet": ([pack(0, P, "a", 1), *deliver(1, P, 1, 3), ship(48, "a", 1, 2)], ">2"),
    "picked out of a case on a pallet": (
        [pack(0, CASE, "a", 1), pack(1, P, CASE, 1), receive(9, "a", 2), *deliver(48, P, 1, 3)],
        "2",
    ),
    "in a case that was picked": (
        [pack(0, CASE, "a", 1), pack(1, P, CASE, 1), *deliver(2, CASE, 1, 2), *deliver(48, P, 1, 3)],
        "2p",
    ),
    "taken to another room": (
        [
            pack(0, P, "a", 1),
            step(1, "storing", P, 1, room=5),
            step(2, "inspecting", "a", 1, room=6),
            *deliver(48, P, 1, 3),
        ],
        "1",
    ),
    "picked": ([pack(0, P, "a", 1), step(1, "picking", "a", 1), *deliver(2, P, 1, 3)], "1"),
    "read in a room alone": ([pack(0, P, "a", 1), step(1, "storing", "a", 1, room=5), *deliver(2, P, 1, 3)], "3p 1?"),
    "inspected where its pallet is": ([pack(0, P, "a", 1), step(1, "inspecting", "a", 1), *deliver(2, P, 1, 3)], "3p"),
    "read just before its pallet": (
        [
            pack(0, P, "a", 1),
            ship(1, "a", 1, 2),
            ship(2, P, 1, 2),
            receive(8, "a", 2),
            receive(9, P, 2),
            *deliver(48, P, 2, 3),
        ],
        "3p",
    ),
    "announced singly, and received on its pallet": ([pack(0, P, "a", 1), ship(1, "a", 1, 2), receive(9, P, 2)], "2p"),
    "its pallet is loaded again": (
        [pack(0, P, "a", 1), *round_trip(1, 2), pack(99, P, "b", 1), *deliver(100, P, 1, 3)],
        "2?",
    ),
    "its pallet is loaded again, with no receipt or return": (
        [pack(0, P, "a", 1), ship(1, P, 1, 2), pack(99, P, "b", 1), *deliver(100, P, 1, 3)],
        ">2?",
    ),
    "its pallet turns up at another maker": (
        [pack(0, P, "a", 1), *deliver(1, P, 1, 2), pack(99, P, "b", 4), *deliver(100, P, 4, 3)],
        "2?",
    ),
    "its pallet lists only a new load": (
        [pack(0, P, "a", 1), *deliver(1, P, 1, 2), pack(99, P, "b", 1, "OBSERVE"), *deliver(100, P, 1, 3)],
        "2?",
    ),
    "in a case whose pallet is loaded again": (
        [pack(0, CASE, "a", 1), pack(1, P, CASE, 1), *round_trip(2, 2), pack(99, P, "b", 1)],
        "2p?",
    ),
    "its pallet went by a depot": (
        [pack(0, P, "a", 1), *deliver(1, P, 1, 2), *deliver(48, P, 2, 4), pack(99, P, "b", 1)],
        "4? 2?",
    ),
    "its pallet is loaded at a depot": (
        [pack(0, P, "a", 1), *deliver(1, P, 1, 2), *deliver(48, P, 2, 4), pack(99, P, "b", 4)],
        "4p 2?",
    ),
    "its pallet turns up at a depot, and is sent out again": (
        [pack(0, P, "a", 1), *deliver(1, P, 1, 2), receive(99, P, 4), ship(120, P, 4, 3)],
        ">3 2?",
    ),
    "its pallet has come back": ([pack(0, P, "a", 1), *round_trip(1, 2)], "1p 2?"),
    "it has come back, as its unpacking shows": (
        [pack(0, P, "a", 1), *round_trip(1, 2), pack(98, P, "b", 1), unpack(99, P, "a", 1)],
        "1",
    ),
    "its pallet is topped up on the way": (
        [pack(0, P, "a", 1), *deliver(1, P, 1, 2), pack(9, P, "b", 2), *deliver(48, P, 2, 3)],
        "3p",
    ),
    "its pallet is topped up after a void": (
        [
            pack(0, P, "a", 1),
            ship(1, P, 1, 2),
            step(2, "void_shipping", P, 1),
            pack(99, P, "b", 1),
            *deliver(100, P, 1, 3),
        ],
        "3p",
    ),
    "its truck is loaded for another too": (
        [moved(0, "ADD", P, "a", **loaded_for(2)), moved(60, "ADD", P, "b", **loaded_for(3))],
        ">2",
    ),
    "received off a truck that goes on": (
        [*TRUCKED, receive(8, P, 2), step(20, "arriving", Q, 1)],
        "2p",
    ),
    "unloaded from a truck that goes on": ([*TRUCKED, step(8, "unloading", P, 2), *deliver(9, Q, 2, 3)], "2p"),
    "received, and then its truck is too": (
        [*TRUCKED, receive(8, P, 2), receive(9, Q, 2), *deliver(48, Q, 2, 3)],
        "3p",
    ),
    "its pallet has come back from a site that no shipment names": (
        [pack(0, P, "a", 1), ship(1, P, 1), receive(5, P, 2), receive(48, P, 1)],
        "1p 2?",
    ),
    "its tote went on a truck, and is filled again": (
        [*TRUCKED[:2], ship(2, Q, 1, 2), pack(99, P, "b", 1), ship(100, P, 1, 3)],
        ">2?",
    ),
    "its receipt is dated before its shipment": ([make(0, "a"), receive(24, "a", 2), ship(38, "a", 1, 2)], "2"),
    "so is its pallet's": ([pack(0, P, "a", 1), receive(24, P, 2), ship(38, P, 1, 2)], "2p"),
    "so are its receipt and its sale": (
        [make(0, "a"), receive(24, "a", 2), step(24, "dispensing", "a", 2), ship(38, "a", 1, 2)],
        "consumed",
    ),
    "received, and sent there again days later": ([make(0, "a"), receive(24, "a", 2), ship(99, "a", 1, 2)], ">2"),
    "its own unpacking was missed, and its pallet goes on for years": (
        [pack(0, P, "a", 1), *(each for n in range(25) for each in served(100 * n + 1, 2 if n == 0 else 3))],
        "2?",
    ),
    "shipped twice": ([ship(1, "a", 1, 2), ship(99, "a", 1, 3)], ">3 >2?"),
    "shipped twice, and received": ([ship(1, "a", 1, 2), *deliver(99, "a", 1, 3)], "3"),
    "shipped twice to one recipient": ([ship(1, "a", 1, 2), ship(99, "a", 1, 2)], ">2"),
    "shipped on by its recipient": ([ship(1, "a", 1, 2), ship(99, "a", 2, 3)], ">3"),
    "shipped again after a void": ([ship(1, "a", 1, 2), step(2, "void_shipping", "a", 1), ship(99, "a", 1, 3)], ">3"),
    "sold": ([make(0, "a"), step(1, "retail_selling", "a", 1)], "consumed"),
    "sold in its case": ([pack(0, CASE, "a", 1), step(1, "retail_selling", CASE, 1)], "consumed"),
    "sold, and returned": ([make(0, "a"), step(1, "retail_selling", "a", 1), receive(9, "a", 1)], "1"),
    "dispensed in part": ([make(0, "a"), step(1, "dispensing", "a", 1, disposition="partially_dispensed")], "1"),
    "destroyed with its pallet": ([pack(0, P, "a", 1), step(1, "destroying", P, 1, "DELETE")], "decommissioned"),
    "its pallet's label is retired": ([pack(0, P, "a", 1), step(1, "decommissioning", P, 1, "DELETE")], "1"),
    "seen after it was destroyed": ([make(0, "a"), step(1, "destroying", "a", 1, "DELETE"), receive(9, "a", 2)], "2?"),
    "shipped by a DELETE": ([make(0, "a"), ship(1, "a", 1, 2, action="DELETE")], ">2"),
    "made anew": ([make(0, "a"), step(1, "decommissioning", "a", 1, "DELETE"), make(9, "a", 2)], "2"),
    "repaired": ([make(0, "a"), made(HOUR, "a", "a", **here(2))], "2"),
    "invoiced elsewhere": (
        [
            make(0, "a"),
            step(1, None, "a", 2, "ADD", type="TransactionEvent", bizTransactionList=[{"bizTransaction": "urn:x:1"}]),
        ],
        "1",
    ),
    "dated years ahead": ([step(LATER, "storing", "a", 1), receive(9, "a", 2)], "2 1?"),
    "only dated years ahead": ([step(LATER, "storing", "a", 1)], "1?"),
    "destroyed years ahead": ([receive(9, "a", 2), step(LATER, "destroying", "a", 2, "DELETE")], "2?"),
}
LOTS = {
    "its pallet is loaded again": (
        [make(0, 100), pack(1, P, 40, 1), *round_trip(2, 2), pack(99, P, 50, 1), *deliver(100, P, 1, 3)],
        "1:10 2:40? 3p:50",
    ),
    "its pallet is loaded again, with no receipt": (
        [make(0, 100), pack(1, P, 40, 1), ship(2, P, 1, 2), pack(99, P, 50, 1), *deliver(100, P, 1, 3)],
        "1:10 3p:50 >2:40?",
    ),
    "a truck keeps what it did not deliver": (
        [
            make(0, 100),
            pack(1, P, 60, 1),
            *deliver(2, P, 1, 2),
            unpack(9, P, 50, 2),
            *deliver(48, P, 2, 1),
            pack(99, P, 40, 1),
        ],
        "1p:50 2:50",
    ),
    "all that went on a round trip is unpacked": (
        [make(0, 100), pack(1, P, 40, 1), *round_trip(2, 2), unpack(99, P, 40, 1)],
        "1:100",
    ),
    "picked off a pallet": (
        [make(0, 100), pack(1, P, 100, 1), *deliver(2, 30, 1, 2), *deliver(48, P, 1, 3)],
        "2:30 3p:70?",
    ),
    "picked, and unpacked afterwards": (
        [make(0, 100), pack(1, P, 100, 1), *deliver(2, 30, 1, 2), unpack(9, P, 100, 1)],
        "1:70 2:30",
    ),
    "sent on a pallet, and received by weight": (
        [make(0, 100), pack(1, P, 100, 1), ship(2, P, 1, 2), receive(9, 100, 2)],
        "2:100",
    ),
    "received as a pallet, and by weight": (
        [make(0, 100), pack(1, P, 100, 1), *deliver(2, P, 1, 2), receive(9, 100, 2)],
        "2p:100",
    ),
    "sent by weight, and unpacked": ([make(0, 100), ship(1, 100, 1, 2), unpack(9, P, 100, 2)], "2:100"),
    "put away in another room": ([make(0, 100), step(1, "storing", 100, 1, room=5), ship(2, 30, 1, 2)], "1:70 >2:30"),
    "received by two, with no shipment": ([make(0, 100), receive(1, 30, 2), receive(2, 20, 3)], "1:50? 2:30? 3:20?"),
    "sold by a customer that records no receipt": (
        [make(0, 100), ship(1, 30, 1, 2), step(9, "retail_selling", 10, 2)],
        "1:70 2:20",
    ),
    "sent on by a customer that records no receipt": (
        [make(0, 100), ship(1, 30, 1, 2), ship(9, 10, 2, 3)],
        "1:70 2:20 >3:10",
    ),
    "sold before its receipt": (
        [make(0, 100), ship(1, 30, 1, 2), step(9, "retail_selling", 10, 2), receive(12, 30, 2)],
        "1:70 2:20",
    ),
    "its receipt is dated before its shipment": (
        [make(0, 100), receive(24, 30, 2), ship(38, 30, 1, 2)],
        "1:70? 2:30?",
    ),
    "put away in a room with a GLN of its own": (
        [make(0, 100), *deliver(1, 40, 1, 2), step(9, "storing", 40, 3)],
        "1:60 2? 3:40?",
    ),
    "put away in a room with a GLN of its own, and shipped from the site": (
        [make(0, 100), step(9, "storing", 100, 3), ship(12, 30, 1, 2)],
        "1? 3:70? >2:30",
    ),
    "stopped at a hub": (
        [
            make(0, 100),
            ship(1, 20, 1, **TO_2, **ORDER),
            step(9, "arriving", 20, 5, **ORDER),
            step(12, "departing", 20, 5, **ORDER),
            receive(30, 20, 2, **ORDER),
        ],
        "1:80 2:20",
    ),
    "has left a hub": (
        [make(0, 100), ship(1, 20, 1, **TO_2), step(9, "arriving", 20, 5), step(12, "departing", 20, 5)],
        "1:80 >2:20 >2?",
    ),
    "received after a hub that tells of no departure": (
        [make(0, 100), ship(1, 20, 1, **TO_2), step(9, "arriving", 20, 5), receive(30, 20, 2)],
        "1:80 2:20? 5? >2?",
    ),
    "received where it was not addressed": (
        [make(0, 100), ship(1, 30, 1, **TO_2), receive(9, 30, 3)],
        "1:70 3:30 >2?",
    ),
    "received by another too": (
        [make(0, 100), ship(1, 30, 1, **TO_2), receive(9, 30, 3), receive(12, 30, 2)],
        "1:40? 2:30? 3:30 >2?",
    ),
    "returned by a customer that records no receipt": (
        [make(0, 100), ship(1, 30, 1, 2), receive(48, 5, 1, disposition="returned", **FROM_2)],
        "1:75 >2:25",
    ),
    "drawn on by the piece at two sites": (
        [
            make(0, 100),
            *(pack(1, P, 60, 1), pack(1, Q, 40, 1), *deliver(2, Q, 1, 2)),
            step(9, "retail_selling", "", 1, quantityList=amounts(LOT, 1)),
            *deliver(10, P, 1, 2),
            step(20, "retail_selling", "", 2, quantityList=amounts(LOT, 1)),
        ],
        "1? 2? 2p:40? 2p:60?",
    ),
    "sent on a pallet, and received with no quantity": (
        [make(0, 100), pack(1, P, 60, 1), ship(2, P, 1), receive(9, "", 2, quantityList=amounts(LOT, None))],
        "1:40 2:60? >?",
    ),
    "sent on a pallet, and sold by a customer that records no receipt": (
        [make(0, 100), pack(1, P, 60, 1), ship(2, P, 1, 2), step(9, "retail_selling", 5, 2)],
        "1:40 2:55 >2?",
    ),
    "and that pallet is then received and unpacked": (
        [
            *(make(0, 100), pack(1, P, 60, 1), ship(2, P, 1, 2), step(9, "retail_selling", 5, 2)),
            *(receive(10, P, 2), unpack(11, P, 60, 2)),
        ],
        "1:40 2:55",
    ),
    "sent on a pallet, and returned in part": (
        [make(0, 100), pack(1, P, 30, 1), ship(2, P, 1, 2), receive(48, 5, 1, disposition="returned", **FROM_2)],
        "1:75 >2:25?",
    ),
    "picked off a pallet into another room": (
        [make(0, 100), pack(1, P, 100, 1), step(2, "picking", 10, 1, room=3), *deliver(3, 10, 1, 2)],
        "1p:90? 2:10",
    ),
    "received from a site that has it on a pallet": (
        [make(0, 100, 2), pack(1, P, 100, 2), receive(9, 10, 3, **FROM_2)],
        "2? 2p:90? 3:10?",
    ),
    "counted for a whole site": (
        [make(0, 60, room=1), make(1, 40, room=2), step(9, "cycle_counting", 100, 1)],
        "1:40 1:60",
    ),
    "put away in two rooms with names of their own": (
        [receive(0, 100, 1), step(1, "storing", 60, 3), step(2, "storing", 40, 4), ship(3, 70, 1, 2)],
        "1? 3? 4:30? >2:70",
    ),
    "sold with its pallet": ([make(0, 100), pack(1, P, 60, 1), step(2, "retail_selling", P, 1)], "1:40"),
    "in a lot of cases": (
        [
            make(0, 100),
            pack(1, CASES, 100, 1),
            ship(2, "", 1, 2, quantityList=amounts(CASES, 4)),
            receive(9, "", 2, quantityList=amounts(CASES, 4)),
        ],
        "1p? 2p?",
    ),
}


@pytest.mark.parametrize("story", OBJECTS)
def test_an_object(api, story):
    events, expected = OBJECTS[story]
    tell(api, *events[::-1])
    assert where(api, "a") == expected


@pytest.mark.parametrize("story", LOTS)
def test_a_lot(api, story):
    events, expected = LOTS[story]
    tell(api, *events[::-1])
    assert where(api, LOT) == expected


def test_a_return_comes_out_of_what_was_sold(api):
    sold = step(9, "retail_selling", 30, 2)
    tell(api, make(0, 100), *deliver(1, 30, 1, 2), sold, receive(48, 2, 2, disposition="returned"))
    [balance] = ask(api, LOT, "recall")["balances"]
    assert (where(api, LOT), balance["used"], balance["unaccounted"]) == ("1:70 2:2", 28, 0)


def test_an_object_that_stayed_behind_is_in_none_of_its_pallets_answers(api):
    tell(api, pack(0, P, "ab", 1), *deliver(1, P, 1, 3), ship(48, "a", 1, 2))
    assert [tree(ask(api, P, "contents", at=hour(time))) for time in (0, 1)] == ["0000000001(ab)", "0000000001(b)"]
    trace = ask(api, "a", "trace")
    assert [each["via"] for each in trace["steps"]] == [[], []] and "No event unpacks" in trace["warnings"][0]
    assert [row["quantity"] for row in api.call("GET", "/shipped").json()["shipped"]] == [1, 1]


@pytest.mark.parametrize("later", [pack(48, Q, "a", 1), step(48, "destroying", "a", 1)], ids=["packed", "destroyed"])
def test_an_object_whose_next_event_is_where_its_pallet_left_was_not_shipped(api, later):
    tell(api, pack(0, P, "ab", 1), ship(1, P, 1, 3), later)
    assert tree(ask(api, P, "contents", at=hour(1))) == "0000000001(b)"


@pytest.mark.parametrize("name", [Q, "urn:x:bin-7"])
def test_a_name_that_is_a_class_in_one_event_and_an_object_in_another(api, name):
    tell(api, step(0, "commissioning", "", 1, "ADD", quantityList=kg(15, name)), pack(1, P, name, 1))
    tell(api, *deliver(2, P, 1, 2))
    assert "2p" in where(api, name) and api.call("GET", "/dwell").status_code == 200


@pytest.mark.parametrize("names_the_child", [True, False])
def test_totes_that_are_in_each_other_on_different_days_make_no_cycle(api, names_the_child):
    chance, totes, events = Random(1), [f"{SSCC}{n}" for n in range(8)], [make(0, "a")]
    for day in range(1, 120):
        outer, inner = chance.sample(totes, 2)
        events += pack(24 * day, outer, inner, 1), unpack(24 * day + 5, outer, inner * names_the_child, 1)
    tell(api, *events, pack(2999, P, "a", 1), pack(3000, Q, P, 1), *deliver(3001, Q, 1, 2))
    assert where(api, "a") == "2p"
    for route in ("trace", "recall"):
        reply = ask(api, "a", route)
        assert (reply["truncated"], reply["warnings"]) == (False, [])


def test_a_lineage_says_when_it_names_only_some_links(api):
    inputs = [f"urn:x:part:{n}" for n in range(101)]
    tell(api, made(1, "a", inputs), made(2, inputs, "b"))
    reply = ask(api, "a", "lineage")
    assert len(reply["outputs"][-1]["madeFrom"]) == 100 and "names only 100" in reply["warnings"][0]


def test_serial_numbers_may_have_left_as_a_quantity_of_their_lot(api):
    tell(api, make(0, "ab"), *deliver(1, "b", 1, 3), ship(9, "", 1, 2, quantityList=amounts(LOT, 1)))
    rows = {short(row["epc"]): row["uncertain"] for row in ask(api, LOT, "recall")["objects"]}
    assert "names only its lot" in rows["a"] and rows["b"] is None


def test_under_a_standing_order_a_row_has_the_latest_despatch_advice(api):
    def papers(advice):
        return {"bizTransactionList": [*ORDER["bizTransactionList"], {"type": "desadv", "bizTransaction": advice}]}

    tell(api, ship(1, P, 1, 2, **papers("urn:x:d1")), receive(48, P, 1), ship(99, P, 1, 2, **papers("urn:x:d2")))
    [row] = ask(api, P, "recall")["objects"]
    assert (row["order"], row["despatchAdvice"]) == ("urn:x:1", "urn:x:d2")


def test_a_long_lived_crates_trace_has_each_of_its_trucks_for_just_its_time(api):
    trucks = [f"{SSCC}{4 + n % 3}" for n in range(30)]
    for n, truck in enumerate(trucks):
        tell(api, pack(10 * n, truck, P, 1), step(10 * n + 5, "inspecting", truck, 1))
    tell(api, pack(103, P, "a", 1), unpack(136, P, "a", 1))
    steps = ask(api, "a", "trace")["steps"]
    assert [each["via"][-1] for each in steps if each["event"].get("bizStep") == "inspecting"] == trucks[10:14]


def test_goods_are_at_the_last_of_their_containers_positions(api):
    positions = [seen(n * HOUR, [P], bizStep="transporting", readPoint={"id": f"geo:5{n},8"}) for n in range(2, 9)]
    tell(api, pack(0, P, "a", 1), ship(1, P, 1, 2), *positions)
    assert [row["readPoint"] for row in ask(api, "a", "recall")["objects"]] == ["geo:58,8"]
    assert len(ask(api, "a", "trace")["steps"]) == 9


def test_serial_numbers_in_a_lot_of_cases_may_be_wherever_that_is(api):
    tell(api, make(0, "a"), pack(1, CASES, "a", 1), receive(9, "", 2, quantityList=amounts(CASES, 4)))
    rows = ask(api, "a", "recall")["objects"]
    assert {row["bizLocation"] for row in rows} == {site(1), site(2)} and all(row["uncertain"] for row in rows)


def test_a_repair_keeps_the_parts_and_takes_in_the_new_one(api):
    fitted = moved(0, "ADD", "w", "p", type="AssociationEvent", **here(1))
    tell(api, fitted, made(HOUR, "wn", "w", **here(2)))
    assert [where(api, name) for name in "wpn"] == ["2", "2p", "consumed"]
    assert [[each["epc"] for each in ask(api, "w", "lineage")[side]] for side in ("inputs", "outputs")] == [
        [urn("n")],
        [],
    ]


def by_day(api, **parameters):
    rows = api.call("GET", "/shipped", params=parameters).json()["shipped"]
    return [(int(row["start"][8:10]), row["quantity"]) for row in rows]


@pytest.mark.parametrize("filters", [{}, {"eventType": "ObjectEvent|TransactionEvent"}])
def test_each_shipment_counts_and_its_steps_count_once_in_any_range(api, filters):
    papers = {"type": "TransactionEvent", "action": "ADD", "bizTransactionList": [{"bizTransaction": "urn:x:1"}]}
    tell(api, make(0, 100), pack(1, P, "a", 1), ship(23, "a", 1, 2), ship(25, P, 1, 2), receive(30, P, 2))
    tell(api, ship(50, P, 2, 3), ship(95, 30, 1, 2), ship(97, 30, 1, 2, **papers))
    assert by_day(api, **filters) == [(1, 1), (3, 1), (4, 30)]
    assert by_day(api, **filters, **{"from": hour(24)}) == [(3, 1), (4, 30)]
    assert by_day(api, **filters, **{"from": hour(96)}) == []


def test_a_question_about_a_lot_has_the_containers_that_held_it(api):
    other = LOT.replace("L1", "L2")
    tell(api, make(0, 100), pack(1, P, 40, 1), moved(HOUR, "ADD", P, childQuantityList=kg(7, other)))
    tell(api, *deliver(2, P, 1, 2), unpack(9, P, "", 2), ship(48, P, 2, 1))
    assert by_day(api, about=LOT) == [(1, 40)]
    sheet = api.get(about=LOT, format="csv").text
    assert [at(time * HOUR)[:19] in sheet for time in (2, 7, 9, 48)] == [True, True, True, False]
    assert api.get(about=LOT, EQ_bizStep="receiving", format="csv").text.count(P) == 1
