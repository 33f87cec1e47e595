"""Events that come twice, or that correct one another."""

import pytest

from tests.support.documents import document, epcs, event, json_document
from tests.tracing.sites import (
    make,
    receive,
    ship,
    step,
    where,
)
from tests.tracing.stories import LOT, ask, tell, withdrawn


def made_in_all(api):
    reply = ask(api, LOT, "recall")
    return [each["made"] for each in reply["balances"]], len(reply["warnings"])


def test_an_event_that_comes_again_in_another_syntax_counts_once_and_two_in_one_document_count_twice(api):
    quantity = f"<quantityElement><epcClass>{LOT}</epcClass><quantity>5</quantity></quantityElement>"
    body = f"{epcs('epcList')}<action>ADD</action><extension><quantityList>{quantity}</quantityList></extension>"
    api.capture(document(event("Object", body), event("Object", body)))
    stored = api.events()[0]
    api.capture(json_document({name: stored[name] for name in stored.keys() - {"recordTime", "eventID"}}))
    assert len(api.events()) == 3 and made_in_all(api) == ([10], 0)


ID = {"eventID": "urn:x:1"}


@pytest.mark.parametrize(
    ("later", "expected"),
    [
        ([make(0, 90, **ID)], ([90], 1)),
        ([make(3, 90, **ID)], ([90], 1)),
        ([make(0, 90, eventID="urn:x:2")], ([190], 0)),
        ([ship(1, 90, 1, **ID)], ([100], 1)),
        ([withdrawn(make(7, 100, **ID))], ([], 1)),
        ([withdrawn(make(0, 100, **ID)), make(0, 90, **ID)], ([90], 0)),
        ([withdrawn(make(7, 100, eventID="urn:x:2"))], ([100], 1)),
    ],
    ids=["corrected", "in its time", "another", "another step", "withdrawn", "and corrected", "matches nothing"],
)
def test_an_event_id_ties_a_correction_to_its_event(api, later, expected):
    for each in (make(0, 100, **ID), *later):
        tell(api, each)
    assert made_in_all(api) == expected


def test_a_correction_that_names_other_goods_reaches_those_that_it_drops(api):
    tell(api, make(0, "ab"), receive(1, "ab", 2, **ID))
    tell(api, receive(1, "b", 2, **ID))
    assert (where(api, "a"), where(api, "b")) == ("1", "2")


def test_an_event_id_that_a_sender_gives_to_everything_replaces_nothing(api):
    for time in range(12):
        tell(api, make(time, 1, **ID))
    assert made_in_all(api) == ([12], 0)


@pytest.mark.parametrize("constant", ["urn:x:a", "urn:x:zz", "urn:y:0"])
def test_a_senders_constant_event_id_hides_no_correction(api, constant):
    tell(api, make(0, "a", eventID=constant), *(step(1 + n, "storing", "x", 1, eventID=constant) for n in range(1100)))
    tell(api, receive(9, "ab", 2, eventID="urn:x:z"))
    tell(api, receive(9, "b", 2, eventID="urn:x:z"))
    assert where(api, "a") == "1"
