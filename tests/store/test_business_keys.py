"""The keys for an event's business context, and the list of combinations."""

from datetime import UTC, datetime, timedelta, timezone

import pytest

from epcis_repo.store.events.business_keys import MOST_KEYS, TOO_MANY, field_key
from tests.support.documents import encoded, json_document, observation, place

LOT = {"action": "ADD", "ilmd": {"cbvmda:lotNumber": "L7"}}


async def keys_of(repository, database, **fields):
    await repository.capture(encoded(json_document(observation(**fields))))
    return [key for key in database.events.find_one()["keys"] if key[0] not in "enlL"]


async def test_an_event_has_keys_for_its_combination_its_references_and_its_lot(repository, database):
    keys = await keys_of(
        repository,
        database,
        bizStep="shipping",
        bizLocation={"id": place(1)},
        bizTransactionList=[{"type": "po", "bizTransaction": "urn:epcglobal:cbv:bt:9520001000019:17"}],
        sourceList=[{"type": "owning_party", "source": "urn:epc:id:pgln:9520001.00000"}],
        destinationList=[{"type": "owning_party", "destination": "urn:epc:id:pgln:9520002.00000"}],
        **LOT,
    )
    assert keys[1:] == ["b=17 9520001000019:", "f=lotNumber L7", "r=pgln:9520002.00000", "s=pgln:9520001.00000"]
    listed = database.combinations.find_one({"_id": keys[0]})
    assert (listed["eventType"], listed["action"], listed["bizLocation"]) == ("ObjectEvent", "ADD", place(1))
    assert listed["bizStep"].endswith("shipping") and "disposition" not in listed


async def test_an_event_with_very_many_references_has_one_key_for_them_all(repository, database):
    orders = [{"bizTransaction": f"urn:x:{number}"} for number in range(MOST_KEYS + 1)]
    assert (await keys_of(repository, database, bizTransactionList=orders))[1:] == [TOO_MANY]


@pytest.mark.parametrize(
    ("one", "other"),
    [
        (5, 5.0),
        (0, -0.0),
        (" a\n", "a"),
        (datetime(2024, 1, 1, 2, 0, 0, 999_999, timezone(timedelta(hours=2))), datetime(2024, 1, 1, tzinfo=UTC)),
    ],
)
def test_values_that_a_query_takes_as_equal_have_one_key(one, other):
    assert field_key("n", one) == field_key("n", other) != field_key("n", "b")
