"""One client's connection: each of its commands is renamed, passed through, answered here, or refused."""

import asyncio
from collections import OrderedDict
from datetime import UTC, datetime

from bson import Int64
from pymongo.errors import OperationFailure, PyMongoError

from epcis_repo.localdb.adapter import refusals
from epcis_repo.localdb.adapter.administration import ADMINISTRATION, arguments
from epcis_repo.localdb.adapter.refusals import HOST_UNREACHABLE, RefusedError, unsupported
from epcis_repo.localdb.adapter.topology import ON_CONFIG_SERVER, Topology
from epcis_repo.localdb.adapter.wire import Command, Request, read_message, reply_of

_WRITES = ("insert", "update", "delete")
_ROUTED = {name: f"cluster{name[0].upper()}{name[1:]}" for name in ("find", "getMore", "aggregate", *_WRITES)}
_HELLO = ("hello", "isMaster", "ismaster")
_SAME_ON_ANY_NODE = ("ping", "buildInfo", "buildinfo", "connectionStatus", "endSessions")
_KNOWN_TO_THE_PRIMARY_SHARD = ("listCollections", "listIndexes")
_ONLY_IF_UNSHARDED = {
    "findAndModify": "Use update, with the shard key.",
    "distinct": "Use aggregate, with $group.",
    "collStats": "Use aggregate, with $collStats.",
    "create": "It exists.",
}
_BAD_VALUE = 2
_CURSOR_NOT_FOUND = 43
_STALE = (150, 249, 13388)  # StaleEpoch, StaleDbVersion, StaleConfig
_STALE_ATTEMPTS = 20
_LONGEST_ERROR = 16 * 1024
_SESSIONS_REMEMBERED = 10_000


class Shared:
    def __init__(self, topology: Topology, hello: Command) -> None:
        self.topology = topology
        limits = ("maxBsonObjectSize", "maxMessageSizeBytes", "maxWriteBatchSize", "logicalSessionTimeoutMinutes")
        self.hello = {key: hello[key] for key in (*limits, "minWireVersion", "maxWireVersion")}
        self._last_write: OrderedDict[bytes, int] = OrderedDict()

    def without_retry(self, command: Command) -> Command:
        """A routed write cannot carry its txnNumber, so a driver's retry of it could apply it twice."""
        session, number = bytes(command["lsid"]["id"]), command["txnNumber"]
        if self._last_write.pop(session, None) == number:
            raise unsupported("retrying a write", "The first attempt may or may not have been applied.")
        self._last_write[session] = number
        if len(self._last_write) > _SESSIONS_REMEMBERED:
            self._last_write.popitem(last=False)
        return {key: value for key, value in command.items() if key != "txnNumber"}


class Connection:
    def __init__(self, shared: Shared) -> None:
        self._shared = shared
        self._topology = shared.topology
        self._address: tuple[str, int] | None = None
        self._upstream: tuple[asyncio.StreamReader, asyncio.StreamWriter] | None = None

    async def answer(self, request: Request) -> bytes:
        try:
            reply = await self._dispatch(request)
        except RefusedError as refusal:
            reply = refusal.reply
        except OperationFailure as failure:
            reply = dict(failure.details or {"ok": 0.0, "errmsg": str(failure)})
        except PyMongoError as error:
            reply = RefusedError(
                f"A node does not answer: {str(error).partition(', Timeout')[0]}", HOST_UNREACHABLE
            ).reply
        except (KeyError, TypeError, AttributeError, ValueError) as error:
            reply = RefusedError(f"The {request.name} command is malformed: {error!r}", _BAD_VALUE).reply
        return reply if isinstance(reply, bytes) else request.answered(reply)

    def close(self) -> None:
        if self._upstream:
            self._upstream[1].close()
        self._upstream = None

    async def _dispatch(self, request: Request) -> Command | bytes:
        name, command = request.name, request.command
        if name in _HELLO:
            primary = "isWritablePrimary" if name == "hello" else "ismaster"
            return {
                primary: True,
                "msg": "isdbgrid",
                "helloOk": True,
                "localTime": datetime.now(UTC),
                **self._shared.hello,
                "ok": 1.0,
            }
        if request.legacy:
            raise unsupported(f"{name} in the legacy protocol", "Use a driver for MongoDB 6.0.")
        refusals.check(command)
        if name in _ROUTED:
            return await self._routed(request)
        if name in ADMINISTRATION:
            return await ADMINISTRATION[name](self._topology, command)
        if name in _SAME_ON_ANY_NODE:
            return await self._topology.config.admin.command(name, command[name], **arguments(command))
        if name in _KNOWN_TO_THE_PRIMARY_SHARD or name in _ONLY_IF_UNSHARDED:
            return await self._passed_through(request)
        match name:
            case "explain":
                return await self._explain(request)
            case "count":
                return await self._count(request)
            case "killCursors":
                return await self._kill_cursors(request)
        raise unsupported(f"the command {name}")

    async def _routed(self, request: Request) -> bytes:
        command = request.command
        if request.name in _WRITES:
            await self._topology.create_database(command["$db"])
        if "txnNumber" in command:
            command = self._shared.without_retry(command)
        send = self._read if request.name in ("find", "aggregate") else self._send
        return await send(request, _renamed(command))

    async def _passed_through(self, request: Request) -> Command | bytes:
        name, command = request.name, dict(request.command)
        database = command["$db"]
        if name in _KNOWN_TO_THE_PRIMARY_SHARD:
            command.pop("cursor", None)  # one batch, since a getMore would look for a router's cursor
            if database in ON_CONFIG_SERVER:
                return await self._topology.config[database].command(name, command[name], **arguments(command))
        elif database in ON_CONFIG_SERVER or f"{database}.{command[name]}" in self._topology.sharded:
            raise unsupported(
                f"{name} on {database}.{command[name]}, which one shard cannot answer for", _ONLY_IF_UNSHARDED[name]
            )
        elif name in ("findAndModify", "create"):
            await self._topology.create_database(database)
        return await self._send(request, command)

    async def _explain(self, request: Request) -> bytes:
        inner = dict(request.command["explain"].items())
        refusals.check(inner)
        if (name := next(iter(inner), "nothing")) != "find":
            raise unsupported(f"explain of {name}")
        return await self._read(request, {**request.command, "explain": _renamed(inner)})

    async def _count(self, request: Request) -> Command:
        command = dict(request.command)
        collection = command.pop("count")
        skip = command.pop("skip", 0)
        limit = command.pop("limit", 0)
        pipeline = [{"$match": command.pop("query", None) or {}}, {"$skip": skip}]
        pipeline += [{"$limit": abs(limit)}] * bool(limit) + [{"$count": "n"}]
        aggregate = {_ROUTED["aggregate"]: collection, "pipeline": pipeline, "cursor": {}, **command}
        reply = reply_of(await self._read(request, aggregate))
        return {"n": sum(row["n"] for row in reply["cursor"]["firstBatch"]), "ok": 1.0} if reply["ok"] else reply

    async def _kill_cursors(self, request: Request) -> Command:
        """No command kills a router's cursor on a shard. A getMore that is invalid does, as it fails."""
        command = request.command
        context = {key: command[key] for key in ("lsid", "$db") if key in command}
        reply: Command = {"cursorsKilled": [], "cursorsNotFound": [], "cursorsAlive": [], "cursorsUnknown": []}
        for cursor in command["cursors"]:
            invalid = {_ROUTED["getMore"]: Int64(cursor), "collection": command["killCursors"], "maxTimeMS": 1000}
            code = reply_of(await self._send(request, invalid | context)).get("code")
            outcome = {_BAD_VALUE: "cursorsKilled", _CURSOR_NOT_FOUND: "cursorsNotFound"}.get(
                code or 0, "cursorsUnknown"
            )
            reply[outcome].append(cursor)
        return {**reply, "ok": 1.0}

    async def _read(self, request: Request, command: Command) -> bytes:
        """A mongos learns of a moved range and starts the read again. A shard's router does so only for a find."""
        for attempt in range(_STALE_ATTEMPTS):
            reply = await self._send(request, command)
            if len(reply) > _LONGEST_ERROR or b"Stale" not in reply or reply_of(reply).get("code") not in _STALE:
                break
            if namespace := reply_of(reply).get("ns"):
                database, _, collection = namespace.partition(".")
                any_one = {"projection": {"_id": 1}, "limit": 1, "singleBatch": True, "$db": database}
                await self._send(request, {_ROUTED["find"]: collection, **any_one})
            await asyncio.sleep(0.002 * attempt**2)
        return reply

    async def _send(self, request: Request, command: Command) -> bytes:
        """Sends to the routing shard's primary of the moment, and returns its reply."""
        address = await self._topology.routing_address()
        try:
            if self._upstream is None or address != self._address or self._upstream[0].at_eof():
                self.close()
                self._upstream = await asyncio.open_connection(*address, limit=2**22)
                self._address = address
            reader, writer = self._upstream
            writer.write(request.carrying(command))
            return await read_message(reader)
        except (OSError, asyncio.IncompleteReadError):
            self.close()
            raise RefusedError(f"The shard {self._topology.routing_shard} does not answer.", HOST_UNREACHABLE) from None


def _renamed(command: Command) -> Command:
    (name, subject), *rest = command.items()
    return {_ROUTED[name]: subject, **dict(rest)}
