"""The stored blocks of the directory's runs."""

from collections.abc import Collection as Many
from collections.abc import Iterable
from itertools import pairwise

from pymongo import DeleteMany

from epcis_repo.model.errors import UnavailableError
from epcis_repo.store.connection import Database, insert_new
from epcis_repo.store.directory.runs import first_block
from epcis_repo.store.schema import DIRECTORY


class BlocksGoneError(UnavailableError):
    """A run has been merged into another since the ledger was read, or else the directory is damaged."""


class Blocks:
    """One tenant's blocks."""

    def __init__(self, database: Database) -> None:
        self._collection = database[DIRECTORY]

    async def read(self, ids: Many[int]) -> dict[int, bytes]:
        cursor = self._collection.find({"_id": {"$in": list(ids)}}, batch_size=len(ids) + 1)
        found = {each["_id"]: each["entries"] for each in await cursor.to_list()}
        if len(found) < len(ids):
            raise BlocksGoneError("The directory of serial numbers is damaged. An export and a restore make it anew.")
        return found

    async def write(self, blocks: Iterable[tuple[int, bytes]]) -> None:
        await insert_new(self._collection, [{"_id": block, "entries": entries} for block, entries in blocks])

    async def delete_runs(self, below: int, but: Iterable[int]) -> None:
        gaps = [(low + 1, high) for low, high in pairwise([-1, *sorted(but), below]) if low + 1 < high]
        deletes = [DeleteMany({"_id": {"$gte": first_block(low), "$lt": first_block(high)}}) for low, high in gaps]
        if deletes:
            await self._collection.bulk_write(deletes)
