"""Asks shards whether they are there, by a trivial read that is soon given up."""

import asyncio
import re
import time
from collections.abc import Hashable, Mapping
from contextlib import suppress

import pymongo
from pymongo.errors import ExecutionTimeout, OperationFailure, PyMongoError

from epcis_repo.concurrency import cancel_all
from epcis_repo.model.errors import UnavailableError
from epcis_repo.store.connection import NO_PRIMARY, Client, Database, Document, driver_errors
from epcis_repo.store.schema import CAPTURES, EVENTS, META
from epcis_repo.store.sharding.members import PRIMARY, addresses_in, members_at

PROBE_SECONDS = 3
_SLOWEST_PROBE_SECONDS = PROBE_SECONDS + 2.5  # with the question to the config server
CONFIG = "config"  # MongoDB's name for the config server, among the shards
_FAILED_SHARD = re.compile(r"failed on: ([\w.-]+)")

# The shards that some work needs: for each collection, a filter on its shard key.
Needs = Mapping[str, Document]
LEDGER_SHARD: Needs = {META: {}}  # it has every collection that is not sharded
EVERY_SHARD: Needs = {EVENTS: {}, CAPTURES: {}, META: {}}
Probe = asyncio.Task[UnavailableError | None]


class ShardProbes:
    """The probes of one database's shards."""

    def __init__(self, database: Database) -> None:
        self._database = database
        self._shared: dict[Hashable, Probe] = {}

    def in_flight(self, name: Hashable) -> Probe | None:
        probe = self._shared.get(name)
        return probe if probe and not probe.done() else None

    def shared(self, name: Hashable, needs: Needs) -> Probe:
        """Asks in the background, unless the last probe of that name has not ended. Its result is its error."""

        async def outcome() -> UnavailableError | None:
            try:
                await self.ask(needs)
            except UnavailableError as error:
                return error
            return None

        self._shared[name] = self.in_flight(name) or asyncio.create_task(outcome())
        return self._shared[name]

    async def close(self) -> None:
        await cancel_all(self._shared.values())

    async def check(self, needs: Needs = EVERY_SHARD) -> None:
        """Raises UnavailableError unless these shards answer, none of them out of date."""
        await self.ask(needs, self._database.read_concern.document)

    async def check_idle_shards(self, uri: str) -> None:
        """No read meets a shard that has none of the data. But any user may have a router list their databases."""
        client = self._database.client
        try:
            with pymongo.timeout(PROBE_SECONDS):
                await client.admin.command("listDatabases", nameOnly=True)
        except PyMongoError:
            raise _silence_of(await _shard_with_no_primary(client, uri)) from None

    async def ask(self, needs: Needs, read_concern: Document | None = None) -> None:
        """Raises UnavailableError unless these shards answer."""
        asked_at = time.monotonic()
        try:
            await self._ask(needs, read_concern)
        except UnavailableError:
            if time.monotonic() - asked_at < _SLOWEST_PROBE_SECONDS:
                raise
            await self._ask(needs, read_concern)  # this process has stood still, so the silence may be its own

    async def _ask(self, needs: Needs, read_concern: Document | None) -> None:
        # A count, since a router names the shard that fails one, and not the shard that fails a find.
        options: Document = {"maxTimeMS": PROBE_SECONDS * 1000, "readConcern": read_concern or {}}
        reads = [
            self._database.command("count", name, query={"_id": b""} | where, **options)
            for name, where in needs.items()
        ]
        with driver_errors():
            try:
                # A little longer than the driver waits for a server, since it can name the cause.
                async with asyncio.timeout(PROBE_SECONDS + 1):
                    await asyncio.gather(*reads)
            except (OperationFailure, TimeoutError) as error:
                named = NO_PRIMARY.search(str(error)) or _FAILED_SHARD.search(str(error))
                if named:
                    is_config = named[1] == CONFIG or await self._config_server_is_down()
                    raise _silence_of(CONFIG if is_config else named[1]) from None
                if isinstance(error, ExecutionTimeout | TimeoutError):
                    raise _silence_of(None) from None
                raise

    async def _config_server_is_down(self) -> bool:
        """A shard that waits for the config server looks as if it were down itself."""
        try:
            async with asyncio.timeout(1):
                await self._database.client.admin.command("listShards")
        except TimeoutError:
            return True
        except OperationFailure:  # the user may not ask
            pass
        return False


def _silence_of(shard: str | None) -> UnavailableError:
    if shard is None:
        return UnavailableError(f"The database, or a shard of it, did not answer in {PROBE_SECONDS} s.")
    if shard == CONFIG:
        return UnavailableError("The database's config server does not answer.", CONFIG)
    return UnavailableError(f"The database's shard {shard} does not answer.", shard)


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
