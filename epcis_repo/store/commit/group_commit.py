"""Decides what goes into a commit. Small concurrent captures share one, and so its round trips and journal flushes."""

import asyncio
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial

from epcis_repo.concurrency import cancel_all
from epcis_repo.store.captures.headers import STORED_IDS
from epcis_repo.store.commit import keying
from epcis_repo.store.commit.claims import CLAIM_EPOCH
from epcis_repo.store.commit.encoding import BATCH_BYTES, BATCH_EVENTS, EncodedCapture, ids_in
from epcis_repo.store.commit.journal import JournalPart
from epcis_repo.store.commit.lanes import in_lane
from epcis_repo.store.commit.ledger import Terms
from epcis_repo.store.commit.protocol import Committer, InsertResult, StaleCommitError
from epcis_repo.store.connection import Document
from epcis_repo.store.coordination.clock import Clock
from epcis_repo.store.directory import state as directory_state
from epcis_repo.store.events.catalogue import Catalogue
from epcis_repo.store.records.master_data import MASTER_DATA_AT

_SHARE = 4  # a capture is small if this many like it fit in a batch
_GROUP_WAIT_SECONDS = 0.05  # that a group waits for the one before it


@dataclass(frozen=True)
class _Member:
    capture: EncodedCapture
    receipt: Document
    duplicates: asyncio.Future[int]
    claim_epoch: int | None


class GroupCommitter:
    """Gathers small captures into shared commits."""

    def __init__(self, committer: Committer, catalogue: Catalogue, clock: Clock) -> None:
        self._catalogue = catalogue
        self._clock = clock
        self._committer = committer
        self._waiting: deque[_Member] = deque()
        self._leader: asyncio.Task[None] | None = None
        self._commits: set[asyncio.Task[None]] = set()

    async def commit(
        self,
        capture: EncodedCapture,
        remarks: Document,
        lane: int,
        versions: Sequence[Document],
        unchanged: Document,
    ) -> tuple[str, int]:
        """Returns the capture's ID and how many of its events were already stored. Raises StaleCommitError."""
        receipt: Document = {
            "_id": in_lane(self._clock.new_id(), lane),
            "lane": lane,
            "events": capture.event_count,
            **remarks,
        }
        if capture.envelope:
            receipt["envelope"] = capture.envelope
        large = capture.event_count * _SHARE > BATCH_EVENTS or capture.stored_bytes * _SHARE > BATCH_BYTES
        if large or MASTER_DATA_AT in unchanged:
            parts = partial(_parts, capture, receipt, versions)
            result = await self._commit(parts, [capture], unchanged, lane)
            return str(receipt["_id"]), sum(result.duplicates)
        if capture.envelope:  # the record time will not tell its events from those of the others in its commit
            receipt[STORED_IDS] = b"".join(stored_id for batch in capture.load() for stored_id in ids_in(batch))
        member = _Member(capture, receipt, asyncio.get_running_loop().create_future(), unchanged.get(CLAIM_EPOCH))
        self._queue([member])
        return str(receipt["_id"]), await member.duplicates

    async def close(self) -> None:
        """Abandons what is in flight. None of it was acknowledged, and what was registered will be recovered."""
        await cancel_all([*self._commits, *filter(None, [self._leader])])

    async def _commit(
        self,
        parts: Callable[[], Iterable[JournalPart]],
        captures: list[EncodedCapture],
        unchanged: Document,
        lane: int,
    ) -> InsertResult:
        await self._catalogue.add({entry for each in captures for entry in each.catalogued})
        marks = keying.registering(min(each.key_revision for each in captures))
        epochs = {epoch for each in captures for epoch in each.epochs}
        marks |= directory_state.registering(epochs, sum(each.serial_count for each in captures))
        if any(each.has_links for each in captures):
            marks["links"] = True
        if MASTER_DATA_AT in unchanged:
            marks[MASTER_DATA_AT] = "$last"
        return await self._committer.commit(parts, Terms(unchanged, marks), lane)

    def _queue(self, members: list[_Member]) -> None:
        self._waiting += members
        if self._leader is None or self._leader.done():
            self._leader = asyncio.create_task(self._lead())

    async def _lead(self) -> None:
        while self._waiting:
            task = asyncio.create_task(self._commit_group(self._take_group()))
            self._commits.add(task)
            task.add_done_callback(self._commits.discard)
            await asyncio.wait([task], timeout=_GROUP_WAIT_SECONDS)

    def _take_group(self) -> list[_Member]:
        group: list[_Member] = []
        events = size = 0
        while self._waiting and max(events, len(group)) < BATCH_EVENTS and size < BATCH_BYTES:
            group.append(self._waiting.popleft())
            events += group[-1].capture.event_count
            size += group[-1].capture.stored_bytes + len(str(group[-1].receipt.get("warnings", "")))
        return group

    async def _commit_group(self, group: list[_Member]) -> None:
        part = JournalPart([batch for member in group for batch in member.capture.load()], [m.receipt for m in group])
        epochs = [member.claim_epoch for member in group if member.claim_epoch is not None]
        unchanged = {CLAIM_EPOCH: min(epochs)} if epochs else {}
        captures, lane = [member.capture for member in group], group[-1].receipt["lane"]
        try:
            result = await self._commit(lambda: [part], captures, unchanged, lane)
        except Exception as error:
            if isinstance(error, StaleCommitError):  # which concerns only those with a claim
                self._queue([member for member in group if member.claim_epoch is None])
                group = [member for member in group if member.claim_epoch is not None]
            for member in group:
                if not member.duplicates.cancelled():
                    member.duplicates.set_exception(error)
            return
        duplicates = iter(result.duplicates)
        for member in group:
            count = sum(next(duplicates) for _ in member.capture.batches)
            if not member.duplicates.cancelled():
                member.duplicates.set_result(count)


def _parts(capture: EncodedCapture, receipt: Document, versions: Sequence[Document]) -> Iterator[JournalPart]:
    some: list[Document] = []
    size = 0
    for version in versions:
        some.append(version)
        size += len(version["element"])
        if size > BATCH_BYTES // 4 or version is versions[-1]:
            yield JournalPart([], [], some)
            some, size = [], 0
    if capture.stored_bytes <= BATCH_BYTES and len(capture.batches) == 1:
        yield JournalPart(list(capture.load()), [receipt])
        return
    for batch in capture.load():
        yield JournalPart([batch], [])
    yield JournalPart([], [receipt])
