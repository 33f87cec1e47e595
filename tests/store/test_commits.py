"""The commit protocol, stopped by hand at each of its steps."""

import asyncio
from datetime import UTC, datetime, timedelta

import pytest
from pymongo.asynchronous.collection import AsyncCollection

from epcis_repo.model.errors import UnavailableError
from epcis_repo.model.query.event_query import EventQuery
from epcis_repo.model.times import format_utc
from epcis_repo.operations.unfinished import wait_for_unfinished
from epcis_repo.store.commit import ledger as ledger_module
from epcis_repo.store.commit.journal import Journal
from epcis_repo.store.commit.protocol import InsertResult
from epcis_repo.store.schema import LEDGER
from tests.operation.commands import Operator
from tests.support.commits import end_leases, part, register, until
from tests.support.documents import encoded, sightings
from tests.support.stores import visible


@pytest.mark.usefixtures("quick_ticks")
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


@pytest.mark.usefixtures("quick_ticks")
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


@pytest.mark.usefixtures("quick_ticks")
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
    database.meta.update_one({"_id": LEDGER}, {"$set": {"last": ahead}})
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


@pytest.mark.usefixtures("quick_ticks")
async def test_a_server_that_wakes_after_a_prune_does_not_bring_its_commit_back(repository, other, database):
    entry = await register(other, part(1))
    end_leases(database, entry.record_time - timedelta(seconds=1))
    await until(lambda: visible(repository))
    database.events.delete_many({})
    await other.ledger.read()
    await other.insert(entry, part(1), InsertResult(entry.record_time))
    assert database.events.count_documents({}) == 0


async def test_a_commit_whose_duplicates_are_pruned_before_it_is_published_is_inserted_again(repository, other):
    await repository.capture(encoded(sightings([1])))
    entry = await register(other, part(1, 2))
    await other.insert(entry, part(1, 2), result := InsertResult(entry.record_time))
    await repository.session.ledger.raise_to(first=entry.record_time)
    assert await other.conclude(entry, result) is None
    await other.finish(entry, lambda: other.journal.read(entry))
    assert await visible(repository) == [1, 2]


@pytest.mark.usefixtures("quick_ticks")
async def test_a_commit_that_cannot_be_finished_is_named_with_its_cause(repository, other, database):
    sound, lost = await register(other, part(1)), await register(other, part(2))
    await other.journal.delete([lost])
    end_leases(database, sound.record_time - timedelta(seconds=1))
    await until(lambda: asyncio.sleep(0, database.meta.find_one({"pending.error": {"$exists": True}})))
    assert await until(lambda: visible(repository)) == [1]
    [stuck] = (await wait_for_unfinished(repository, 0)).stuck
    assert format_utc(lost.record_time) in stuck and "Its journal is missing" in stuck


async def test_a_capture_whose_duplicates_are_pruned_while_it_waits_is_not_acknowledged(repository, other, database):
    await repository.capture(encoded(sightings([1])))
    entry = await register(other, part(2))
    await other.insert(entry, part(2), result := InsertResult(entry.record_time))
    waiting = asyncio.create_task(repository.capture(encoded(sightings([1, 2]))))
    await until(lambda: asyncio.sleep(0, database.meta.find_one({"pending.needs": {"$exists": True}})))
    await other.ledger.raise_to(first=entry.record_time)
    await other.conclude(entry, result)
    with pytest.raises(UnavailableError, match="just been pruned"):
        await waiting


async def test_a_duplicate_is_found_under_another_read_point(repository, database):
    await repository.capture(capture := encoded(sightings([1])))
    stored = database.events.find_one()
    database.events.delete_many({})
    database.events.insert_one(stored | {"readPoint": "by other rules"})
    assert (await repository.capture(capture)).duplicates == 1


@pytest.mark.slow
async def test_recover_fails_while_a_capture_is_still_unfinished(other, mongo_uri, database):
    await register(other, part(1))
    end_leases(database, datetime.now(UTC) + timedelta(seconds=8))
    said = await asyncio.to_thread(Operator(mongo_uri, database.name).refused, "recover", "--wait", 1)
    assert "1 capture did not finish in 1 s" in said


@pytest.mark.usefixtures("quick_ticks")
async def test_the_watermark_moves_while_a_journal_cannot_be_deleted(repository, monkeypatch):
    deleting = asyncio.Event()

    async def hang(*_):
        deleting.set()
        await asyncio.Future()

    monkeypatch.setattr(Journal, "delete", hang)
    await repository.capture(encoded(sightings([1])))
    await deleting.wait()
    stuck_at = await repository.watermark.current()

    async def has_moved():
        return await repository.watermark.current() > stuck_at

    await until(has_moved)


async def test_reading_writes_nothing(repository, monkeypatch):
    """The tick, which writes each second whatever else happens, is held back."""
    sent, write = [], AsyncCollection.find_one_and_update

    async def noted(*arguments, **options):
        sent.append(arguments)
        return await write(*arguments, **options)

    monkeypatch.setattr(ledger_module.Ledger, "tick", lambda *_: asyncio.Future())
    monkeypatch.setattr(AsyncCollection, "find_one_and_update", noted)
    await repository.capture(encoded(sightings([1])))
    assert len(sent) == 2
    for _ in range(50):
        assert await visible(repository) == [1]
    assert len(sent) == 2
