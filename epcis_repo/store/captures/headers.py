"""The headers of captures, and which of them came with which events."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from datetime import datetime
from hashlib import sha256
from typing import NamedTuple

import bson
from bson import ObjectId

from epcis_repo.model.errors import NoSuchNameError
from epcis_repo.model.messages import quoted
from epcis_repo.model.results import FoundHeader
from epcis_repo.store.commit.encoding import decompress
from epcis_repo.store.commit.lanes import recorded
from epcis_repo.store.commit.protocol import HOLDERS_NOTED
from epcis_repo.store.connection import AWARE, Document
from epcis_repo.store.events.ids import ID_BYTES
from epcis_repo.store.schema import CAPTURES
from epcis_repo.store.session import Session, visible

STORED_IDS = "storedIDs"  # in the record of a capture that has a header and may share its commit

EventsByTime = dict[datetime, set[bytes]]  # stored IDs, by their record times
Commits = dict[datetime, list[Document]]  # the records of captures, by their record times


class _Share(NamedTuple):
    """Those of a query's events that one capture brought."""

    capture: Document
    events: set[bytes]
    is_certain: bool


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
        return decompress(found["envelope"])

    async def of_events(self, batches: Iterable[bytes]) -> list[FoundHeader]:
        """In the order of capture. A capture that repeated events is among them, unless it repeated the header too."""
        by_time: EventsByTime = defaultdict(set)
        for event in (each for batch in batches for each in bson.decode_iter(batch, AWARE)):
            by_time[event["recordTime"]].add(event["_id"])
        if not by_time:
            return []
        async with self._session.translating_errors():
            commits = await self._commits_at([*by_time, *await self._times_of_repeats(by_time)])
            shares = list(_shares_in(commits, by_time))
            return await self._without_repeated_headers(shares)

    async def _times_of_repeats(self, by_time: EventsByTime) -> list[datetime]:
        """Of the commits that may have repeated some of these events. Only those with repeats have `completeAt`."""
        of_these = {"repeatsOf": {"$elemMatch": {"$elemMatch": {"$in": list(by_time)}}}}
        of_too_many_to_note = {f"repeatsOf.{HOLDERS_NOTED - 1}": {"$exists": True}}
        where = {"completeAt": {"$gte": min(by_time)}, "$or": [of_these, of_too_many_to_note]}
        where |= visible(await self._session.snapshot())
        cursor = self._captures.find(where, {"recordTime": 1}, max_time_ms=self._session.timeout_ms)
        return [each["recordTime"] async for each in cursor]

    async def _commits_at(self, times: list[datetime]) -> Commits:
        commits: Commits = defaultdict(list)
        shown: Document = dict.fromkeys(("recordTime", "lane", "events", "repeatsInCommit", "repeatsOf", STORED_IDS), 1)
        shown["hasHeader"] = {"$ne": [{"$type": "$envelope"}, "missing"]}
        async for capture in self._captures.find(recorded({"$in": times}), shown, max_time_ms=self._session.timeout_ms):
            commits[capture["recordTime"]].append(capture)
        return commits

    async def _without_repeated_headers(self, shares: list[_Share]) -> list[FoundHeader]:
        """Headers are read only to compare them, where several captures brought one event."""
        bringers = Counter(stored_id for share in shares for stored_id in share.events)
        listed = defaultdict[bytes, set[bytes]](set)  # the events that each header is listed for
        found = []
        for capture, events, is_certain in shares:
            if any(bringers[each] > 1 for each in events):
                known = listed[await self._digest_of_header(capture)]
                if events <= known:
                    continue
                if is_certain:
                    known |= events
            found.append(FoundHeader(str(capture["_id"]), capture["recordTime"], len(events), is_certain))
        return found

    async def _digest_of_header(self, capture: Document) -> bytes:
        found = await self._captures.find_one({"_id": capture["_id"], "lane": capture.get("lane")}, {"envelope": 1})
        return sha256(found["envelope"] if found else b"").digest()  # a prune may have taken it


def _shares_in(commits: Commits, by_time: EventsByTime) -> Iterator[_Share]:
    wanted = set().union(*by_time.values())
    for time, captures in sorted(commits.items()):
        for capture in captures:
            if not capture["hasHeader"]:
                continue
            if STORED_IDS in capture:
                ids = capture[STORED_IDS]
                events = wanted.intersection(ids[start : start + ID_BYTES] for start in range(0, len(ids), ID_BYTES))
                share = _Share(capture, events, is_certain=True)
            else:
                share = _share_by_counts(capture, time, commits, by_time)
            if share.events:
                yield share


def _share_by_counts(capture: Document, time: datetime, commits: Commits, by_time: EventsByTime) -> _Share:
    """A large capture does not list its events. It notes only how many of each earlier commit's it has repeated."""
    events = set(by_time.get(time, ()))
    is_certain = len(commits[time]) == 1
    for holder, repeated in capture.get("repeatsOf", ()):
        if holder in by_time:
            events |= by_time[holder]
            stored = sum(each["events"] - each.get("repeatsInCommit", 0) for each in commits.get(holder, ()))
            is_certain = is_certain and repeated == stored
    return _Share(capture, events, is_certain)
