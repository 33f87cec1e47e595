"""A tenant that nobody uses sends no commands, and wakes on every server when it is used."""

import asyncio
import time
from contextlib import ExitStack
from datetime import UTC, datetime

import pytest
from pymongo import MongoClient

from epcis_repo.store.coordination import activity
from epcis_repo.store.coordination.activity import Activity
from epcis_repo.store.schema import LEDGER
from simulations.harness import server
from tests.operation.commands import Operator
from tests.subscriptions.test_delivery import subscribe
from tests.support.api import Api
from tests.support.documents import sightings
from tests.support.profiling import profiled
from tests.support.receiver import Receiver
from tests.support.waiting import eventually

TICK = 0.25


@pytest.fixture
def soon_resting(constants):
    constants(
        {
            "store.coordination.activity.QUIET_AFTER": 2,
            "store.coordination.activity.LONGEST_REST": 3600,
            "store.commit.recovery.TICK": TICK,
        }
    )


def until_resting(database):
    def is_still():
        before = database.meta.find_one(LEDGER)
        time.sleep(6 * TICK)  # longer than any job's pause
        return database.meta.find_one(LEDGER) == before

    eventually(is_still, 60)


@pytest.fixture(scope="module")
def client(mongod_uri):
    with MongoClient(mongod_uri, tz_aware=True) as opened:
        yield opened


@pytest.mark.slow
def test_an_idle_tenant_sends_no_command_and_a_request_wakes_it(mongod_uri, client, soon_resting):
    key = Operator(mongod_uri, "idle").key("acme", "admin", more=["--tenant", "acme"])
    database = client["idle--acme"]
    with server(mongod_uri, "idle") as running, Receiver() as receiver:
        subscribe(api := Api(running, key=key), receiver)
        api.capture(sightings([1]))
        receiver.until(1)
        until_resting(database)
        with profiled(database) as entries:
            time.sleep(2)
        assert entries == []
        now = datetime.now(UTC)
        eventually(lambda: datetime.fromisoformat(api.get().headers["EPCIS-Watermark"]) > now)
        until_resting(database)
        api.capture(sightings([2]))
        assert receiver.until(2) == [1, 2]
        eventually(lambda: api.call("GET", "/stats").json()["periods"][0]["events"] == 2)


@pytest.mark.slow
def test_work_wakes_the_other_servers(mongod_uri, client, tmp_path, soon_resting, real_pauses):
    operator, database = Operator(mongod_uri, "woken"), client["woken--acme"]
    key, root = operator.key("acme", "admin", more=["--tenant", "acme"]), operator.key("root", "admin")
    with ExitStack() as stack:
        first, second = (stack.enter_context(server(mongod_uri, "woken")) for _ in range(2))
        subscribe(Api(first, key=key), receiver := stack.enter_context(Receiver()))
        for number, running in enumerate([first, second, first], 1):
            until_resting(database)
            Api(running, key=key).capture(sightings([number]))
            assert receiver.until(number) == list(range(1, number + 1))

        until_resting(database)
        metrics = Api(first, key=root).call("GET", "/metrics").text
        assert 'epcis_watermark_age_seconds{tenant="acme"} 0.0' in metrics

        operator.run("index", "add", "colour", "--tenant", "acme")
        eventually(lambda: database.meta.find_one(LEDGER)["keying"]["keyed"] == 2)

        operator.run("export", tmp_path / "acme", "--tenant", "acme")
        until_resting(database)
        assert "A server is using woken--acme" in operator.refused("restore", tmp_path / "acme")


async def test_the_default_tenant_never_rests(monkeypatch):
    monkeypatch.setattr(activity, "QUIET_AFTER", -1)
    await Activity().pause(0)
    resting = Activity(wake_others=lambda: None)
    pausing = asyncio.create_task(resting.pause(0))
    assert not (await asyncio.wait([pausing], timeout=0.05))[0]
    resting.note()
    await pausing
