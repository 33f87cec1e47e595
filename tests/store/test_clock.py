"""Which clock a server follows. Each reading is an offset in seconds, so no real clock is set."""

import time
from datetime import UTC, datetime, timedelta

import pytest

from epcis_repo.store.connection import connect, open_database
from epcis_repo.store.coordination import clock as clock_module
from epcis_repo.store.coordination.clock import DATABASE, ROUTER, SERVER, Clock, read_clocks, steady

DAY = 86_400


def readings(**errors):
    right = time.time() - steady()
    return {name: right + error for name, error in errors.items()}


def error_of(moment):
    return round((moment - datetime.now(UTC)).total_seconds())


@pytest.mark.parametrize("error", [4, -4, 40 * DAY, -40 * DAY])
@pytest.mark.parametrize("wrong", [SERVER, ROUTER, DATABASE])
def test_one_wrong_clock_of_three_is_outvoted_and_named(wrong, error, caplog):
    clock = Clock()
    clock.take(readings(**{"server": 0, "router": 0, "database": 0, wrong: error}))
    assert error_of(clock.now()) == 0
    assert error_of(clock.earliest()) == min(error, 0)
    assert round(clock.skews()[wrong]) == error
    assert f"The {wrong}'s clock is {abs(error):,} s {'fast' if error > 0 else 'slow'}" in caplog.text


@pytest.mark.parametrize("wrong", [SERVER, DATABASE])
def test_of_two_clocks_the_one_that_has_not_jumped_is_followed(wrong):
    clock = Clock()
    clock.take(readings(server=0, database=0))
    clock.take(readings(**{"server": 0, "database": 0, wrong: 30}))
    assert error_of(clock.now()) == 0


@pytest.mark.parametrize("wrong", [SERVER, DATABASE])
def test_at_a_start_the_repositorys_last_use_decides_between_two_clocks(wrong):
    clock = Clock()
    clock.take(readings(**{"server": 0, "database": 0, wrong: 40 * DAY}), datetime.now(UTC) - timedelta(minutes=5))
    assert error_of(clock.now()) == 0


def test_a_leap_of_every_clock_is_followed_only_once_it_has_lasted(monkeypatch):
    clock = Clock()
    clock.take(readings(server=0, database=0))
    clock.take(readings(server=40 * DAY, database=40 * DAY))
    assert error_of(clock.now()) == error_of(clock.earliest()) == 0
    monkeypatch.setattr(clock_module, "LEAP_WAIT_SECONDS", 0)
    clock.take(readings(server=40 * DAY, database=40 * DAY))
    assert error_of(clock.now()) == 40 * DAY


def test_clocks_that_were_set_back_are_followed_at_once_when_they_return():
    clock = Clock()
    for error in (0, -40 * DAY, 0):
        clock.take(readings(server=error, database=error))
        assert error_of(clock.now()) == error


def test_a_servers_own_clock_is_not_followed_while_the_database_is_silent():
    clock = Clock()
    clock.take(readings(server=0, database=0))
    clock.take(readings(server=30))
    assert error_of(clock.now()) == 0


async def test_every_clock_is_read(repository, mongo_uri, mongo, database):
    async with connect(mongo_uri, 30) as client:
        found = await read_clocks(open_database(client, database.name))
    assert found.keys() == {SERVER, DATABASE} | ({ROUTER} if mongo.is_mongos else set())
    assert max(found.values()) - min(found.values()) < 0.1


def test_a_first_reading_that_fails_does_not_leave_the_servers_clock_in_charge(monkeypatch):
    right = readings(server=40 * DAY, database=0)
    with monkeypatch.context() as patch:
        patch.setattr(time, "time", lambda: steady() + right[SERVER])
        clock = Clock()
    clock.take({SERVER: right[SERVER]}, datetime.now(UTC))
    clock.take(right)
    assert error_of(clock.now()) == 0


def test_a_correction_from_far_ahead_does_not_let_later_leaps_through():
    clock = Clock()
    for error in (365 * DAY, 0, 40 * DAY):
        clock.take(readings(server=error, database=error))
    assert error_of(clock.now()) == 0
