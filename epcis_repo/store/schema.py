"""The storage format: its version, its collections and its indexes."""

import secrets
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from pymongo import IndexModel
from pymongo.errors import DuplicateKeyError, OperationFailure

from epcis_repo.model.access import DEFAULT_TENANT
from epcis_repo.model.errors import SetupError
from epcis_repo.store.connection import Collection, Database, Document

FORMAT_VERSION = 2
OLDEST_MONGODB = (6, 0)

EVENTS = "events"
CAPTURES = "captures"
JOURNAL = "journal"
META = "meta"
MASTER_DATA = "masterData"
DISCOVERY = "discovery"
PUBLISHERS = "publishers"
ROLLUPS = "rollups"
SERIES = "series"
POSITIONS = "positions"
SUMMARIES = "summaries"
CHECKPOINTS = "checkpoints"
STOCK = "stock"
QUERIES = "queries"
SUBSCRIPTIONS = "subscriptions"
CLAIMS = "claims"
COMBINATIONS = "combinations"
COMPANIONS = "companions"
PRODUCTS = "products"
CATALOGUE = (COMBINATIONS, COMPANIONS, PRODUCTS)
DIRECTORY = "directory"
SET_ASIDE = "setAside"
REFUSALS = "refusals"
SOURCES = "sources"
PRESENCES = "presences"
ALERTS = "alerts"
ALARMS = "alarms"
KEYS = "keys"  # in the default tenant's database only

FORMAT = "format"  # the document in META that has the storage format
LEDGER = "commits"  # and the one that hands out record times
RESTORE = "restore"  # and the one that says what has been restored
INDEXING = "indexing"  # and the one with the lease on that work
MIGRATION = "migration"  # and the one with the lease on a migration
PRUNED_TOTALS = "prunedTotals"  # and the one that says which pruned readings have been totalled
WAKE_UPS = "wakeUps"  # in the default tenant's database only
# The rest of META is derived views' bookmarks.
META_RECORDS = (
    FORMAT,
    LEDGER,
    "placement",
    "rollups",
    PRUNED_TOTALS,
    SUMMARIES,
    RESTORE,
    INDEXING,
    DIRECTORY,
    MIGRATION,
    WAKE_UPS,
    SOURCES,
)

SHARD_KEY = {"readPoint": 1, "eventTime": 1}

# An _id begins with its event's time, so an index that ends in _id ends in eventTime, with ties broken for paging.
BY_TIME = {"_id": 1}
BY_READ_POINT = {**SHARD_KEY, "_id": 1}
BY_KEY = {"keys": 1, "_id": 1}
BY_RECORD_TIME = {"recordTime": 1, "_id": 1}
BY_LANE = {"lane": 1, "recordTime": 1}  # of captures, and their shard key
BY_ID = {"_id": 1}  # the shard key of the journal and the roll-ups
BY_DAY_AND_POSITION: Document = {"day": 1, "at": "2dsphere", "last": 1}
BY_SITE = {"site": 1, "until": 1, "since": 1}  # of the lines of stock
_BY_COMPLETION = {"completeAt": 1}  # of the few captures that have repeated events
INDEXES = (BY_READ_POINT, BY_KEY, BY_RECORD_TIME)
_HAS_OTHER_OPTIONS = 85
_ZSTD = {"wiredTiger": {"configString": "block_compressor=zstd"}}
_INDEXES_OF: dict[str, Sequence[dict[str, Any]]] = {
    EVENTS: INDEXES,
    CAPTURES: (BY_LANE, _BY_COMPLETION),
    COMBINATIONS: ({"bizStep": 1}, {"disposition": 1}, {"bizLocation": 1}),
    COMPANIONS: ({"companion": 1},),
    SERIES: ({"generation": 1, "type": 1, "kind": 1, "subject": 1},),
    STOCK: (BY_SITE,),
    POSITIONS: (BY_DAY_AND_POSITION,),
    MASTER_DATA: ({"key": 1, "until": 1}, {"properties": 1, "until": 1}),
}


def database_of(name: str, tenant: str) -> str:
    return name if tenant == DEFAULT_TENANT else f"{name}--{tenant}"


async def check_format(database: Database, is_migrating: bool = False) -> bytes:
    """Marks a new database as ours, refuses one that we cannot read, and returns the key that signs page tokens."""
    server = await database.client.server_info()
    if tuple(server["versionArray"][:2]) < OLDEST_MONGODB:
        raise SetupError(f"MongoDB {server['version']} is too old: 6.0 or later is needed.")
    while (record := await database[META].find_one({"_id": FORMAT})) is None:
        in_use = [name for name in (EVENTS, CAPTURES, JOURNAL) if await database[name].find_one({}, {"_id": 1})]
        # Asked again, since another server may have begun in between.
        if in_use and not await database[META].find_one({"_id": FORMAT}):
            raise SetupError(
                f"The database {database.name} has a collection {in_use[0]} that another program wrote. "
                "Name an empty one with --database."
            )
        with suppress(DuplicateKeyError):
            new = {"_id": FORMAT, "version": FORMAT_VERSION, "tokenKey": secrets.token_bytes(32)}
            await database[META].insert_one(new)
    if record["version"] > FORMAT_VERSION:
        raise SetupError(
            f"The database {database.name} has storage format {record['version']}, and this release reads only up to "
            f"{FORMAT_VERSION}. Upgrade epcis-repo."
        )
    if not (is_migrating or is_up_to_date(record)):
        raise SetupError(f"The database {database.name} has yet to be migrated. Run `epcis-repo migrate`.")
    return bytes(record["tokenKey"])


def is_up_to_date(format_record: Document) -> bool:
    return format_record["version"] >= FORMAT_VERSION and "migration" not in format_record


async def create_indexes(database: Database) -> None:
    if not await indexes_of(database[EVENTS]):
        await _create_compressed_events(database)
    for name, indexes in _INDEXES_OF.items():
        present = await indexes_of(database[name])
        missing = [keys for keys in indexes if list(keys.items()) not in present]
        if missing:
            await _create_missing(database[name], missing)


async def _create_missing(collection: Collection, indexes: list[Document]) -> None:
    try:
        await collection.create_indexes([_model_of(keys) for keys in indexes])
    except OperationFailure as failure:
        if failure.code != _HAS_OTHER_OPTIONS:  # another server has just made them, compressed
            raise


async def _create_compressed_events(database: Database) -> None:
    """Another server may have been first, and a hosted MongoDB may refuse the option."""
    with suppress(OperationFailure):
        await database.command("create", EVENTS, storageEngine=_ZSTD)
        await database[EVENTS].create_indexes([IndexModel(keys, storageEngine=_ZSTD) for keys in INDEXES])


def _model_of(keys: Document) -> IndexModel:
    if keys is _BY_COMPLETION:
        return IndexModel(keys, sparse=True)
    return IndexModel(keys)


async def indexes_of(collection: Collection) -> list[list[tuple[str, Any]]]:
    return [index["key"] for index in (await collection.index_information()).values()]
