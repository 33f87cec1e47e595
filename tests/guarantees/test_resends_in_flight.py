"""A document and its resend each store a part of it. Neither an export nor a prune cuts between the two."""

import asyncio

import pytest

from epcis_repo.operations.prune import Pruning
from epcis_repo.store.commit.ledger import Ledger
from epcis_repo.store.commit.protocol import InsertResult
from tests.support.commits import part, register
from tests.support.stores import visible


async def finish_in_halves(committer, first, second):
    results = {entry: InsertResult(entry.record_time) for entry in (first, second)}
    for entry, number in ((first, 1), (second, 2), (first, 2), (second, 1)):
        await committer.insert(entry, part(number), results[entry])
    for entry, result in results.items():
        await committer.conclude(entry, result)


@pytest.mark.slow
async def test_an_export_that_begins_between_them_holds_the_whole_document(other, backup, monkeypatch):
    first = await register(other, part(1), part(2))
    waiting, tick = asyncio.Event(), Ledger.tick

    async def tick_and_tell(ledger, held):
        if asyncio.current_task() is export:
            ticks.append(ledger)
        if len(ticks) > 2:  # it has opened the repository and chosen its watermark
            waiting.set()
        return await tick(ledger, held)

    ticks, export = [], asyncio.create_task(backup.export())
    monkeypatch.setattr(Ledger, "tick", tick_and_tell)
    while not waiting.is_set():
        await other.ledger.tick([first.record_time])
        await asyncio.sleep(0.02)
    await finish_in_halves(other, first, await register(other, part(1), part(2)))
    async with backup.restored(await export) as copy:
        assert await visible(copy) == [1, 2]


async def test_a_prune_before_the_second_keeps_the_first(repository, other):
    first, second = [await register(other, part(1), part(2)) for _ in range(2)]
    await finish_in_halves(other, first, second)
    pruning = Pruning(repository.session)
    assert await pruning.count(second.record_time) == (first.record_time, 0, 0, 0)
    await pruning.hide(second.record_time)
    assert await visible(repository) == [1, 2]
