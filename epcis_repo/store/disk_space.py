"""Watches the database's free space. MongoDB stops dead on a full disk, so writes are refused before that."""

import asyncio
import logging

from epcis_repo.concurrency import being_cancelled
from epcis_repo.jobs import surviving_outages
from epcis_repo.model.errors import DiskFullError
from epcis_repo.settings import MIB
from epcis_repo.store.connection import Database, driver_errors

log = logging.getLogger(__name__)


async def free_bytes_of_shards(database: Database) -> list[int]:
    """Of those that hold some of the database."""
    stats = await database.command("dbStats")
    shards = [each for each in stats.get("raw", {"": stats}).values() if each.get("fsTotalSize", 0) > 0]
    return [int(each["fsTotalSize"] - each["fsUsedSize"]) for each in shards]


class DiskSpace:
    """The free space of the database's fullest disk."""

    def __init__(self, database: Database, least_bytes: int) -> None:
        self._database = database
        self._least = least_bytes
        self.free: float | None = None  # bytes, on the fullest shard

    @property
    def _is_full(self) -> bool:
        return self.free is not None and self.free < self._least

    def check(self) -> None:
        if self._is_full:
            raise DiskFullError(
                f"The database's disk has {(self.free or 0) / MIB:,.0f} MiB free, which is less than --min-free-mib. "
                "Nothing is stored until there is room."
            )

    async def run(self) -> None:
        """Runs until it is cancelled."""
        while not being_cancelled():
            with surviving_outages(), driver_errors():
                was_full = self._is_full
                self.free = min(await free_bytes_of_shards(self._database), default=None)
                if self._is_full != was_full:
                    log.warning("The database's disk %s.", "has room again" if was_full else "is nearly full")
            await asyncio.sleep(1)
