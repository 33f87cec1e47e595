"""Lots are found whole while old events are getting their keys."""

import pytest
from pymongo.errors import ExecutionTimeout

from epcis_repo.history.evidence import Lookup
from epcis_repo.history.store import EventRecords, open_view
from epcis_repo.model.errors import UnavailableError
from epcis_repo.model.events.object_roles import Role
from epcis_repo.model.query.event_query import EVERYTHING, where
from epcis_repo.model.times import EARLIEST, LATEST
from epcis_repo.store.events.indexing import Indexing
from tests.support.documents import encoded, json_document
from tests.tracing.stories import LOT, PRODUCT, amounts, seen, there
from tests.tracing.test_summaries import catch_up, from_the_events, from_the_summaries


@pytest.fixture
async def unkeyed(repository, database):
    """As release 0.1.0 leaves them: only the last of the three events has a key that leads to the lot."""
    events = [
        seen(n, "", "ADD", **there(1, quantityList=amounts(PRODUCT, 5), ilmd={"cbvmda:lotNumber": number}))
        for n, number in enumerate(["L1", "L2"])
    ]
    await repository.capture(encoded(json_document(*events, seen(9, "", **there(2, quantityList=amounts(LOT, 5))))))
    database.events.update_many({}, {"$pull": {"keys": {"$regex": "^[kl]="}}})
    database.meta.update_one({"_id": "ledger"}, [{"$set": {"keying.latest": "$first"}}])
    assert (await Indexing(repository.session).state()).usable is None
    return repository


async def test_an_event_that_gets_its_keys_during_a_trace_is_found(unkeyed, monkeypatch):
    async def read_and_then_index(self, *arguments, **options):
        found = await read(self, *arguments, **options)
        await Indexing(unkeyed.session).finish()
        return found

    read, source = EventRecords._read, await open_view(unkeyed, EVERYTHING, 1000)
    monkeypatch.setattr(EventRecords, "_read", read_and_then_index)
    found = await source.records([Lookup([LOT], [Role.LOT])])
    assert {label.number for each in found for label in each.labels.values()} == {"L1"}


async def test_a_query_about_a_lot_gives_the_same_before_and_after_indexing(unkeyed):
    async def asked():
        first = await unkeyed.page(where(about=LOT), 1)
        second = await unkeyed.page(where(about=LOT), 1, first.next_token)
        records = await (await open_view(unkeyed, EVERYTHING, 1000)).matching(where(about=LOT))
        assert [each.event for each in records] == first.events + second.events and not second.next_token
        return [each.quantity_list[0].epc_class for each in first.events + second.events], first.scanned

    assert await asked() == ([PRODUCT, LOT], ("about",))
    await Indexing(unkeyed.session).finish()
    assert await asked() == ([PRODUCT, LOT], ())


@pytest.mark.parametrize("name, value", [("EQ_bizTransaction_po", "urn:example:order:1"), ("GE_quantity_KGM", "5")])
async def test_a_scanning_parameter_is_named_with_its_type_or_unit(unkeyed, name, value):
    assert (await unkeyed.page(where(**{name: value}), 1)).scanned == (name,)


async def test_the_summaries_wait_for_the_keys_if_the_search_takes_too_long(unkeyed, monkeypatch):
    async def read_with_no_time_to_search(self, *arguments, timeout_ms=0, **options):
        if timeout_ms:
            raise ExecutionTimeout("out of time")
        return await read(self, *arguments, **options)

    read = EventRecords._read
    monkeypatch.setattr(EventRecords, "_read", read_with_no_time_to_search)
    with pytest.raises(UnavailableError, match="waits until the old events are indexed"):
        await catch_up(unkeyed)
    await Indexing(unkeyed.session).finish()
    await catch_up(unkeyed)
    expected = await from_the_events(unkeyed, EVERYTHING, EARLIEST, LATEST)
    assert expected[1] and await from_the_summaries(unkeyed, EARLIEST, LATEST) == expected
