"""Makes every read of a tenant's database follow what this process has read in its ledger.

A primary that has been cut off does not know it at once, and answers plain reads from data that is out of date. A
`majority` read that names a cluster time is not answered until the member has all that a majority had by then.
"""

from contextlib import suppress
from typing import Any

import pymongo
from bson import Timestamp
from pymongo.errors import PyMongoError
from pymongo.read_concern import ReadConcern

from epcis_repo.store.connection import Client, Document, is_router

CAUSAL_TIME = "causalTime"
# Part of an update. It notes a cluster time that is after all that this client has written, on any shard.
NOTE_CAUSAL_TIME = {"$currentDate": {CAUSAL_TIME: {"$type": "timestamp"}}}


class Replication:
    """Whether a primary can be replaced. Where none can, none is ever out of date, and reads need not wait."""

    def __init__(self) -> None:
        self.can_fail_over = True

    async def look(self, client: Client) -> None:
        """It keeps its opinion if the database does not answer, or if this user may not list the shards."""
        with suppress(PyMongoError), pymongo.timeout(2):
            hello = await client.admin.command("hello")
            if is_router(hello):
                shards = (await client.admin.command("listShards"))["shards"]
                self.can_fail_over = any("," in shard["host"] for shard in shards)
            else:
                self.can_fail_over = len(hello.get("hosts", ())) > 1


class CausalOrder(ReadConcern):
    """A read concern whose cluster time moves on.

    The driver asks it for its `document` at each read. So, unlike a driver's session, it covers all reads at once.
    """

    def __init__(self, replication: Replication) -> None:
        super().__init__("majority")
        self.replication = replication
        self._after: Timestamp | None = None

    @property
    def document(self) -> dict[str, Any]:
        if self._after and self.replication.can_fail_over:
            return {"level": "majority", "afterClusterTime": self._after}
        return {"level": "majority"}

    def follow(self, record: Document) -> None:
        """Later reads see all that was written before the record's NOTE_CAUSAL_TIME."""
        self._advance(record.get(CAUSAL_TIME))

    def as_record(self) -> Document:
        """Another process that follows it sees all that this one does."""
        return {CAUSAL_TIME: self._after}

    async def follow_own_writes(self, client: Client) -> None:
        if self.replication.can_fail_over:
            self._advance((await client.admin.command("ping")).get("$clusterTime", {}).get("clusterTime"))

    def _advance(self, time: Timestamp | None) -> None:
        if time and (self._after is None or time > self._after):
            self._after = time
