"""Finds a dead shard that holds none of a repository's data, and that no read of the repository would meet."""

import asyncio
from contextlib import suppress

import pymongo
from pymongo.errors import PyMongoError

from epcis_repo.model.errors import UnavailableError
from epcis_repo.store.connection import Client
from epcis_repo.store.sharding.members import PRIMARY, addresses_in, members_at
from epcis_repo.store.sharding.outages import PROBE_SECONDS


async def check_every_shard(client: Client, uri: str) -> None:
    """Raises UnavailableError. A router asks all its shards for their databases, and any user may have it do so."""
    try:
        with pymongo.timeout(PROBE_SECONDS):
            await client.admin.command("listDatabases", nameOnly=True)
    except PyMongoError:
        if name := await _shard_with_no_primary(client, uri):
            raise UnavailableError(f"The database's shard {name} does not answer.", name) from None
        raise UnavailableError(f"The database, or a shard of it, did not answer in {PROBE_SECONDS} s.") from None


async def _shard_with_no_primary(client: Client, uri: str) -> str | None:
    """None also if no shard's members can be reached from here, or the user may not list them."""
    shards = []
    with suppress(PyMongoError), pymongo.timeout(1):
        shards = (await client.admin.command("listShards"))["shards"]
    found = await asyncio.gather(*(members_at(addresses_in(shard["host"]), uri) for shard in shards))
    silent = [
        shard["_id"]
        for shard, members in zip(shards, found, strict=True)
        if not any(member.role == PRIMARY for member in members)
    ]
    return silent[0] if 0 < len(silent) < len(shards) else None
