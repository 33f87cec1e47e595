"""Where the totals of pruned events are kept.

They are a generation of the roll-ups that no rebuild replaces. The present generation counts those events too, and
takes their share from here whenever it works out a period afresh.
"""

from datetime import UTC, datetime

from epcis_repo.sensors.store.rollups import RollupState, of_generation
from epcis_repo.store.commit.ledger import BEGINNING
from epcis_repo.store.schema import ROLLUPS, SERIES
from epcis_repo.store.session import Session

PRUNED = RollupState(2**31 - 1, BEGINNING, datetime.max.replace(tzinfo=UTC), {})
PRUNED_DOCUMENTS = dict.fromkeys((SERIES, ROLLUPS), of_generation(PRUNED.generation))  # a filter for each collection


async def delete_pruned_totals(session: Session) -> None:
    async with session.translating_errors():
        for name, where in PRUNED_DOCUMENTS.items():
            await session.database[name].delete_many(where)
