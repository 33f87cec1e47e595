"""Looks at a repository's database without changing it, and without a server."""

from contextlib import aclosing, suppress

from pymongo.errors import ExecutionTimeout, OperationFailure

from epcis_repo.model.errors import NoSuchNameError, UnavailableError
from epcis_repo.model.results import ShardLoad
from epcis_repo.store.connection import connect, driver_errors, open_database
from epcis_repo.store.schema import EVENTS, META
from epcis_repo.store.sharding.shards import loads_of


async def shard_loads(uri: str, name: str, *, checkpoint: bool = False) -> list[ShardLoad]:
    """Sizes on disk are those of the last checkpoint, so it can ask for one, if the user has the right to."""
    async with aclosing(connect(uri, 5)) as client:
        database = open_database(client, name)
        with driver_errors():
            if checkpoint:
                with suppress(OperationFailure):
                    await client.admin.command("fsync")
            try:
                known = await database[META].find_one({"_id": "format"}, max_time_ms=5000)
                loads = await loads_of(database[EVENTS])
            except ExecutionTimeout:
                raise UnavailableError("A shard did not answer in 5 s, and is probably down.") from None
    if not (loads or known):
        raise NoSuchNameError(f"This MongoDB is no cluster, and has no repository in the database {name}.")
    return loads
