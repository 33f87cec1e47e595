"""A shard's secondaries stall for a few seconds, as they do on a busy disk."""

import asyncio
from contextlib import contextmanager

import pytest
from pymongo import MongoClient

from epcis_repo.model.errors import UnavailableError
from epcis_repo.model.query.event_query import EVERYTHING
from epcis_repo.store.coordination.shared_record import PRIMARY_TRUSTED_SECONDS
from tests.support.clusters import member, up
from tests.support.documents import encoded, sightings
from tests.support.stores import open_repository

pytestmark = pytest.mark.slow


def secondaries(directory, uri):
    """They keep their primary, however long they stall."""
    with MongoClient(uri) as router:
        name, _, hosts = router.config.shards.find_one()["host"].partition("/")
    with MongoClient(hosts, replicaSet=name) as shard:
        config = shard.admin.command("replSetGetConfig")["config"]
        config["settings"]["electionTimeoutMillis"] = 120_000
        shard.admin.command("replSetReconfig", config | {"version": config["version"] + 1})
        primary = shard.admin.command("serverStatus")["pid"]
    members = [member(directory, f"shard1-{number}") for number in range(3)]
    return [each for each in members if each.pid != primary]


@contextmanager
def stalled(members):
    try:
        for each in members:
            each.suspend()
        yield
    finally:
        for each in members:
            each.resume()


async def test_a_capture_waits_for_them_where_a_query_gives_up(tmp_path, monkeypatch):
    with up(tmp_path, "--shards", 1, "--replicas", 3) as cluster:
        members = secondaries(tmp_path, cluster.url)
        async with open_repository(cluster.url, "stalled") as repository:
            register, registered, go_on = repository.session.ledger.register, asyncio.Event(), asyncio.Event()

            async def register_and_wait(*arguments):
                entry = await register(*arguments)
                registered.set()
                await go_on.wait()
                return entry

            monkeypatch.setattr(repository.session.ledger, "register", register_and_wait)
            capture = asyncio.create_task(repository.capture(encoded(sightings(range(3)))))
            await registered.wait()
            with stalled(members):
                await asyncio.sleep(PRIMARY_TRUSTED_SECONDS + 0.5)
                go_on.set()
                await asyncio.sleep(1)
                with pytest.raises(UnavailableError, match="has not answered in 3 s"):
                    await repository.page(EVERYTHING, 10)
            assert (await capture).stored == len((await repository.page(EVERYTHING, 10)).events) == 3
