"""The commit protocol, stopped by hand at each of its steps."""

import asyncio
from datetime import timedelta

import pytest
from bson import ObjectId

from epcis_repo.model.errors import UnavailableError
from epcis_repo.model.query.event_query import EventQuery
from epcis_repo.store.commit import ledger as ledger_module
from epcis_repo.store.commit.journal import Part
from epcis_repo.store.commit.protocol import InsertResult
from tests.support.commits import register
from tests.support.documents import encoded, sightings


def part(*numbers):
    return Part(list(encoded(sightings(numbers)).load()), [{"_id": ObjectId()}])


async def visible(repository):
    page = await repository.page(EventQuery(), 1000)
    return [int(event.epc_list[0].rpartition(".")[2]) for event in page.events]


async def until(condition):
    async with asyncio.timeout(60):
        while not (value := await condition()):
            await asyncio.sleep(0.05)
    return value


def end_leases(database, lease):
    database.meta.update_one({"_id": "ledger"}, {"$set": {"pending.$[].lease": lease}})


async def test_a_commit_abandoned_at_any_step_is_rolled_forward(repository, other, database):
    for inserted in range(3):
        parts = [part(inserted * 2), part(inserted * 2 + 1)]
        entry = await register(other, *parts)
        for each in parts[:inserted]:
            await other.insert(entry, each, InsertResult(entry.record_time))
    assert await visible(repository) == []
    end_leases(database, entry.record_time - timedelta(seconds=1))

    async def finished():
        found = await visible(repository)
        assert {number ^ 1 for number in found} == set(found)
        return len(found) == 6 and database.journal.count_documents({}) == 0

    await until(finished)
    assert database.captures.count_documents({}) == 6


async def test_a_lease_from_before_the_clock_was_set_back_does_not_block_recovery(repository, other, database):
    entry = await register(other, part(1))
    end_leases(database, entry.record_time + timedelta(days=1))
    assert await until(lambda: visible(repository)) == [1]


async def test_two_commits_that_need_each_other_appear_together(repository, other):
    first, second = await register(other, part(1), part(2, 3)), await register(other, part(2), part(1, 4))
    first_needs, second_needs = InsertResult(first.record_time), InsertResult(second.record_time)
    await other.insert(first, part(1), first_needs)
    await other.insert(second, part(2), second_needs)
    await other.insert(first, part(2, 3), first_needs)
    await other.insert(second, part(1, 4), second_needs)
    assert first_needs.duplicates == second_needs.duplicates == [0, 1]
    await other.conclude(first, first_needs)
    assert await visible(repository) == []
    await other.conclude(second, second_needs)
    assert await visible(repository) == [1, 2, 3, 4]


async def test_a_commit_whose_journal_is_lost_is_never_shown_in_part(repository, other, database, caplog):
    entry = await register(other, part(1), part(2))
    await other.insert(entry, part(1), InsertResult(entry.record_time))
    database.journal.delete_many({})
    end_leases(database, entry.record_time - timedelta(seconds=1))
    await until(lambda: asyncio.sleep(0, "Its journal is missing" in caplog.text))
    assert await visible(repository) == []


async def test_only_a_journal_that_can_never_be_registered_is_swept(other, database):
    now = other.ledger.known.last
    long_ago = now - timedelta(hours=3)
    await register(other, part(1))
    database.journal.update_many({}, {"$set": {"begun": long_ago}})
    orphan = await other.journal.write([part(2)], long_ago)
    await other.journal.write([part(3)], now)
    await other.journal.delete_orphans(await other.ledger.read())
    assert sorted(record["begun"] for record in database.journal.find()) == [long_ago, now]
    assert orphan[0].binary not in {record["_id"][:12] for record in database.journal.find()}
    assert await other.ledger.register(*orphan, long_ago) is None


async def test_record_times_never_go_back_with_the_clock(repository, database):
    ahead = (await repository.page(EventQuery(), 1)).watermark + timedelta(days=1)
    database.meta.update_one({"_id": "ledger"}, {"$set": {"last": ahead}})
    for number in (1, 2):
        await repository.capture(encoded(sightings([number])))
    times = [event.record_time for event in (await repository.page(EventQuery(), 5)).events]
    assert ahead < times[0] < times[1]


async def test_the_ledger_is_bounded(repository, other, monkeypatch):
    monkeypatch.setattr(ledger_module, "MAX_PENDING", 1)
    await register(other, part(1))
    with pytest.raises(UnavailableError, match="captures are unfinished"):
        await repository.capture(encoded(sightings([2])))


async def test_small_concurrent_captures_share_a_commit_and_get_their_own_receipts(repository, database):
    captures = [encoded(sightings(numbers)) for numbers in ([1, 2], [], [2, 3, 4], [1, 2])]
    receipts = await asyncio.gather(*map(repository.capture, captures))
    assert [(each.stored, each.duplicates) for each in receipts] == [(2, 0), (0, 0), (2, 1), (0, 2)]
    records = list(database.captures.find())
    assert {str(record["_id"]) for record in records} == {each.capture_id for each in receipts}
    assert len({record["recordTime"] for record in records}) == 1
