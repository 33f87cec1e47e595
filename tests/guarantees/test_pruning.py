"""The guarantees while old captures are being deleted."""

import asyncio
from datetime import UTC, datetime
from types import SimpleNamespace

import pytest

from epcis_repo.history.store import open_view
from epcis_repo.jobs import JobBoard
from epcis_repo.model.errors import UnavailableError
from epcis_repo.model.query.event_query import EVERYTHING
from epcis_repo.model.query.subscriptions import Controls, Progress
from epcis_repo.model.readings import Subject
from epcis_repo.model.times import LAST_MOMENT
from epcis_repo.operations.prune import Pruning
from epcis_repo.operations.retention import retain
from epcis_repo.sensors.store.readings import ReadingStore, Scope
from epcis_repo.services.subscriptions.runner import SubscriptionRunner
from epcis_repo.settings import Settings
from epcis_repo.store.commit.ledger import BEGINNING
from epcis_repo.store.schema import LEDGER
from tests.operation.commands import Operator
from tests.sensors.asking import sensed
from tests.support.api import event_list, serials
from tests.support.commits import until
from tests.support.documents import encoded, json_document, place, sightings
from tests.support.stores import visible


async def hide_all(repository):
    await repository.session.ledger.tick(())
    await (pruning := Pruning(repository.session)).hide(datetime.now(UTC))
    assert await visible(repository) == []
    return pruning


async def test_a_document_sent_again_between_hiding_and_sweeping_is_stored_anew(repository):
    await repository.capture(encoded(sightings(range(5))))
    pruning = await hide_all(repository)
    receipt = await repository.capture(encoded(sightings(range(2, 7))))
    await pruning.sweep()
    assert (receipt.stored, receipt.duplicates) == (5, 0)
    assert await visible(repository) == [2, 3, 4, 5, 6]


@pytest.mark.slow
async def test_a_document_sent_again_during_a_sweep_is_stored_whole(repository):
    capture = encoded(sightings(range(3000)))
    await repository.capture(capture)
    _, receipt = await asyncio.gather((await hide_all(repository)).sweep(), repository.capture(capture))
    assert receipt.stored == len((await repository.page(EVERYTHING, 5000)).events) == 3000


def test_a_prune_between_two_pages_is_an_error_and_never_an_early_end(mongo_uri, stored):
    stored.capture(sightings(range(5)))
    stored.capture(sightings(range(5, 10)))
    cut = stored.events()[-1]["recordTime"]
    pruned, spared = stored.pages(perPage=2), stored.pages(perPage=2, GE_recordTime=cut)
    assert serials(event_list(next(pruned))) == [0, 1] and serials(event_list(next(spared))) == [5, 6]
    assert Operator(mongo_uri, stored.database.name).json("prune", "--before", cut)["default"]["events"] == 5
    gone = next(pruned)
    assert gone.status_code == 410 and "Ask for its first page again" in gone.json()["detail"]
    assert [serials(event_list(page)) for page in spared] == [[7, 8], [9]]


async def test_a_prune_that_deletes_nothing_ends_no_query(repository):
    await repository.capture(encoded(sightings(range(4))))
    page = await repository.page(EVERYTHING, 2)
    await Pruning(repository.session).hide(page.events[0].record_time)
    assert len((await repository.page(EVERYTHING, 2, page.next_token)).events) == 2


async def test_a_trace_that_a_prune_overtakes_says_so(repository):
    await repository.capture(encoded(sightings(range(4))))
    view = await open_view(repository, EVERYTHING, 100)
    await hide_all(repository)
    with pytest.raises(UnavailableError, match="Old captures were deleted"):
        await view.matching(EVERYTHING)


async def test_a_subscription_goes_on_after_a_prune_in_the_middle_of_its_run(repository):
    await repository.capture(encoded(sightings(range(1200))))
    await repository.capture(encoded(sightings([5000])))
    cut, batches = repository.session.ledger.known.latest, []

    async def deliver(events):
        batches.append(len(events))
        await Pruning(repository.session).hide(cut)

    async def save(progress):
        return progress.since == BEGINNING

    await SubscriptionRunner(repository, repository, EVERYTHING, Controls(), deliver, save).run(Progress(BEGINNING))
    assert batches == [1000, 1]


async def test_events_that_were_pruned_and_sent_again_between_two_exports_are_restored(repository, backup):
    await repository.capture(capture := encoded(sightings(range(5))))
    whole = await backup.export()
    await (await hide_all(repository)).sweep(notice=0)
    await repository.capture(capture)
    async with backup.restored(whole, await backup.export(since=whole)) as copy:
        assert await visible(copy) == [0, 1, 2, 3, 4]


async def test_a_list_of_values_that_a_prune_overtakes_says_so(repository, monkeypatch):
    await repository.capture(encoded(sightings(range(4))))
    read = repository.values._distinct

    async def overtaken(*arguments):
        await hide_all(repository)
        return await read(*arguments)

    monkeypatch.setattr(repository.values, "_distinct", overtaken)
    with pytest.raises(UnavailableError, match="Old captures were deleted"):
        await repository.values.of_field("readPoint", (), "", 10, None)


async def temperatures(repository, snapshot=None):
    series = Subject("readPoint", place(1)), "Temperature", (0, LAST_MOMENT), SimpleNamespace(late=0, early=0)
    scope = Scope(snapshot or await repository.session.snapshot())
    return await ReadingStore(repository.session).samples(*series, scope)


async def test_readings_leave_out_what_a_prune_has_hidden(repository):
    await repository.capture(encoded(json_document(sensed(1, 20))))
    assert len(await temperatures(repository)) == 1
    await hide_all(repository)
    assert await temperatures(repository) == []


async def test_readings_that_a_prune_overtakes_say_so(repository):
    await repository.capture(encoded(json_document(sensed(1, 20))))
    snapshot = await repository.session.snapshot()
    await hide_all(repository)
    with pytest.raises(UnavailableError, match="Old captures were deleted"):
        await temperatures(repository, snapshot)


async def test_a_round_of_retention_that_fails_is_soon_tried_again(repository, database, monkeypatch):
    await repository.capture(encoded(sightings(range(4))))
    await hide_all(repository)
    sweep, board = Pruning.sweep, JobBoard()

    async def failing_once(_):
        monkeypatch.setattr(Pruning, "sweep", sweep)
        raise UnavailableError("A shard does not answer.")

    async def is_swept():
        return database.events.count_documents({}) == 0

    monkeypatch.setattr(Pruning, "sweep", failing_once)
    async with board.running(
        "default", {"retention": lambda: retain(SimpleNamespace(repository=repository, settings=Settings()))}
    ):
        await until(is_swept)
    assert board.health["default", "retention"].failures == 1


async def test_readings_are_given_after_a_prune_that_another_process_has_finished(repository, database):
    await repository.capture(encoded(json_document(sensed(1, 20))))
    await repository.capture(encoded(json_document(sensed(2, 21))))
    ledger = repository.session.ledger
    database.meta.update_one({"_id": LEDGER}, {"$set": {"first": ledger.known.latest}, "$inc": {"version": 1}})
    ledger._fresh_at -= 1  # it has not been read since
    assert [each.value for each in await temperatures(repository)] == [21]
