"""Takes a shard out of a test cluster, by the steps that MongoDB gives for any cluster. Each is safe to repeat."""

import asyncio
from collections.abc import Callable
from pathlib import Path
from typing import Any

from pymongo import AsyncMongoClient
from pymongo.errors import OperationFailure, PyMongoError

from epcis_repo.localdb.control import command, running_address
from epcis_repo.localdb.directories import MONGOS_URI
from epcis_repo.localdb.members import CONFIG, read_ports
from epcis_repo.model.errors import NoSuchNameError, SetupError
from epcis_repo.model.messages import quoted

_SHARD_NOT_FOUND = 70


async def drain_shard(directory: Path, name: str, say: Callable[[str], object]) -> None:
    uri = running_address(directory, MONGOS_URI)
    shards = [each for each in read_ports(directory) if each != CONFIG]
    if name not in shards:
        raise NoSuchNameError(f"The cluster has no shard {quoted(name)}. It has: {', '.join(shards)}.")
    if shards == [name]:
        raise SetupError(f"{name} is the only shard, so its data has nowhere to go.")
    try:
        async with AsyncMongoClient[Any](uri, serverSelectionTimeoutMS=3000) as client:
            await remove_shard(client, name, say)
    except PyMongoError as error:
        details = error.details if isinstance(error, OperationFailure) else None
        cause = details["errmsg"] if details else "the router does not answer"
        raise SetupError(
            f"Draining {name} stopped: {cause[:300]}. `epcis-repo cluster status` shows what is down. "
            "Run the same command again to go on."
        ) from error
    await command(directory, "delete_shard", name)


async def remove_shard(client: AsyncMongoClient[Any], name: str, say: Callable[[str], object]) -> None:
    """The balancer moves the shard's ranges. The databases whose primary shard it is are moved here."""
    if (await client.admin.command("balancerStatus"))["mode"] == "off":
        raise SetupError("The balancer is stopped, and draining needs it. Start it with sh.startBalancer().")
    listed = (await client.admin.command("listShards"))["shards"]
    if others := [each["_id"] for each in listed if each.get("draining") and each["_id"] != name]:
        raise SetupError(
            f"{others[0]} is being drained. Finish that first, with `epcis-repo cluster drain {others[0]}`."
        )
    said = None
    while True:
        await client.admin.command("listDatabases", nameOnly=True)  # fails if a shard is down, where this would hang
        try:
            progress = await client.admin.command("removeShard", name)
        except OperationFailure as failure:
            if failure.code == _SHARD_NOT_FOUND:  # an interrupted run got this far
                return
            raise
        if progress["state"] == "completed":
            return
        if "remaining" in progress:
            ranges = progress["remaining"]["chunks"]
            if ranges and ranges != said:
                say(f"Ranges still on {name}: {ranges:,}.")
            said = ranges
            if not ranges and progress["dbsToMove"]:
                await _move_databases(client, progress["dbsToMove"], say)
                continue
        await asyncio.sleep(0.5)


async def _move_databases(client: AsyncMongoClient[Any], databases: list[str], say: Callable[[str], object]) -> None:
    listed = (await client.admin.command("listShards"))["shards"]
    others = [each["_id"] for each in listed if not each.get("draining")]
    for number, database in enumerate(databases):
        target = others[number % len(others)]
        say(f"Moving the database {database} to {target}.")
        await client.admin.command("movePrimary", database, to=target)
