"""The headers of captures, and which of them came with which events."""

from collections import defaultdict
from collections.abc import Iterable
from datetime import datetime

import bson
from bson import ObjectId

from epcis_repo.model.errors import NoSuchNameError
from epcis_repo.model.messages import quoted
from epcis_repo.model.results import FoundHeader
from epcis_repo.store.commit.encoding import unpacked
from epcis_repo.store.commit.lanes import recorded
from epcis_repo.store.connection import AWARE, Document
from epcis_repo.store.events.ids import ID_BYTES
from epcis_repo.store.schema import CAPTURES
from epcis_repo.store.session import Session, visible

STORED_IDS = "storedIDs"  # in the record of a capture that has a header and may share its commit


class Headers:
    """Reads headers back."""

    def __init__(self, session: Session) -> None:
        self._session = session
        self._captures = session.database[CAPTURES]

    async def get(self, capture_id: str) -> bytes:
        """The document as it was sent, without its events."""
        found = None
        if ObjectId.is_valid(capture_id):
            async with self._session.translating_errors():
                where = {"_id": ObjectId(capture_id), **visible(await self._session.snapshot())}
                found = await self._captures.find_one(where, {"envelope": 1})
        if found is None:
            raise NoSuchNameError(f"There is no capture {quoted(capture_id)}.")
        if "envelope" not in found:
            raise NoSuchNameError(f"The capture {capture_id} had no header.")
        return unpacked(found["envelope"])

    async def of_events(self, batches: Iterable[bytes]) -> list[FoundHeader]:
        """In the order of capture."""
        by_time, commits = defaultdict[datetime, set[bytes]](set), defaultdict[datetime, list[Document]](list)
        for event in (each for batch in batches for each in bson.decode_iter(batch, AWARE)):
            by_time[event["recordTime"]].add(event["_id"])
        shown = {"recordTime": 1, STORED_IDS: 1, "hasHeader": {"$ne": [{"$type": "$envelope"}, "missing"]}}
        async with self._session.translating_errors():
            options = {"max_time_ms": self._session.timeout_ms}
            async for capture in self._captures.find(recorded({"$in": list(by_time)}), shown, **options):
                commits[capture["recordTime"]].append(capture)
        found = []
        for time, captures in sorted(commits.items()):
            for capture in (each for each in captures if each["hasHeader"]):
                own = by_time[time]
                if (ids := capture.get(STORED_IDS)) is not None:
                    own = own.intersection(ids[start : start + ID_BYTES] for start in range(0, len(ids), ID_BYTES))
                if own:
                    found.append(
                        FoundHeader(str(capture["_id"]), time, len(own), ids is not None or len(captures) == 1)
                    )
        return found
