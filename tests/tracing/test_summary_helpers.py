"""Several processes, on any servers, share one tenant's summaries and count the same as one."""

import asyncio
from collections import Counter
from contextlib import AsyncExitStack
from random import Random

import pytest
from pymongo import MongoClient

from epcis_repo import memory
from epcis_repo.model.query.event_query import EVERYTHING
from epcis_repo.model.times import EARLIEST, LATEST
from epcis_repo.services.views.backlog import Backlog
from epcis_repo.store.views.plan import Plans
from epcis_repo.store.views.windows import CapturePosition, end_of_window
from epcis_repo.tracing.summaries import steps
from epcis_repo.tracing.summaries.helpers import HELPER_BYTES, has_room
from epcis_repo.tracing.summaries.store import Summaries
from simulations.harness import server, wait_for_view
from tests.guarantees.test_pruning import hide_all
from tests.support.api import Api
from tests.support.documents import encoded, json_document, place, sightings
from tests.support.profiling import on_collection, profiled
from tests.support.stores import open_repository
from tests.support.waiting import eventually
from tests.tracing.stories import moved, seen, withdrawn
from tests.tracing.test_summaries import (
    SEEDS,
    TRUCK,
    arrivals_and_shipments,
    from_the_events,
    from_the_summaries,
    random_history,
    shipped_and_set_aside,
)

SUMMARIES = "tracing.summaries"


@pytest.fixture
async def repository(mongod_uri, request, constants):
    constants({f"{SUMMARIES}.steps.WINDOW_EVENTS": 9, "services.views.backlog._POLL_SECONDS": 0.005})
    constants({f"{SUMMARIES}.checkpoints.LONG": 6, f"{SUMMARIES}.checkpoints._KEPT": 2})
    async with open_repository(mongod_uri, f"helped{abs(hash(request.node.name))}") as opened:
        await Summaries(opened.session).take()
        yield opened


@pytest.fixture
def worked_out(monkeypatch):
    """How often each window was, by its number, and how many windows each process did."""
    windows, by_process, work_out = Counter(), Counter(), steps.work_out

    async def counted(repository, progress, *rest):
        windows[progress.step] += 1
        by_process[repository] += 1
        return await work_out(repository, progress, *rest)

    monkeypatch.setattr(steps, "work_out", counted)
    return windows, by_process


async def work_off(repository, mongod_uri, helpers=2):
    async def keep_helping(own):
        backlog = Backlog(own, steps.Stepper(own))
        while not leading.done():
            await backlog.help_once()

    async with AsyncExitStack() as stack:
        name = repository.session.database.name
        others = [await stack.enter_async_context(open_repository(mongod_uri, name)) for _ in range(helpers)]
        leading = asyncio.create_task(
            Backlog(repository, steps.Stepper(repository)).work_off(await repository.watermark.state(), 0)
        )
        await asyncio.gather(leading, *map(keep_helping, others))


async def assert_they_agree(repository):
    expected = await from_the_events(repository, EVERYTHING, EARLIEST, LATEST)
    assert await from_the_summaries(repository, EARLIEST, LATEST) == expected


async def capture_out_of_order(repository, seed):
    events = random_history(Random(seed), 200)
    for some in (events[:90], events[120:], events[90:120], [withdrawn(each) for each in events[::9]]):
        await repository.capture(encoded(json_document(*some)))


@pytest.mark.slow
async def test_one_process_counts_the_same_wherever_its_checkpoints_fall(repository, mongod_uri, constants):
    constants({f"{SUMMARIES}.steps.WINDOW_EVENTS": 5})
    await capture_out_of_order(repository, seed=1)
    await work_off(repository, mongod_uri, helpers=0)
    await assert_they_agree(repository)


@pytest.mark.parametrize("seed", SEEDS)
async def test_they_count_the_same_whatever_order_the_events_came_in(repository, mongod_uri, worked_out, seed):
    await capture_out_of_order(repository, seed)
    await work_off(repository, mongod_uri)
    assert len(worked_out[1]) == 3 and await repository.session.database.checkpoints.count_documents({})
    await assert_they_agree(repository)


def trips(numbers):
    for number in numbers:
        start, pallet = 100 * number, f"urn:epc:id:sscc:9520001.{number % 3:010}"
        yield moved(start, "ADD", TRUCK, [pallet], readPoint={"id": place(1)})
        yield from (seen(start + n, [TRUCK], readPoint={"id": place(2 + n % 2)}) for n in range(1, 5))
        yield moved(start + 20, "DELETE", TRUCK, readPoint={"id": place(4)})


async def test_with_a_truck_and_reused_pallets_few_windows_are_worked_out_again(repository, mongod_uri, worked_out):
    await repository.capture(encoded(json_document(*trips(range(50)))))
    await work_off(repository, mongod_uri)
    windows, by_process = worked_out
    assert windows.total() <= 1.2 * len(windows) and len(by_process) == 3 and min(by_process.values()) > 5
    await assert_they_agree(repository)


async def test_a_window_whose_checkpoint_a_late_event_has_spoilt_is_worked_out_again(
    repository, mongod_uri, worked_out
):
    await repository.capture(encoded(json_document(*trips(range(20)))))
    await work_off(repository, mongod_uri, helpers=0)
    for number in range(20, 50, 2):
        late = seen(100 * (number - 12) + 10, [TRUCK], readPoint={"id": place(9)}, bizStep="shipping")
        await repository.capture(encoded(json_document(*trips([number, number + 1]), late)))
    await work_off(repository, mongod_uri)
    assert max(worked_out[0].values()) == 2
    await assert_they_agree(repository)


async def test_the_window_of_a_helper_that_has_died_is_done_by_another(repository, mongod_uri, constants):
    constants({"services.views.backlog.PATIENCE_SECONDS": 0.1})
    await repository.capture(encoded(json_document(*arrivals_and_shipments(range(20)))))
    plans, watermark = Plans(repository.session, Summaries(repository.session)), await repository.watermark.current()
    for _ in range(3):
        plan = await plans.read()
        assert await plans.claim(plan, await steps.Stepper(repository).window_from(plan.stages[-1].at, watermark), True)
    assert not await plans.claim(plan, plan.progress.at, True)
    await work_off(repository, mongod_uri, helpers=0)
    assert await shipped_and_set_aside(repository) == (20, [])


async def test_what_was_worked_out_before_a_prune_is_not_stored_after_it(repository, mongod_uri, monkeypatch):
    async def pruning_at_the_fifth_step(self, progress, *rest):
        if progress.step == 4:
            await asyncio.sleep(0.3)
            await hide_all(repository)
        return await store(self, progress, *rest)

    store = steps.Stepper.store
    monkeypatch.setattr(steps.Stepper, "store", pruning_at_the_fifth_step)
    await repository.capture(encoded(json_document(*(seen(n, [str(n)], bizStep="shipping") for n in range(100)))))
    await work_off(repository, mongod_uri)
    assert await shipped_and_set_aside(repository) == (40, [])  # the first step only reaches the capture


async def test_events_of_many_objects_make_smaller_windows(repository, mongod_uri, constants, worked_out):
    constants({f"{SUMMARIES}.steps.WINDOW_BYTES": 10_000})
    events = [seen(n, [f"{n}x{each}" for each in range(100)], bizStep="shipping") for n in range(30)]
    await repository.capture(encoded(json_document(*events)))
    await work_off(repository, mongod_uri, helpers=0)
    assert len(worked_out[0]) >= 10 and await shipped_and_set_aside(repository) == (3000, [])


async def test_the_end_of_a_window_is_found_without_reading_its_events(repository, mongod_uri):
    times = []
    for first in (0, 0, 30, 60, 90):  # the second stores nothing
        times.append(await repository.watermark.current())
        await repository.capture(encoded(sightings(range(first, first + 30))))
    start, watermark = CapturePosition(times[0]), await repository.watermark.current()
    with MongoClient(mongod_uri) as client, profiled(client[repository.session.database.name]) as entries:
        ends = [await end_of_window(repository.session, start, watermark, count) for count in (70, 120)]
    assert times[3] <= ends[0].since < times[4] and ends[1] is None and not on_collection(entries, "events")


@pytest.mark.parametrize(
    ("processes", "cores", "spare", "expected"),
    [(1, 2, 2, True), (2, 2, 9, False), (1, 2, 1.9, False), (3, 64, 9, True), (4, 64, 9, False)],
)
def test_a_helper_needs_a_core_and_memory_to_spare(processes, cores, spare, expected):
    assert has_room(processes, cores, spare * HELPER_BYTES) is expected


@pytest.mark.parametrize(("limit", "is_limited"), [("max", False), ("1000", True)])
def test_a_containers_limit_on_memory_counts(monkeypatch, tmp_path, limit, is_limited):
    for name, text in {"max": limit, "current": "900", "stat": "anon 600\ninactive_file 250\n"}.items():
        (tmp_path / f"memory.{name}").write_text(text)
    monkeypatch.setattr(memory, "_GROUP", tmp_path)
    assert (memory.spare_bytes() == 350) is is_limited


@pytest.mark.slow
def test_a_server_that_does_not_lead_helps(mongod_uri, constants):
    def processes_of(running):
        return len(running.family())

    constants({f"{SUMMARIES}.steps.WINDOW_EVENTS": 9, f"{SUMMARIES}.helpers.HELPER_BYTES": 1})
    with server(mongod_uri, "twoServers") as leader, MongoClient(mongod_uri) as client:
        eventually(lambda: client.twoServers.meta.find_one({"_id": "summaries", "holder": {"$exists": True}}))
        with server(mongod_uri, "twoServers") as other:
            before = processes_of(other)
            Api(leader).capture(json_document(*arrivals_and_shipments(range(2000))))
            eventually(lambda: processes_of(other) > before)
            wait_for_view(leader.url, "summary")
            assert sum(row["quantity"] for row in Api(other).call("GET", "/shipped").json()["shipped"]) == 2000
            assert "WARNING" not in leader.output + other.output
