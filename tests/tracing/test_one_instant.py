"""Events that have the same time."""

from itertools import permutations

import pytest

from tests.tracing.sites import (
    CASE,
    ORDER,
    P,
    make,
    pack,
    receive,
    ship,
    step,
    unpack,
    where,
)
from tests.tracing.stories import LOT, tell

AT_ONCE = {
    "made, packed and shipped": (
        [make(0, "a"), pack(0, CASE, "a", 1), pack(0, P, CASE, 1), ship(0, P, 1, 2)],
        "a",
        ">2",
    ),
    "received, and sent on": (
        [ship(0, "a", 1, 2), receive(0, "a", 2), ship(0, "a", 2, 3), receive(0, "a", 3)],
        "a",
        "3",
    ),
    "unpacked before its pallet leaves": (
        [receive(0, P, 2), unpack(0, P, "", 2), ship(0, P, 2, 3), pack(-1, P, "a", 1)],
        "a",
        "2",
    ),
    "packed, delivered and unpacked": (
        [pack(0, P, "a", 1), ship(0, P, 1, 2), receive(0, P, 2), unpack(0, P, "", 2)],
        "a",
        "2",
    ),
    "shipped, and voided": (
        [make(-1, "a"), ship(0, "a", 1, 2, **ORDER), step(0, "void_shipping", "a", 1, **ORDER)],
        "a",
        "1",
    ),
    "a lot received, and sent on": (
        [make(0, 40), ship(0, 40, 1, 2), receive(0, 40, 2), ship(0, 40, 2, 3)],
        LOT,
        ">3:40",
    ),
    "a lot unpacked and sold": (
        [make(-2, 40), pack(-1, P, 40, 1), unpack(0, P, 40, 1), step(0, "retail_selling", 10, 1)],
        LOT,
        "1:30",
    ),
}


@pytest.mark.parametrize("story", AT_ONCE)
def test_events_of_one_instant_take_the_order_that_is_possible(api, story):
    events, name, expected = AT_ONCE[story]
    for order in list(permutations(events))[::3]:
        tell(api.emptied(), *order)
        assert where(api, name) == expected, [
            each["bizStep"] if "bizStep" in each else each["action"] for each in order
        ]


@pytest.mark.parametrize("sites", [(1, 2), (2, 1)])
def test_their_document_decides_the_rest_and_two_documents_leave_a_doubt(api, sites):
    tell(api, *(step(0, "storing", "a", number) for number in sites))
    assert where(api, "a") == str(sites[1])
    for number in sites:
        tell(api, step(0, "storing", "b", number))
    assert where(api, "b") == f"{sites[1]}? {sites[0]}?"
