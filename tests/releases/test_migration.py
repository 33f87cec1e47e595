"""The migration to storage format 2: when it begins, what it tells, and that nothing stops it halfway for good."""

import asyncio
import math
import signal
import subprocess
from contextlib import suppress
from itertools import count

import pytest
import requests
from pymongo import MongoClient
from pymongo.asynchronous.collection import AsyncCollection
from pymongo.errors import AutoReconnect

from epcis_repo.model.errors import EpcisError, SetupError
from epcis_repo.settings import Settings
from epcis_repo.store.deployment import open_deployment
from epcis_repo.store.migrations import events, migration
from epcis_repo.store.migrations.migration import Migration
from epcis_repo.store.schema import FORMAT_VERSION
from simulations.harness import Running, free_port, server
from simulations.released import COMMITS
from tests.operation.commands import Operator
from tests.releases.frozen import Frozen
from tests.releases.test_frozen import CORRECTED, assert_nothing_is_stored_again, differences
from tests.support.api import Api
from tests.support.documents import json_document, observation
from tests.support.released import Released
from tests.support.stores import open_repository
from tests.support.waiting import eventually

WRITES = ("insert_many", "update_one", "update_many", "replace_one", "bulk_write", "delete_one", "find_one_and_update")
_numbers = count()


@pytest.fixture
def client(mongod_uri):
    with MongoClient(mongod_uri, tz_aware=True) as opened:
        yield opened


@pytest.fixture
def old(client):
    """A database that release 0.2.0 has left."""
    database = client[f"old{next(_numbers)}"]
    Frozen("0.2.0").load_databases(client, database.name)
    return database


def contents(database):
    return {name: list(database[name].find()) for name in database.list_collection_names()}


def test_a_dry_run_gives_the_time_and_the_disk_and_changes_nothing(old, mongod_uri):
    before, operator = contents(old), Operator(mongod_uri, old.name)
    report = operator.json("migrate", "--dry-run")
    assert (report["tenants"], report["events"], report["obstacles"]) == (["acme", "default"], 1129, [])
    assert report["seconds"] > 0 and report["diskBytes"] > 0
    assert "would read 1,129 events of 2 tenants" in operator.run("migrate", "--dry-run").output
    assert contents(old) == before


def test_the_command_migrates_every_tenant_once(old, client, mongod_uri):
    operator = Operator(mongod_uri, old.name)
    assert operator.json("migrate") == {"format": 2, "tenants": ["acme", "default"], "events": 1129}
    for database in (old, client[f"{old.name}--acme"]):
        record = database.meta.find_one("format")
        assert record["version"] == FORMAT_VERSION and "migration" not in record
        assert not database.events.find_one({"json": {"$exists": True}}) and not database.journal.find_one()
    assert operator.json("migrate")["tenants"] == []
    assert "needs no migration" in operator.run("migrate", "--dry-run").output


def test_another_dry_run_does_not_migrate_either(old, mongod_uri):
    before = contents(old)
    refusal = Operator(mongod_uri, old.name).refused("prune", "--before", "2020-01-01T00:00:00Z", "--dry-run")
    assert "Run `epcis-repo migrate`" in refusal and contents(old) == before


def test_a_tenant_that_is_put_back_from_an_old_dump_is_migrated_too(old, client, mongod_uri):
    operator, acme = Operator(mongod_uri, old.name), client[f"{old.name}--acme"]
    dump = contents(acme)
    assert "now has storage format 2" in operator.run("migrate").output
    client.drop_database(acme)
    for name, documents in dump.items():
        if documents:
            acme[name].insert_many(documents)
    assert operator.json("migrate")["tenants"] == ["acme"]
    assert not operator.json("check")["acme"]["faults"]


def test_without_room_it_does_not_begin(old, mongod_uri, monkeypatch):
    monkeypatch.setattr(migration, "_SPARE_BYTES", 2**60)
    before, operator = contents(old), Operator(mongod_uri, old.name)
    assert "Make room first. Nothing was changed." in operator.refused("migrate")
    assert "MiB of free disk" in operator.refused("migrate", "--dry-run")
    assert contents(old) == before


async def test_no_repository_is_opened_before_it_is_migrated(old, mongod_uri):
    with pytest.raises(SetupError, match="has yet to be migrated"):
        async with open_repository(mongod_uri, old.name):
            pass


def test_a_damaged_event_is_left_as_it_is_and_check_names_it(old, mongod_uri, caplog):
    damaged = old.events.find_one_and_update({"json": {"$exists": True}}, {"$set": {"json": "{"}}, return_document=True)
    operator = Operator(mongod_uri, old.name)
    operator.json("migrate")
    assert damaged["_id"].hex() in caplog.text and old.events.find_one(damaged["_id"]) == damaged
    assert damaged["_id"].hex() in operator.refused("check")


def test_a_server_says_that_it_is_not_ready_until_the_migration_has_ended(old, mongod_uri):
    def ready():
        with suppress(requests.ConnectionError):
            return [requests.get(f"http://127.0.0.1:{port}/ready")]

    old.meta.insert_one({"_id": "migration"})
    port, held = free_port(), [{"$set": {"lease": {"$add": ["$$NOW", 8000]}}}]  # as by another server that is at it
    old.meta.update_one({"_id": "migration"}, held)
    with Running("serve", "--port", port, "--mongo-uri", mongod_uri, "--database", old.name, wait=False) as running:
        [reply] = eventually(lambda: old.meta.update_one({"_id": "migration"}, held) and ready())
        assert (reply.status_code, reply.headers["Retry-After"]) == (503, "2")
        assert "is being migrated" in reply.json()["detail"]
        old.meta.delete_one({"_id": "migration"})
        running.wait_until_ready()
        assert ready()[0].status_code == 200 and "Migrated 1,129 events" in running.output


class InThisProcess:
    def __init__(self, *_):
        pass

    async def run(self, function, *arguments):
        return function(*arguments)

    def close(self):
        pass


@pytest.mark.slow
async def test_one_that_was_paused_until_another_had_finished_changes_nothing(old, mongod_uri, monkeypatch):
    is_paused, may_go_on, operator = asyncio.Event(), asyncio.Event(), Operator(mongod_uri, old.name)

    class Paused(InThisProcess):
        async def run(self, function, *arguments):
            if old.meta.find_one("format")["migration"].get("slices"):
                is_paused.set()
                await may_go_on.wait()
            return function(*arguments)

    async def always_granted(*_):
        return True

    monkeypatch.setattr(migration.Leases, "take", always_granted)
    monkeypatch.setattr(migration, "Workers", Paused)
    monkeypatch.setattr(events, "BATCH_EVENTS", 5)
    async with open_deployment(mongod_uri, Settings(database=old.name)) as deployment:
        first = asyncio.create_task(Migration(deployment).run())
        await is_paused.wait()
        monkeypatch.setattr(migration, "Workers", InThisProcess)
        await Migration(deployment).run()
        old.events.update_many({}, {"$push": {"keys": "f=of a field that is indexed later"}})
        before = list(old.events.find()), old.meta.find_one("format")
        may_go_on.set()
        await first
    assert (list(old.events.find()), old.meta.find_one("format")) == before
    assert (await asyncio.to_thread(operator.json, "migrate"))["tenants"] == []


class Cut:
    """Lets some writes through, and fails all later ones."""

    def __init__(self, monkeypatch):
        self.writes_left = math.inf
        for name in WRITES:
            monkeypatch.setattr(AsyncCollection, name, self._counted(getattr(AsyncCollection, name)))

    def _counted(self, write):
        async def counted(*arguments, **options):
            self.writes_left -= 1
            if self.writes_left < 0:
                raise AutoReconnect("cut off")
            return await write(*arguments, **options)

        return counted


@pytest.mark.slow
@pytest.mark.parametrize("version", COMMITS)
async def test_it_gives_the_same_however_often_it_is_cut_off(version, client, mongod_uri, monkeypatch):
    frozen, name = Frozen(version), f"cut{next(_numbers)}"
    frozen.load_databases(client, name)
    monkeypatch.setattr(migration, "Workers", InThisProcess)
    monkeypatch.setattr(events, "BATCH_EVENTS", 20)
    async with open_deployment(mongod_uri, Settings(database=name)) as deployment:
        cut, attempts = Cut(monkeypatch), 0
        while await Migration(deployment).is_due():
            client[name].meta.delete_one({"_id": "migration"})  # the lease
            cut.writes_left = attempts = attempts + 1
            with suppress(EpcisError):
                await Migration(deployment).run()
        cut.writes_left = math.inf
    assert attempts > 15
    client[name].subscriptions.update_many({}, {"$set": {"dest": f"http://127.0.0.1:{free_port()}"}})
    with server(mongod_uri, name, "--discovery") as running:
        answers = {question: then for question, then in frozen.record["answers"].items() if "yearly" not in question}
        assert differences(running, frozen, answers) == CORRECTED[version]
        assert_nothing_is_stored_again(running, frozen)
    assert (await asyncio.to_thread(Operator(mongod_uri, name).json, "check"))["default"]["events"] == 1129


@pytest.mark.slow
@pytest.mark.parametrize("version", COMMITS)
def test_old_and_new_never_work_side_by_side(version, client, mongod_uri, tmp_path, real_pauses):
    name, released = f"beside{next(_numbers)}", Released(version, tmp_path)
    flags, operator = ("--mongo-uri", mongod_uri, "--database", name), Operator(mongod_uri, name)
    with released.start("serve", "--port", 0, *flags) as running:
        (api := Api(running)).capture(json_document(observation(1)))
        assert "earlier release is at work" in operator.refused("migrate")
        api.capture(json_document(observation(2)))
        running.process.send_signal(signal.SIGSTOP)  # which nothing can tell from a server that has gone
        operator.json("migrate")
        running.process.send_signal(signal.SIGCONT)
        assert api.post(json_document(observation(3))).status_code == 503
    with pytest.raises(subprocess.CalledProcessError):
        released.run("check", *flags)
    with pytest.raises(RuntimeError, match="has storage format 2"):
        released.start("serve", "--port", 0, *flags)
    assert operator.json("check")["default"]["events"] == client[name].events.count_documents({}) == 2
