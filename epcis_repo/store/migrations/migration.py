"""Takes all of a repository's tenants to the present storage format, a stage at a time.

Each database notes its stage in its format record, and each stage is safe to repeat. So the work goes on after a kill,
and a lease only keeps two processes from doing it at once. The default tenant is marked first and finished last.
"""

import asyncio
from collections.abc import Awaitable, Callable
from contextlib import closing, suppress
from dataclasses import dataclass, field
from functools import partial, reduce

from epcis_repo.concurrency import in_background, sleep_unless_cancelled
from epcis_repo.model.access import DEFAULT_TENANT
from epcis_repo.model.errors import SetupError
from epcis_repo.services.workers import Workers
from epcis_repo.settings import MIB
from epcis_repo.store.connection import Database
from epcis_repo.store.coordination.leases import Leases
from epcis_repo.store.deployment import WATCH_SECONDS, Deployment
from epcis_repo.store.disk_space import free_bytes_of_shards
from epcis_repo.store.migrations import commits, earlier_prunes, events, views
from epcis_repo.store.migrations.estimate import Estimate, estimate_for, worker_count
from epcis_repo.store.migrations.notes import AlreadyMigratedError, note, noted
from epcis_repo.store.schema import FORMAT, FORMAT_VERSION, KEYS, META, MIGRATION, is_up_to_date

_SPARE_BYTES = 100 * MIB
_SECONDS_TO_BEGIN = WATCH_SECONDS + 2  # to watch for old servers, and to start the workers
_WAITING = "waiting for another process that is at it"


@dataclass
class MigrationStatus:
    """How far a migration is, for people."""

    tenant: str = DEFAULT_TENANT
    stage: str = "checking that it can begin"
    events_done: int = 0
    estimate: Estimate = field(default_factory=Estimate)

    @property
    def in_brief(self) -> str:
        """Anyone may ask a server, so this names no tenant and counts nothing."""
        if self.stage == _WAITING:
            return "The repository is being migrated to a new storage format, by another process."
        share = min(self.events_done / max(self.estimate.events, 1), 1)
        return f"The repository is being migrated to a new storage format, and {share:.0%} of its events are done."

    def __str__(self) -> str:
        if self.stage == _WAITING:
            return self.in_brief
        total = max(self.estimate.events, self.events_done)
        place = f"the tenant {self.tenant}, {self.stage}, {self.events_done:,} of {total:,} events"
        return f"Migrating to storage format {FORMAT_VERSION}: {place}."


class Migration:
    """One process's part in it."""

    def __init__(self, deployment: Deployment) -> None:
        self._deployment = deployment
        self._home = deployment.database()
        self._leases = Leases(self._home[META], deployment.clock)
        self.status = MigrationStatus()

    async def is_due(self) -> bool:
        with self._deployment.setting_up():
            return await _is_due(self._home)

    async def estimate(self) -> dict[str, Estimate]:
        """For each tenant that has yet to be migrated."""
        with self._deployment.setting_up():
            estimates = {name: await estimate_for(database) for name, database in (await self._due()).items()}
        self.status.estimate = reduce(Estimate.plus, estimates.values(), Estimate(seconds=_SECONDS_TO_BEGIN))
        return estimates

    async def obstacles(self) -> list[str]:
        """A sentence for each thing that keeps it from beginning."""
        with self._deployment.setting_up():
            found = []
            if await self._deployment.is_ticking(DEFAULT_TENANT, commits.OLD_LEDGER):
                found.append(
                    f"A server or a command of an earlier release is at work on {self._home.name}. Stop them all first."
                )
            free = await free_bytes_of_shards(self._home)
        needed = self.status.estimate.disk_bytes // max(len(free), 1) + _SPARE_BYTES
        if free and min(free) < needed:
            found.append(
                f"The migration needs {needed // MIB:,} MiB of free disk on each shard, and one has "
                f"{min(free) // MIB:,} MiB. Make room first."
            )
        return found

    async def run(self) -> None:
        """Returns once all is migrated, whichever process has done the work. Raises SetupError."""
        if not self.status.estimate.seconds:
            await self.estimate()
        if not await self._has_begun():
            obstacles = await self.obstacles()
            if obstacles and not await self._has_begun():
                raise SetupError(" ".join([*obstacles, "Nothing was changed."]))
        with self._deployment.setting_up():
            while await self._due():
                if await self._leases.take(MIGRATION, {}):
                    await sleep_unless_cancelled(0)
                    await self._while_leading()
                else:
                    self.status.stage = _WAITING
                    await sleep_unless_cancelled(0.5)

    async def _has_begun(self) -> bool:
        with self._deployment.setting_up():
            return await self._home[META].find_one({"_id": FORMAT, "version": FORMAT_VERSION}) is not None

    async def _while_leading(self) -> None:
        """It gives the work up if it has lost the lease."""

        async def renew() -> None:
            while await self._leases.take(MIGRATION, {}):
                await sleep_unless_cancelled(1)

        try:
            async with in_background(renew(), self._migrate_all()) as tasks:
                await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
        finally:
            await self._leases.release()

    async def _due(self) -> dict[str, Database]:
        """The default tenant comes last."""
        prefix, names = f"{self._home.name}--", await self._home.client.list_database_names()
        found = {name.removeprefix(prefix) for name in names if name.startswith(prefix)}
        found.update(await self._home[KEYS].distinct("tenant"))  # MongoDB lists only those that we have rights on
        tenants = [*sorted(found - {DEFAULT_TENANT}), DEFAULT_TENANT]
        databases = {tenant: self._deployment.database(tenant) for tenant in tenants}
        return {tenant: database for tenant, database in databases.items() if await _is_due(database)}

    async def _migrate_all(self) -> None:
        due = await self._due()
        self.status.stage = "ledger"
        for database in reversed(due.values()):
            older = {"_id": FORMAT, "version": {"$lt": FORMAT_VERSION}}
            await database[META].update_one(older, {"$set": {"version": FORMAT_VERSION, "migration": {"stage": 0}}})
            without_ledger = {"_id": FORMAT, "migration.stage": 0, "migration.hasLedger": None}
            if await database[META].find_one(without_ledger):
                await commits.take_over_ledger(database)
                await database[META].update_one(without_ledger, {"$set": {"migration.hasLedger": True}})
        self.status.events_done = 0
        with closing(Workers(worker_count(), int)) as workers:
            for self.status.tenant, database in due.items():
                with suppress(AlreadyMigratedError):
                    await self._migrate(self.status.tenant, database, workers)

    async def _migrate(self, tenant: str, database: Database, workers: Workers) -> None:
        await views.give_positions_their_days(database)
        async with self._deployment.opened_for_migration(tenant) as repository:
            stages: dict[str, Callable[[], Awaitable[None]]] = {
                "events": partial(events.convert_events, repository, workers, self._count),
                "commits": partial(commits.finish_commits, repository.session),
                "bookmarks": partial(views.renew_bookmarks, repository),
                "pruned totals": partial(earlier_prunes.take_over_earlier_prunes, repository.session),
                "roll-ups": partial(views.correct_rollups, repository, workers),
            }
            for number, self.status.stage in list(enumerate(stages))[(await noted(database))["stage"] :]:
                await sleep_unless_cancelled(0)
                await stages[self.status.stage]()
                await note(database, {"$max": {"migration.stage": number + 1}})
        await database[META].update_one({"_id": FORMAT}, {"$unset": {"migration": 1}})

    def _count(self, events_done: int) -> None:
        self.status.events_done += events_done


async def _is_due(database: Database) -> bool:
    record = await database[META].find_one({"_id": FORMAT, "tokenKey": {"$exists": True}})
    return record is not None and not is_up_to_date(record)
