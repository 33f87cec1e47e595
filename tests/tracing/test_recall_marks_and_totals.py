"""What a recall lists, marks as recalled, and adds up."""

import pytest

from tests.tracing.sites import (
    CASE,
    HOUR,
    P,
    Q,
    deliver,
    kg,
    make,
    pack,
    receive,
    ship,
    shown,
    site,
    step,
    unpack,
    where,
)
from tests.tracing.stories import LOT, PRODUCT, amounts, ask, seen, short, tell


def test_an_item_is_marked_by_the_recall_of_its_whole_lot(api):
    whole = seen(9 * HOUR, "", disposition="recalled", quantityList=[{"epcClass": LOT}])
    tell(api, make(0, "a"), *deliver(1, "a", 1, 2), whole)
    assert ask(api, "a", "recall")["objects"][0]["recalled"]
    tell(api, seen(10 * HOUR, "", disposition="active", quantityList=[{"epcClass": LOT}]))
    assert not ask(api, "a", "recall")["objects"][0]["recalled"]


@pytest.mark.parametrize("later", [step(9, "storing", 30, 2, room=1), pack(9, P, 30, 2)], ids=["put away", "packed"])
def test_a_recipients_total_keeps_what_it_has_moved(api, later):
    tell(api, make(0, 100), *deliver(1, 30, 1, 2), later)
    assert [(each["id"], each["quantity"]) for each in ask(api, LOT, "recall")["recipients"]] == [(site(2), 30)]


@pytest.mark.parametrize(
    ("events", "expected"),
    [
        ([step(2, "holding", P, 1, disposition="recalled"), ship(3, P, 1, 2, disposition="in_transit")], ["a"]),
        ([step(2, "holding", "a", 1, disposition="recalled"), step(3, "holding", "a", 1, disposition="active")], []),
        ([step(2, "holding", "b", 1, persistentDisposition={"set": ["recalled"]})], ["b"]),
        ([seen(2 * HOUR, "", quantityList=amounts(LOT, None), disposition="recalled")], ["a", "b"]),
    ],
)
def test_a_recall_says_which_goods_are_marked_as_recalled(api, events, expected):
    tell(api, make(0, "ab"), pack(1, P, "a", 1), *events)
    reply = ask(api, LOT, "recall")
    marked = [short(row["epc"]) for row in reply["objects"] if row["recalled"] and row["quantity"]]
    assert (marked, reply["recalled"]) == (expected, bool(expected))


def test_the_mark_goes_with_a_quantity(api):
    tell(
        api, make(0, 100), *deliver(1, 30, 1, 2), step(9, "holding", 30, 2, disposition="recalled"), ship(10, 10, 2, 3)
    )
    rows = ask(api, LOT, "recall")["objects"]
    assert [(row["quantity"], row["recalled"]) for row in rows] == [(70, False), (20, True), (10, True)]


def test_a_containers_recall_lists_what_is_in_it(api):
    tell(api, make(0, 100), pack(1, CASE, "ab", 1), pack(2, P, CASE, 1), pack(2, P, 40, 1), pack(2, Q, 60, 1))
    tell(api, unpack(3, CASE, "b", 1))
    rows = ask(api, P, "recall")["objects"]
    assert [(short(row["epc"]), row["quantity"]) for row in rows] == [
        (P[-10:], 1),
        (CASE[-10:], 1),
        ("L1", 40),
        ("a", 1),
    ]


def test_a_lot_that_is_received_as_its_product_is_not_surely_under_way(api):
    tell(api, make(0, 100), ship(1, 40, 1, 2), ship(1, 9, 1, 3), receive(9, "", 2, quantityList=kg(40, PRODUCT)))
    assert where(api, LOT) == "1:51 >2:40? >3:9"


def test_a_products_recall_doubts_the_lots_from_which_a_quantity_with_no_lot_was_shipped(api):
    tell(api, make(0, 100), *deliver(1, 30, 1, 3), ship(9, "", 1, 2, quantityList=kg(40, PRODUCT)))
    rows = [shown(row) for row in ask(api, PRODUCT, "recall")["objects"] if row["lot"]]
    assert rows == ["1:70?", "3:30"]


@pytest.mark.parametrize(("received_at", "is_uncertain"), [(2, False), (3, True)])
def test_a_recipients_total_is_uncertain_if_goods_were_received_elsewhere(api, received_at, is_uncertain):
    sent = ship(2, P, 1, destinationList=[{"type": "location", "destination": site(2)}])
    tell(api, make(0, "a"), pack(1, P, "a", 1), sent, receive(9, "a", received_at))
    assert [each["uncertain"] for each in ask(api, LOT, "recall")["recipients"]] == [is_uncertain]


def test_a_return_keeps_the_mark_of_its_shipment(api):
    back = receive(9, 30, 3, disposition="returned", sourceList=[{"type": "location", "source": site(2)}])
    sent = ship(1, 30, 1, disposition="recalled", destinationList=[{"type": "location", "destination": site(2)}])
    tell(api, make(0, 100), sent, back)
    assert [(shown(row), row["recalled"]) for row in ask(api, LOT, "recall")["objects"]] == [
        ("1:70", False),
        ("3:30", True),
    ]


def test_serial_numbers_that_are_received_as_a_quantity_are_not_surely_under_way(api):
    tell(api, make(0, "ab"), ship(1, "a", 1, 2), ship(1, "b", 1, 3), receive(9, "", 2, quantityList=amounts(LOT, 1)))
    assert [shown(row) for row in ask(api, LOT, "recall")["objects"]] == ["2?", ">2?", ">3"]
