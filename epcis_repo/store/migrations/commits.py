"""Takes over the ledger, and finishes the commits that were cut off."""

import logging
from collections.abc import AsyncIterator
from functools import partial

import zstandard

from epcis_repo.store.commit import keying
from epcis_repo.store.commit.claims import CLAIM_EPOCH
from epcis_repo.store.commit.journal import Journal, JournalGoneError, JournalPart
from epcis_repo.store.commit.ledger import PendingCommit
from epcis_repo.store.commit.protocol import Committer
from epcis_repo.store.connection import Database, Document
from epcis_repo.store.directory import state as directory_state
from epcis_repo.store.events.business_keys import FIRST_REVISION
from epcis_repo.store.events.catalogue import Catalogue
from epcis_repo.store.migrations.conversion import convert_all
from epcis_repo.store.schema import JOURNAL, LEDGER, META
from epcis_repo.store.session import Session

OLD_LEDGER = "ledger"

log = logging.getLogger(__name__)


async def take_over_ledger(database: Database) -> None:
    """The ledger gets a new name, so that an old server that was only paused can store nothing when it wakes."""
    meta = database[META]
    while old := await meta.find_one(OLD_LEDGER):
        await meta.replace_one({"_id": LEDGER}, _new_ledger(old), upsert=True)
        await meta.delete_one({name: old[name] for name in ("_id", "last", "pending")})


def _new_ledger(old: Document) -> Document:
    """Every event is about to get all its keys. Its serials stay plain, which spares writing the index again."""
    indexed = old.get("keying", {"epoch": FIRST_REVISION, "fields": []})
    fields = [{"name": each["name"], "revision": each["epoch"]} for each in indexed["fields"]]
    complete = keying.complete(indexed["epoch"], fields)
    return {"version": 0, CLAIM_EPOCH: 0, **old, **complete, **directory_state.empty(has_plain=True), "_id": LEDGER}


async def finish_commits(session: Session) -> None:
    committer = Committer(session.database, session.ledger)
    for entry in (await session.ledger.read()).pending.values():
        try:
            await committer.finish(entry, partial(_converted_parts, session, entry))
        except JournalGoneError:
            log.warning("An unfinished capture has lost its journal. `epcis-repo check` names it.")
    await committer.publish_ready(await session.ledger.read())
    await committer.delete_finished_journals()


async def _converted_parts(session: Session, entry: PendingCommit) -> AsyncIterator[JournalPart]:
    indexed_fields = keying.keying_of(session.ledger.known).rules.fields
    async for part in Journal(session.database[JOURNAL]).read(entry):
        batches = []
        for batch in part.batches:
            converted = list(convert_all(zstandard.decompress(batch), indexed_fields))
            await Catalogue(session.database).add({each.context for each in converted})
            batches.append(zstandard.compress(b"".join(each.new for each in converted)))
        yield part._replace(batches=batches)
