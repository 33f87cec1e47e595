"""The store as the services see it."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import aclosing, asynccontextmanager, suppress
from functools import partial

from pymongo.errors import ConnectionFailure, PyMongoError

from epcis_repo.model.errors import SetupError
from epcis_repo.model.query import EventQuery
from epcis_repo.store import layout
from epcis_repo.store.access import Access
from epcis_repo.store.captures import Captures
from epcis_repo.store.commits import Committer
from epcis_repo.store.connection import address_of, cause_of, connect, open_database
from epcis_repo.store.discovery import Index
from epcis_repo.store.feed import Feed
from epcis_repo.store.groups import Groups
from epcis_repo.store.jobs import Jobs
from epcis_repo.store.leases import Bookmark
from epcis_repo.store.ledger import Ledger
from epcis_repo.store.master_data import MasterData
from epcis_repo.store.media import Media
from epcis_repo.store.outages import Outages
from epcis_repo.store.pages import Pages
from epcis_repo.store.placement import Placement
from epcis_repo.store.positions import Positions
from epcis_repo.store.records import EventRecords
from epcis_repo.store.resolution import resolved
from epcis_repo.store.rollups import Rollups
from epcis_repo.store.sensing import Sensing
from epcis_repo.store.shards import is_cluster, shard
from epcis_repo.store.subscriptions import NamedQueries, Subscriptions
from epcis_repo.store.tokens import Tokens
from epcis_repo.store.upkeep import Upkeep
from epcis_repo.store.values import Values


class Repository:
    def __init__(self, access: Access, groups: Groups, tokens: Tokens) -> None:
        self.master_data = MasterData(access)
        self.capture = Captures(access, groups, self.master_data).commit
        self.page = Pages(access, self.master_data, tokens).read
        self.rollups = Rollups(access)
        self.sensing = Sensing(access)
        self.positions = Positions(access)
        self.values = Values(access, self.master_data, self.rollups)
        self.jobs = Jobs(access)
        self.feed = Feed(access)
        self.named_queries = NamedQueries(access)
        self.subscriptions = Subscriptions(access)
        self.discovery = Index(access)
        self.bookmark = partial(Bookmark, access)
        self.media = Media(access.database)
        self.check_health = access.outages.probe
        self._access = access

    async def records(self, within: EventQuery, budget: int) -> EventRecords:
        async with self._access.guarded():
            snapshot = await self._access.snapshot()
            return EventRecords(
                self._access, self.master_data, snapshot, await resolved(within, snapshot, self.master_data), budget
            )


@asynccontextmanager
async def open_repository(
    uri: str, name: str, query_timeout: int = 30, *, placement: bool = True
) -> AsyncIterator[Repository]:
    """Makes the database ready, and keeps it in order while the block runs. Raises SetupError."""
    async with aclosing(connect(uri, query_timeout)) as client:
        database = open_database(client, name)
        ledger = Ledger(database[layout.META])
        try:
            token_key = await layout.check_format(database)
            await layout.create_indexes(database)
            await ledger.create()
            cluster = await is_cluster(database)
            may_place = cluster and await shard(database[layout.EVENTS], layout.SHARD_KEY)
            if may_place:
                await shard(database[layout.POSITIONS], {"_id": "hashed"})
        except ConnectionFailure as error:
            raise SetupError(f"MongoDB at {address_of(uri)} does not answer: {cause_of(error)}.") from error
        except PyMongoError as error:
            raise SetupError(f"MongoDB at {address_of(uri)} refused to set up {name}: {cause_of(error)}.") from error
        committer = Committer(database, ledger)
        groups, upkeep, outages = Groups(committer), Upkeep(committer), Outages(database)
        repository = Repository(Access(database, ledger, outages, query_timeout), groups, Tokens(token_key))
        chores = [asyncio.create_task(upkeep.run()), asyncio.create_task(repository.feed.run())]
        if cluster:  # elsewhere the driver itself notices a server that is gone
            chores.append(asyncio.create_task(outages.run()))
        if may_place and placement:
            chores.append(asyncio.create_task(Placement(database).run()))
        try:
            yield repository
        finally:
            for chore in chores:
                chore.cancel()
            await groups.close()
            await asyncio.wait(chores)
            with suppress(PyMongoError, TimeoutError):  # they are swept later
                await asyncio.wait_for(upkeep.delete_finished(), 3)


@asynccontextmanager
async def open_media(uri: str, name: str) -> AsyncIterator[Media]:
    """On a MongoDB of its own, which is first asked for when a file is."""
    async with aclosing(connect(uri, 60)) as client:
        yield Media(open_database(client, name))
