"""Work in slices meets each event once, and has several slices under way."""

import asyncio
from datetime import UTC, datetime, timedelta
from functools import partial

import pytest

from epcis_repo.jobs import JobBoard
from epcis_repo.store.connection import connect
from epcis_repo.store.events.slices import AT_ONCE, in_slices
from epcis_repo.store.schema import BY_RECORD_TIME

START = datetime(2020, 1, 1, tzinfo=UTC)


def after(milliseconds):
    return START + timedelta(milliseconds=milliseconds)


@pytest.fixture
async def events(mongod_uri):
    async with connect(mongod_uri, 30) as client:
        await (collection := client.sliced.events).drop()
        await collection.create_index(list(BY_RECORD_TIME))
        await collection.insert_many([{"_id": n, "recordTime": after(n * n)} for n in range(200)])
        yield collection


@pytest.mark.parametrize(("first", "stop"), [(0, 200), (1, 2), (2, 5), (7, 7), (10, 150)])
async def test_each_event_is_in_one_slice(events, first, stop):
    async def note(where):
        found.extend([each["_id"] async for each in events.find(where)])

    found = []
    await in_slices(events, after(first * first), after(stop * stop), note)
    assert sorted(found) == list(range(first, stop))


async def test_several_are_under_way_and_a_failure_ends_them_all(events):
    async def fail_when_all_have_begun(where):
        begun.append(asyncio.current_task())
        if len(begun) == AT_ONCE:
            raise OSError("The disk is full.")
        await asyncio.Future()

    begun = []
    with pytest.raises(OSError, match="disk is full"):
        await in_slices(events, START, after(10**6), fail_when_all_have_begun)
    assert len(begun) == AT_ONCE and all(task.done() for task in begun)


async def test_a_job_whose_slice_fails_is_reported_and_run_again(events):
    async def fail(where):
        await asyncio.sleep(0)
        raise OSError("The disk is full.")

    board = JobBoard()
    async with board.running("default", {"prune": partial(in_slices, events, START, after(10**6), fail)}):
        async with asyncio.timeout(30):
            while board.health["default", "prune"].failures < 2:
                await asyncio.sleep(0.05)
    assert "disk is full" in board.health["default", "prune"].complaint
