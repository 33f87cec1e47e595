"""Where the totals of pruned events are kept, and how far they have got.

They are a generation of the roll-ups that no rebuild replaces. The present generation counts those events too, and
takes their share from here whenever it works out a period afresh.
"""

from datetime import UTC, datetime
from typing import NamedTuple

from epcis_repo.sensors.store.rollups import RollupState, of_generation
from epcis_repo.store.commit.ledger import BEGINNING
from epcis_repo.store.schema import META, PRUNED_TOTALS, ROLLUPS, SERIES
from epcis_repo.store.session import Session

PRUNED = RollupState(2**31 - 1, BEGINNING, datetime.max.replace(tzinfo=UTC), {})
PRUNED_DOCUMENTS = dict.fromkeys((SERIES, ROLLUPS), of_generation(PRUNED.generation))  # a filter for each collection
_MARK = {"_id": PRUNED_TOTALS}


class PrunedProgress(NamedTuple):
    """How far the totals of pruned events have got."""

    since: datetime  # all that was stamped before this is in them
    until: datetime | None  # the end of the window in flight


class PrunedStore:
    """One tenant's record of that."""

    def __init__(self, session: Session) -> None:
        self._session = session
        self._meta = session.database[META]

    async def progress(self) -> PrunedProgress | None:
        """None if no prune has kept any totals yet."""
        async with self._session.translating_errors():
            await self._session.follow_own_writes()
            found = await self._meta.find_one(_MARK)
        if found is None:
            return None
        return PrunedProgress(found["since"], found["until"])

    async def begin(self, since: datetime) -> None:
        async with self._session.translating_errors():
            await self._meta.update_one(_MARK, {"$setOnInsert": PrunedProgress(since, None)._asdict()}, upsert=True)

    async def advance(self, old: PrunedProgress, new: PrunedProgress) -> None:
        """It does nothing if another process came first."""
        async with self._session.translating_errors():
            await self._meta.update_one(_MARK | old._asdict(), {"$set": new._asdict()})

    async def clear(self) -> None:
        async with self._session.translating_errors():
            for name, where in PRUNED_DOCUMENTS.items():
                await self._session.database[name].delete_many(where)
