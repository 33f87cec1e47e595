"""The states that `check` finds, beyond damage to single documents."""

import asyncio
from datetime import UTC, datetime, timedelta

import pytest

from epcis_repo.model.query.subscriptions import Controls, Progress, Subscription
from epcis_repo.operations import stalled_jobs
from epcis_repo.operations.check import Checker
from epcis_repo.operations.prune import Pruning
from epcis_repo.store.commit.ledger import BEGINNING
from epcis_repo.store.schema import LEDGER
from epcis_repo.store.views.bookmark import Bookmark, ViewProgress
from tests.support.commits import end_leases, part, register, until
from tests.support.documents import encoded, sightings


async def faults(repository):
    return [fault async for fault in Checker(repository).faults()]


async def test_it_finds_a_ledger_in_the_future(repository, database):
    assert await faults(repository) == []
    database.meta.update_one({"_id": LEDGER}, {"$set": {"last": datetime.now(UTC) + timedelta(days=40)}})
    [fault] = await faults(repository)
    assert "The ledger is in the future" in fault


@pytest.mark.slow
async def test_it_finds_a_stuck_commit_and_waits_for_one_that_is_being_recovered(
    repository, other, database, constants
):
    sound = await register(other, part(1))
    end_leases(database, sound.record_time - timedelta(seconds=1))
    assert await faults(repository) == []
    database.command("collMod", "captures", validator={"events": 1})
    stuck = await register(other, part(2, 3))
    end_leases(database, stuck.record_time - timedelta(seconds=1))
    await until(lambda: asyncio.sleep(0, database.meta.find_one({"pending.error": {"$exists": True}})))
    constants({"operations.check._RECOVERY_SECONDS": 0.2})
    [fault] = await faults(repository)
    assert "is stuck" in fault and "failed validation" in fault


async def test_it_finds_a_capture_whose_duplicates_are_gone_unless_they_were_pruned(repository, database):
    for numbers in ([1, 2], [1, 2, 3], [9]):
        await repository.capture(encoded(sightings(numbers)))
    first, second, _ = database.captures.find(sort=[("recordTime", 1)])
    assert await faults(repository) == []
    database.events.delete_many({"recordTime": first["recordTime"]})
    database.captures.delete_one(first)
    [fault] = await faults(repository)
    assert "counted on 2 events" in fault and "0 are there" in fault
    database.captures.insert_one(first)
    await Pruning(repository.session).hide(second["recordTime"])
    assert await faults(repository) == []


async def test_it_finds_a_job_that_is_held_and_does_not_move(repository, monkeypatch):
    monkeypatch.setattr(stalled_jobs, "OLD", timedelta(0))
    monkeypatch.setattr(stalled_jobs, "WATCH_SECONDS", 0.1)
    await repository.capture(encoded(sightings([1])))
    await (bookmark := Bookmark(repository.session, "mine", ViewProgress())).take()
    [fault] = await faults(repository)
    assert "The job 'mine' has stalled" in fault
    await bookmark.release()
    assert await faults(repository) == []


async def test_it_finds_a_subscription_that_stands_still_with_no_error_to_show(repository, monkeypatch):
    monkeypatch.setattr(stalled_jobs, "OLD", timedelta(0))
    monkeypatch.setattr(stalled_jobs, "WATCH_SECONDS", 0.1)
    await repository.capture(encoded(sightings([1])))
    for name, schedule, error in (("silent", None, None), ("refused", None, "500"), ("hourly", {"minute": "0"}, None)):
        controls, progress = Controls(schedule), Progress(BEGINNING, last_error=error)
        await repository.subscriptions.add(Subscription(name, "all", None, "", controls, BEGINNING, progress))
    await repository.subscriptions.claim()
    [fault] = await faults(repository)
    assert "The job 'subscription silent' has stalled" in fault
