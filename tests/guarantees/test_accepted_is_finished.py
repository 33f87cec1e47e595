"""What is accepted can be finished: a value that would block the ledger or a derived view is refused first."""

import pytest

from epcis_repo.model.limits import MAX_NAME_LENGTH
from tests.sensors.asking import sensed
from tests.support.documents import V, json_document, master_data, observation

PLACES = {
    "its readPoint": lambda text: observation(readPoint={"id": text}),
    "its bizLocation": lambda text: observation(bizLocation={"id": text}),
    "its bizStep": lambda text: observation(bizStep=text),
    "its eventID": lambda text: observation(eventID=text),
    "an EPC of its epcList": lambda text: observation(epcList=[text]),
    "an entry of its quantityList": lambda text: observation(quantityList=[{"epcClass": text}]),
    "an entry of its bizTransactionList": lambda text: observation(bizTransactionList=[{"bizTransaction": text}]),
    "a sensor's uom": lambda text: sensed(1, {"value": 1, "uom": text}),
    "a sensor's deviceID": lambda text: sensed(1, {"value": 1, "deviceID": text}),
    "a sensor's type": lambda text: sensed(1, {"value": 1, "type": text}),
}


def uri(length):
    return V.ljust(length, "x")


@pytest.mark.parametrize("name", PLACES)
def test_a_value_over_the_limit_is_refused_by_name_and_one_at_the_limit_is_stored(api, name):
    refusal = api.post(json_document(observation(2), PLACES[name](uri(MAX_NAME_LENGTH + 1))))
    assert refusal.status_code == 413
    assert f"{name} has 8,193 characters, and the limit is 8,192" in refusal.json()["detail"]
    assert refusal.json()["detail"].startswith("event 2 ")
    assert api.events() == []
    assert api.capture(json_document(PLACES[name](uri(MAX_NAME_LENGTH))))["stored"] == 1


@pytest.mark.parametrize(
    "element",
    [(uri(9000), None, {}), (uri(30), None, {uri(9000): "1"}), (uri(30), [uri(9000)], {})],
    ids=["id", "attribute", "child"],
)
def test_a_name_in_master_data_has_the_same_limit(api, element):
    refusal = api.post(json_document(observation(), **master_data(element)))
    assert refusal.status_code == 413 and "9,000 characters" in refusal.json()["detail"]
    assert api.events() == []


def test_a_value_that_makes_the_whole_event_too_large_is_still_named(api):
    refusal = api.post(json_document(PLACES["its readPoint"](uri(9_000_000))))
    assert refusal.status_code == 413 and "its readPoint has 9,000,000 characters" in refusal.json()["detail"]
