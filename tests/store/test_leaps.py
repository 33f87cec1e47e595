"""What retention may go by after every clock has leapt, as when a laptop's own clock is wrong at a start."""

from datetime import UTC, datetime, timedelta

import pytest

from epcis_repo.store.commit.leaps import MOST_LEAPS, trusted_time
from epcis_repo.store.commit.ledger import Ledger
from epcis_repo.store.connection import connect, open_database
from epcis_repo.store.coordination.causality import CausalOrder, Replication
from epcis_repo.store.schema import LEDGER

START, HOUR, DAY = datetime(2026, 1, 1, tzinfo=UTC), timedelta(hours=1), timedelta(days=1)


class Machine:
    """A ledger whose clock the test sets."""

    def __init__(self, meta):
        self.time = START
        self.ledger = Ledger(meta, self, CausalOrder(Replication()))

    def now(self):
        return self.time

    async def start_after(self, pause):
        self.time += pause
        return trusted_time((await self.ledger.tick(())).record)

    async def run(self, hours):
        return [await self.start_after(HOUR) for _ in range(hours)][-1]


@pytest.fixture
async def machine(mongo_uri, database):
    async with connect(mongo_uri, 30) as client:
        await (machine := Machine(open_database(client, database.name).meta)).ledger.create({})
        yield machine


async def test_a_leap_is_trusted_after_a_day_of_running(machine):
    assert await machine.run(2) == START + 2 * HOUR
    assert await machine.start_after(40 * DAY) == START + 2 * HOUR
    assert await machine.run(23) == START + 2 * HOUR
    assert await machine.run(2) == machine.time


async def test_a_second_start_with_the_wrong_clock_does_not_end_the_wait(machine):
    await machine.start_after(40 * DAY)
    assert await machine.start_after(2 * DAY) == START


async def test_a_leap_just_before_an_earlier_one_is_trusted_has_its_own_day(machine):
    await machine.start_after(2 * DAY)
    await machine.run(23)
    before = machine.time
    await machine.start_after(40 * DAY)
    assert await machine.run(3) == before


async def test_a_machine_that_is_off_each_night_still_moves_on(machine):
    for _ in range(6):
        await machine.start_after(16 * HOUR)
        trusted = await machine.run(8)
    assert machine.time - 4 * DAY <= trusted < machine.time


async def test_a_clock_that_is_put_right_is_trusted_again_and_its_next_leap_is_not(machine):
    await machine.start_after(40 * DAY)
    await machine.start_after(-40 * DAY)
    right = await machine.run(25)
    assert right == machine.time
    assert await machine.start_after(35 * DAY) == right  # although `last` is later still


async def test_many_short_starts_keep_the_ledger_small(machine, database):
    for _ in range(MOST_LEAPS + 5):
        assert await machine.start_after(2 * HOUR) == START
    leaps = database.meta.find_one(LEDGER)["leaps"]
    assert len(leaps) == MOST_LEAPS and leaps[-1]["from"] == START + (MOST_LEAPS - 1) * 2 * HOUR


async def test_deleting_goes_by_the_time_before_a_leap(repository, database):
    before = (await repository.session.ledger.read()).last - 40 * DAY
    database.meta.update_one({"_id": LEDGER}, {"$set": {"now": before}})
    assert await repository.session.time_to_delete_by() == before  # also before a tick has noted it
    await repository.session.ledger.tick(())
    assert await repository.session.time_to_delete_by() == before
