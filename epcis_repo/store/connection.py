"""The connection to MongoDB, and the boundary at which the driver's errors become ours."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC, datetime
from typing import Any
from urllib.parse import parse_qs, unquote

import msgspec
from bson.codec_options import CodecOptions
from pymongo import AsyncMongoClient, ReadPreference, WriteConcern
from pymongo.asynchronous.collection import AsyncCollection
from pymongo.asynchronous.database import AsyncDatabase
from pymongo.errors import BulkWriteError, ConnectionFailure, InvalidName, OperationFailure, PyMongoError
from pymongo.read_concern import ReadConcern

from epcis_repo.model.errors import SetupError, UnavailableError
from epcis_repo.store import driver_fix

Document = dict[str, Any]
Client = AsyncMongoClient[Document]
Database = AsyncDatabase[Document]
Collection = AsyncCollection[Document]

DUPLICATE_KEY = 11000
UNAUTHORIZED = 13
WRITE_WAIT = 30  # seconds, for a majority
JOURNALLED = WriteConcern(w=1, j=True)
AWARE: CodecOptions[Document] = CodecOptions(tz_aware=True, tzinfo=UTC)
NO_PRIMARY = re.compile(r"Could not find host matching .* for set ([\w.-]+)")
_DRIVER_DETAIL = re.compile(r" \(configured timeouts|, Timeout: |, full error: ")
_REFUSED_COMMAND = re.compile(r"not authorized on (\S+) to execute command \{ (\w+)")


def connect(uri: str, slowest_operation: int) -> Client:
    """Opens no socket yet. Timeouts that the URI sets are left as it sets them."""
    driver_fix.apply()
    given = {name.lower() for name in parse_qs(uri.partition("?")[2])}
    defaults = {
        "serverSelectionTimeoutMS": 3000,
        "connectTimeoutMS": 5000,
        "socketTimeoutMS": (slowest_operation + 30) * 1000,
        "maxPoolSize": 0,  # no limit but the server's own, or requests that wait for a dead shard would take them all
        "appname": "epcis-repo",
    }
    options: dict[str, Any] = {name: value for name, value in defaults.items() if name.lower() not in given}
    try:
        if not uri.startswith(("mongodb://", "mongodb+srv://")):
            raise ValueError("it must begin with mongodb:// or mongodb+srv://")
        if "@" in re.sub(r"^[^/]*//[^/?@]*@", "", uri):  # the driver's own complaint would quote part of the password
            raise ValueError("percent-encode each @, / and ? in its user name, password and options")
        return AsyncMongoClient(uri, tz_aware=True, tzinfo=UTC, **options)
    except (PyMongoError, ValueError, OSError) as error:
        raise SetupError(f"The MongoDB URI is not usable: {str(error).rstrip('.')}.") from None


def open_database(
    client: Client, name: str, *, is_lone: bool = False, read_concern: ReadConcern | None = None
) -> Database:
    """The guarantees rest on these concerns, so a URI cannot weaken them.

    From MongoDB 8.0 on, a write for a majority leaves the waiting for the journal to replication. A lone mongod has
    none, and so would acknowledge a write that a crash can still lose. It does wait if it is asked for one member.
    """
    try:
        return client.get_database(
            name,
            write_concern=JOURNALLED if is_lone else WriteConcern(w="majority", j=True, wtimeout=WRITE_WAIT * 1000),
            read_preference=ReadPreference.PRIMARY,
            read_concern=read_concern or ReadConcern("majority"),
        )
    except InvalidName as error:
        raise SetupError(f"{name!r} cannot be the database's name: {error}.") from None


def is_router(hello: Document) -> bool:
    """Whether this reply to `hello` is from a mongos."""
    return hello.get("msg") == "isdbgrid"


async def is_lone_mongod(client: Client) -> bool:
    hello = await client.admin.command("hello")
    return "setName" not in hello and not is_router(hello)


def address_of(uri: str) -> str:
    """The hosts of a URI, without its credentials."""
    return unquote(re.split("[/?]", uri.partition("://")[2].rpartition("@")[2])[0])


@contextmanager
def driver_errors() -> Iterator[None]:
    try:
        yield
    except ConnectionFailure as error:
        raise UnavailableError(f"The database does not answer: {cause_of(error)}.") from error
    except PyMongoError as error:
        raise UnavailableError(f"The database failed: {cause_of(error)}.") from error


def cause_of(error: PyMongoError) -> str:
    """The driver's message, without its dump of the topology or of the documents that were sent."""
    details = (error.details if isinstance(error, OperationFailure) else None) or {}
    if isinstance(error, BulkWriteError):
        failures = [failure for failure in details["writeErrors"] if failure["code"] != DUPLICATE_KEY]
        details = [*failures, *details["writeConcernErrors"], {}][0]
    message: str = details.get("errmsg") or _DRIVER_DETAIL.split(str(error))[0]
    if details.get("code") == UNAUTHORIZED:
        return _missing_privilege(message)
    if lost := NO_PRIMARY.search(message):
        return f"its replica set {lost[1]} has no primary that answers"
    return message[:500].rstrip(".")


def _missing_privilege(message: str) -> str:
    """MongoDB's own message quotes the whole command, with its data."""
    if "requires authentication" in message:
        return "it asks for a user name and password, and the URI gives none"
    refused = _REFUSED_COMMAND.match(message)
    if refused and refused[1] not in ("admin", "config"):
        return f"the MongoDB user may not run {refused[2]} in {refused[1]}. Grant it the readWrite role on {refused[1]}"
    if refused:
        return f"the MongoDB user may not run {refused[2]} in {refused[1]}. Grant it the clusterManager role"
    return (
        "the MongoDB user lacks a role. It needs readWrite on each tenant's database, and clusterManager on a cluster"
    )


async def insert_new(collection: Collection, documents: list[Any]) -> list[int]:
    """Inserts the documents that are not there yet, and returns the positions of those that are."""
    try:
        if documents:
            await collection.insert_many(documents, ordered=False)
    except BulkWriteError as error:
        return duplicates_in(error)
    return []


async def write_once(collection: Collection, writes: list[Any]) -> None:
    """For upserts whose filters pass over a document that has had them already. Those meet a duplicate key."""
    try:
        if writes:
            await collection.bulk_write(writes, ordered=False)
    except BulkWriteError as error:
        duplicates_in(error)


def duplicates_in(error: BulkWriteError) -> list[int]:
    """The positions of the writes that met a duplicate key. Raises the error again if there is more to it."""
    failures = error.details["writeErrors"]
    if error.details["writeConcernErrors"] or any(failure["code"] != DUPLICATE_KEY for failure in failures):
        raise error
    return [failure["index"] for failure in failures]


def to_stored(record: Any) -> Document:
    stored: Document = msgspec.to_builtins(record, builtin_types=[datetime, bytes])
    return stored
