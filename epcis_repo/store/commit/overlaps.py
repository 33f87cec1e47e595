"""Finds the record times at which a repository can be cut in two with no document on both sides.

A document and its resend, in flight together, each store some of its events. So a capture can have events under a
later commit's record time. Its record then says `completeAt`.
"""

from datetime import datetime

from epcis_repo.store.commit.ledger import MILLISECOND
from epcis_repo.store.connection import Database, Document
from epcis_repo.store.schema import CAPTURES


async def cut_at_or_before(database: Database, time: datetime) -> datetime:
    while across := await _across(database, time):
        time = min(each["recordTime"] for each in across)
    return time


async def cut_at_or_after(database: Database, time: datetime) -> datetime:
    """It holds only once the watermark has reached it, since a commit that is still listed may yet lie across it."""
    while across := await _across(database, time):
        time = max(each["completeAt"] for each in across) + MILLISECOND
    return time


async def _across(database: Database, time: datetime) -> list[Document]:
    where = {"recordTime": {"$lt": time}, "completeAt": {"$gte": time}}
    return await database[CAPTURES].find(where, {"recordTime": 1, "completeAt": 1}).to_list()
