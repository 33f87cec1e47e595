"""Looks at a repository's database without changing it, and without a server."""

from contextlib import aclosing

from epcis_repo.model.errors import NoSuchNameError
from epcis_repo.model.results import ShardLoad
from epcis_repo.store.connection import connect, driver_errors, open_database
from epcis_repo.store.layout import EVENTS, META
from epcis_repo.store.shards import loads_of


async def shard_loads(uri: str, name: str) -> list[ShardLoad]:
    async with aclosing(connect(uri, 5)) as client:
        database = open_database(client, name)
        with driver_errors():
            known = await database[META].find_one({"_id": "format"}, max_time_ms=5000)
            loads = await loads_of(database[EVENTS])
    if not (loads or known):
        raise NoSuchNameError(f"This MongoDB is no cluster, and has no repository in the database {name}.")
    return loads
