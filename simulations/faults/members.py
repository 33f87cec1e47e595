"""Talks to a replica set's members directly, to find its primary and to have another elected."""

import asyncio
from collections.abc import Sequence
from contextlib import suppress
from itertools import cycle
from typing import Any

from pymongo import AsyncMongoClient
from pymongo.errors import PyMongoError

from epcis_repo.localdb.replica_sets import ReplicaSet

_ELECTION_SECONDS = 120


def port_of(host: str) -> int:
    return int(host.rpartition(":")[2])


async def primary_of(shard: ReplicaSet) -> str:
    """Waits until there is one."""
    async with asyncio.timeout(_ELECTION_SECONDS):
        for host in cycle(shard.hosts):
            if (await _command(host, "hello")).get("isWritablePrimary"):
                break
            await asyncio.sleep(0.1)
    return host


async def elect_one_of(hosts: Sequence[str], is_hurried: bool) -> None:
    """Unless they are hurried, they wait 10 s for their old primary: before the vote, or after it to catch up."""
    async with asyncio.timeout(_ELECTION_SECONDS):
        for host in cycle(hosts):
            hellos = [await _command(each, "hello") for each in hosts]
            if any(each.get("isWritablePrimary") for each in hellos):
                return
            if is_hurried:
                is_elected = any(each.get("primary") in hosts for each in hellos)
                await _command(host, "replSetAbortPrimaryCatchUp" if is_elected else "replSetStepUp")
            await asyncio.sleep(0.2)


async def until_it_steps_down(host: str) -> None:
    async with asyncio.timeout(_ELECTION_SECONDS):
        while (await _command(host, "hello")).get("isWritablePrimary", True):
            await asyncio.sleep(0.1)


async def set_election_timeout(shard: ReplicaSet, seconds: int) -> None:
    """A primary that is cut off goes on answering for that long."""
    async with asyncio.timeout(_ELECTION_SECONDS):
        while True:
            primary = await primary_of(shard)
            if config := (await _command(primary, "replSetGetConfig")).get("config"):
                config["settings"]["electionTimeoutMillis"] = seconds * 1000
                if await _command(primary, "replSetReconfig", config | {"version": config["version"] + 1}):
                    return
            await asyncio.sleep(0.5)


async def _command(host: str, name: str, value: object = 1) -> dict[str, Any]:
    """Empty if it fails."""
    async with AsyncMongoClient[Any](host, directConnection=True, timeoutMS=3000) as client:
        with suppress(PyMongoError):
            return await client.admin.command(name, value)
    return {}
