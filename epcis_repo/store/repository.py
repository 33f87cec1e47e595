"""One tenant's store, as the services see it."""

import asyncio
from collections.abc import AsyncIterator, Callable, Mapping
from contextlib import AbstractAsyncContextManager, asynccontextmanager, suppress
from functools import partial

from pymongo.errors import PyMongoError

from epcis_repo.jobs import Job
from epcis_repo.model.errors import UnavailableError
from epcis_repo.model.results import ShardLoad
from epcis_repo.settings import Settings
from epcis_repo.store import schema
from epcis_repo.store.captures.jobs import CaptureJobs
from epcis_repo.store.captures.refusals import Refusals
from epcis_repo.store.captures.storing import Captures
from epcis_repo.store.commit import keying
from epcis_repo.store.commit.admission import Admission
from epcis_repo.store.commit.claims import CLAIM_EPOCH, Claim
from epcis_repo.store.commit.group_commit import GroupCommitter
from epcis_repo.store.commit.journal_cleaning import clean_journal
from epcis_repo.store.commit.ledger import BEGINNING, Ledger
from epcis_repo.store.commit.protocol import Committer
from epcis_repo.store.commit.recovery import Recovery
from epcis_repo.store.commit.watermark import Watermark
from epcis_repo.store.connection import Database
from epcis_repo.store.coordination.activity import Activity
from epcis_repo.store.coordination.causality import CausalOrder
from epcis_repo.store.coordination.clock import Clock
from epcis_repo.store.directory import state as directory_state
from epcis_repo.store.directory.finding import Directory
from epcis_repo.store.events.business_keys import KeyRules
from epcis_repo.store.events.catalogue import Catalogue
from epcis_repo.store.query.distinct_values import Values
from epcis_repo.store.query.page_tokens import Tokens
from epcis_repo.store.query.pages import Pages
from epcis_repo.store.records.api_keys import ApiKeyStore
from epcis_repo.store.records.master_data import MASTER_DATA_AT, MasterData
from epcis_repo.store.records.subscriptions import NamedQueryStore, SubscriptionStore
from epcis_repo.store.session import Session
from epcis_repo.store.sharding.counting import counted_loads
from epcis_repo.store.sharding.outages import Outages
from epcis_repo.store.sharding.placement import Placement
from epcis_repo.store.sharding.probes import LEDGER_SHARD, ShardProbes
from epcis_repo.store.sharding.shards import is_cluster, shard
from epcis_repo.store.sharding.spreading import Spreading

_COUNTING_SECONDS = 0.5  # the page asks for the loads each time that it opens

RunJobs = Callable[[Mapping[str, Job]], AbstractAsyncContextManager[None]]


class Repository:
    """The core of one tenant's store. A feature builds its own part on `session`."""

    def __init__(
        self,
        session: Session,
        group_committer: GroupCommitter,
        admission: Admission | None,
        tokens: Tokens,
        media_database: Database,
        may_place: bool,
    ) -> None:
        self.session = session
        self.media_database = media_database  # it may be on another MongoDB
        self.may_place = may_place  # whether this is a cluster, and its user may move ranges
        self.is_on_a_cluster = admission is not None
        self.master_data = MasterData(session)
        captures = Captures(session, group_committer, self.master_data, admission)
        self.capture, self.add_warnings = captures.commit, captures.add_warnings
        pages = Pages(session, self.master_data, tokens, self.is_on_a_cluster)
        self.page, self.stored_page, self.explain = pages.read, pages.stored, pages.explain
        self.values = Values(session, self.master_data)
        self.capture_jobs = CaptureJobs(session)
        self.refusals = Refusals(session)
        self.watermark = Watermark(session)
        self.named_queries = NamedQueryStore(session)
        self.subscriptions = SubscriptionStore(session)
        self.api_key_store = ApiKeyStore(session)
        self.claim = partial(Claim, session)
        self.check_readiness = partial(session.probes.check, LEDGER_SHARD)  # every request needs the ledger

    @property
    def key_rules(self) -> KeyRules:
        """For a document that is about to be read."""
        return keying.keying_of(self.session.ledger.known).rules._replace(serials=self.session.directory.state.serials)

    async def loads(self) -> list[ShardLoad]:
        async with self.session.translating_errors():
            return await counted_loads(self.session.database[schema.EVENTS], _COUNTING_SECONDS)


@asynccontextmanager
async def repository_in(
    database: Database,
    media_database: Database,
    clock: Clock,
    activity: Activity,
    settings: Settings,
    run_jobs: RunJobs,
    is_migrating: bool = False,
) -> AsyncIterator[Repository]:
    """Makes the database ready, and keeps it in order while the block runs."""
    order = database.read_concern
    assert isinstance(order, CausalOrder)
    ledger = Ledger(database[schema.META], clock, order)
    token_key = await schema.check_format(database, is_migrating)
    cluster, probes = await is_cluster(database), ShardProbes(database)
    if not (cluster and await _must_start_without_a_shard(database, probes)):
        await schema.create_indexes(database)
    await ledger.create(keying.complete() | directory_state.empty() | {CLAIM_EPOCH: 0, MASTER_DATA_AT: BEGINNING})
    may_place = cluster and await shard(database[schema.EVENTS], schema.SHARD_KEY)
    if may_place:
        await shard(database[schema.POSITIONS], {"_id": "hashed"})
    committer = Committer(database, ledger)
    group_committer = GroupCommitter(committer, Catalogue(database), clock)
    outages = Outages(probes)
    directory = Directory(database, ledger, outages)
    session = Session(database, ledger, probes, outages, clock, order, settings.query_timeout, activity, directory)
    admission = Admission(session) if cluster else None
    repository = Repository(session, group_committer, admission, Tokens(token_key), media_database, may_place)
    jobs: dict[str, Job] = {
        "recovery": Recovery(committer, activity).run,
        "journal": partial(clean_journal, committer, activity),
        "watermark": repository.watermark.run,
    }
    if cluster:  # elsewhere the driver itself notices a server that is gone
        jobs["outages"] = session.outages.run
    if may_place:
        jobs["spreading"] = Spreading(session, settings.manual_placement).run
    if may_place and not settings.manual_placement:
        jobs["placement"] = partial(Placement(database, clock).run, ledger, activity)
    try:
        async with run_jobs(jobs):
            yield repository
    finally:
        await group_committer.close()
        if admission:
            await admission.lanes.close()
        await probes.close()
        with suppress(PyMongoError, TimeoutError):  # they are swept later
            await asyncio.wait_for(committer.delete_finished_journals(), 3)


async def _must_start_without_a_shard(database: Database, probes: ShardProbes) -> bool:
    """Listing indexes may need any shard. A repository that has a ledger was given its indexes before that."""
    try:
        await probes.ask({schema.EVENTS: {}, schema.CAPTURES: {}, schema.POSITIONS: {}})
    except UnavailableError:
        return await database[schema.META].find_one({"_id": schema.LEDGER}) is not None
    return False
