"""How far a database's migration is. It is the field `migration` of the format record, which goes when all is done."""

from pymongo import ReturnDocument

from epcis_repo.store.connection import Database, Document
from epcis_repo.store.schema import FORMAT, META

_UNDER_WAY = {"_id": FORMAT, "migration": {"$exists": True}}


class AlreadyMigratedError(Exception):
    """Another process has finished the work, as while this one was paused."""


async def noted(database: Database) -> Document:
    return _notes_in(await database[META].find_one(_UNDER_WAY))


async def note(database: Database, change: Document | list[Document]) -> Document:
    meta = database[META]
    return _notes_in(await meta.find_one_and_update(_UNDER_WAY, change, return_document=ReturnDocument.AFTER))


def _notes_in(record: Document | None) -> Document:
    if record is None:
        raise AlreadyMigratedError
    notes: Document = record["migration"]
    return notes
