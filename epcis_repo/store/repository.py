"""One tenant's store, as the services see it."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from functools import partial

from pymongo.errors import PyMongoError

from epcis_repo.discovery.store import Index
from epcis_repo.media.store import Media
from epcis_repo.model.query.event_query import EventQuery
from epcis_repo.model.results import ShardLoad
from epcis_repo.operations.prune import Pruning
from epcis_repo.sensors.store.position_index import PositionIndex
from epcis_repo.sensors.store.readings import Sensing
from epcis_repo.sensors.store.rollups import Rollups
from epcis_repo.settings import Settings
from epcis_repo.store import schema as layout
from epcis_repo.store.api_keys import ApiKeyStore
from epcis_repo.store.commit.capture_jobs import CaptureJobs
from epcis_repo.store.commit.captures import Captures
from epcis_repo.store.commit.group_commit import GroupCommitter
from epcis_repo.store.commit.ledger import Ledger
from epcis_repo.store.commit.protocol import Committer
from epcis_repo.store.commit.recovery import Recovery
from epcis_repo.store.commit.watermark import Watermark
from epcis_repo.store.connection import Database
from epcis_repo.store.leases import Bookmark
from epcis_repo.store.master_data import MasterData
from epcis_repo.store.query.distinct_values import Values
from epcis_repo.store.query.page_tokens import Tokens
from epcis_repo.store.query.pages import Pages
from epcis_repo.store.query.rewrite import expand_master_data_conditions
from epcis_repo.store.session import Session
from epcis_repo.store.sharding.outages import Outages
from epcis_repo.store.sharding.placement import Placement
from epcis_repo.store.sharding.shards import is_cluster, loads_of, shard
from epcis_repo.store.subscriptions import NamedQueryStore, Subscriptions
from epcis_repo.tracing.store import EventRecords


class Repository:
    def __init__(self, access: Session, groups: GroupCommitter, tokens: Tokens, media: Media) -> None:
        self.master_data = MasterData(access)
        self.capture = Captures(access, groups, self.master_data).commit
        pages = Pages(access, self.master_data, tokens)
        self.page, self.stored_page = pages.read, pages.stored
        self.rollups = Rollups(access)
        self.sensing = Sensing(access, self.master_data)
        self.positions = PositionIndex(access)
        self.values = Values(access, self.master_data, self.rollups)
        self.jobs = CaptureJobs(access)
        self.feed = Watermark(access)
        self.named_queries = NamedQueryStore(access)
        self.subscriptions = Subscriptions(access)
        self.discovery = Index(access)
        self.bookmark = partial(Bookmark, access)
        self.media = media
        self.check_health = access.outages.probe
        self.api_key_store = ApiKeyStore(access)
        self.pruning = Pruning(access)
        self.access = access

    async def loads(self) -> list[ShardLoad]:
        async with self.access.translating_errors():
            return await loads_of(self.access.database[layout.EVENTS])

    async def records(self, within: EventQuery, budget: int) -> EventRecords:
        async with self.access.translating_errors():
            snapshot = await self.access.snapshot()
            return EventRecords(
                self.access,
                self.master_data,
                snapshot,
                await expand_master_data_conditions(within, snapshot, self.master_data),
                budget,
            )


@asynccontextmanager
async def repository_in(database: Database, media: Media, settings: Settings) -> AsyncIterator[Repository]:
    """Makes the database ready, and keeps it in order while the block runs."""
    ledger = Ledger(database[layout.META])
    token_key = await layout.check_format(database)
    await layout.create_indexes(database)
    await ledger.create()
    cluster = await is_cluster(database)
    may_place = cluster and await shard(database[layout.EVENTS], layout.SHARD_KEY)
    if may_place:
        await shard(database[layout.POSITIONS], {"_id": "hashed"})
    committer = Committer(database, ledger)
    groups, recovery, outages = GroupCommitter(committer), Recovery(committer), Outages(database)
    repository = Repository(
        Session(database, ledger, outages, settings.query_timeout), groups, Tokens(token_key), media
    )
    chores = [asyncio.create_task(recovery.run()), asyncio.create_task(repository.feed.run())]
    if cluster:  # elsewhere the driver itself notices a server that is gone
        chores.append(asyncio.create_task(outages.run()))
    if may_place and not settings.manual_placement:
        chores.append(asyncio.create_task(Placement(database).run()))
    try:
        yield repository
    finally:
        for chore in chores:
            chore.cancel()
        await groups.close()
        await asyncio.wait(chores)
        with suppress(PyMongoError, TimeoutError):  # they are swept later
            await asyncio.wait_for(recovery.delete_finished(), 3)
