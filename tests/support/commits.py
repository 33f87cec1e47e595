"""Takes the commit protocol through its steps by hand."""

import asyncio

from bson import ObjectId

from epcis_repo.store.commit.journal import JournalPart
from epcis_repo.store.commit.ledger import Terms
from epcis_repo.store.directory.state import registering
from epcis_repo.store.events.catalogue import Catalogue
from epcis_repo.store.schema import LEDGER
from tests.support.documents import encoded, sightings


def part(*numbers):
    return JournalPart(list(encoded(sightings(numbers)).load()), [{"_id": ObjectId(), "events": len(numbers)}])


async def register(committer, *parts):
    await Catalogue(committer._events.database).add(encoded(sightings(range(12))).catalogued)
    begun = committer.ledger.known.last
    terms = Terms({}, registering([0]))
    return await committer.ledger.register(*await committer.journal.write(parts, begun), begun, terms)


async def until(condition):
    async with asyncio.timeout(60):
        while not (value := await condition()):
            await asyncio.sleep(0.05)
    return value


def end_leases(database, lease):
    database.meta.update_one({"_id": LEDGER}, {"$set": {"pending.$[].lease": lease}})
