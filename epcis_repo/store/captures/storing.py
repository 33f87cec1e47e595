"""Commits a capture with its master data."""

import asyncio
from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager, suppress

from bson import ObjectId

from epcis_repo.model.errors import UnavailableError
from epcis_repo.model.master_data.changes import warnings_of
from epcis_repo.model.master_data.elements import Element, apply_update, check_no_cycle
from epcis_repo.model.results import Receipt
from epcis_repo.store.commit.admission import Admission
from epcis_repo.store.commit.claims import CLAIM_EPOCH
from epcis_repo.store.commit.encoding import EncodedCapture
from epcis_repo.store.commit.group_commit import GroupCommitter
from epcis_repo.store.commit.lanes import lane_of
from epcis_repo.store.commit.ledger import Snapshot
from epcis_repo.store.commit.protocol import OVERLAP_WAIT, StaleCommitError
from epcis_repo.store.connection import WRITE_WAIT, Document, driver_errors
from epcis_repo.store.records.master_data import MASTER_DATA_AT, MasterData, check_names, version_of
from epcis_repo.store.schema import CAPTURES
from epcis_repo.store.session import Session

_NOTE_TIMEOUT_SECONDS = 1


class Captures:
    """Commits captures, and changes master data one capture at a time."""

    def __init__(
        self, session: Session, group_committer: GroupCommitter, master_data: MasterData, admission: Admission | None
    ) -> None:
        self._session = session
        self._group_committer = group_committer
        self._master_data = master_data
        self._admission = admission  # on a cluster
        self._changing = asyncio.Lock()

    async def commit(
        self,
        capture: EncodedCapture,
        elements: Sequence[Element] = (),
        claim_epoch: int | None = None,
        **remarks: object,
    ) -> Receipt:
        """Returns once all of it is durable and visible. After an error, all or none of it will appear."""
        check_names(elements)
        self._session.activity.announce()
        remarks = {name: value for name, value in (remarks | {"masterData": len(elements)}).items() if value}
        claim = {} if claim_epoch is None else {CLAIM_EPOCH: claim_epoch}
        warnings: list[str] = []
        async with self._admitted(capture) as lane:
            if elements and await self._changes(elements, (await self._session.ledger.read(WRITE_WAIT)).snapshot):
                async with self._changing:
                    capture_id, duplicates, warnings = await self._with_master_data(
                        capture, elements, remarks, lane, claim
                    )
            else:
                capture_id, duplicates = await self._group_committer.commit(capture, remarks, lane, (), claim)
        if duplicates:
            await self._note(capture_id, {"$set": {"duplicates": duplicates}})
        return Receipt(capture_id, capture.event_count - duplicates, duplicates, tuple(warnings))

    async def add_warnings(self, capture_id: str, warnings: Sequence[str]) -> None:
        """To the record of a capture that is stored."""
        if warnings:
            await self._note(capture_id, {"$push": {"warnings": {"$each": list(warnings)}}})

    async def _note(self, capture_id: str, change: Document) -> None:
        """It is only for people to read, so the capture is answered also if this fails."""
        with suppress(UnavailableError, TimeoutError), driver_errors():
            async with asyncio.timeout(_NOTE_TIMEOUT_SECONDS):
                named = {"_id": ObjectId(capture_id), "lane": lane_of(ObjectId(capture_id))}
                await self._session.database[CAPTURES].update_one(named, change)

    @asynccontextmanager
    async def _admitted(self, capture: EncodedCapture) -> AsyncIterator[int]:
        """Yields its lane. A capture that is let in while a shard is down is not given up because of that shard."""
        lane, all_answer = 0, True
        if self._admission:
            lane, all_answer = await asyncio.gather(self._admission.lanes.lane(), self._admission.all_shards_answer())
        if self._admission and not all_answer:
            await self._admission.check(capture)
            with driver_errors():
                yield lane
        else:
            async with self._session.translating_errors():
                yield lane

    async def _with_master_data(
        self, capture: EncodedCapture, elements: Sequence[Element], remarks: Document, lane: int, claim: Document
    ) -> tuple[str, int, list[str]]:
        """Changes to master data go in one after the other, so two captures cannot make a cycle between them."""
        clock = asyncio.get_running_loop().time
        deadline = clock() + OVERLAP_WAIT
        while clock() < deadline:
            state = await self._session.ledger.read(WRITE_WAIT)
            changed_at = state.record[MASTER_DATA_AT]
            if changed_at not in state.pending:
                updates = await self._changes(elements, state.snapshot)
                changes = {after.key: after for _, after in updates}
                warnings = warnings_of((before, after) for before, after in updates if before)
                noted = remarks | {"warnings": [*remarks.get("warnings", ()), *warnings]}
                check_no_cycle(await self._master_data.with_descendants(changes, state.snapshot))
                try:
                    versions = list(map(version_of, changes.values()))
                    unchanged = {MASTER_DATA_AT: changed_at, **claim}
                    return *await self._group_committer.commit(capture, noted, lane, versions, unchanged), warnings
                except StaleCommitError:
                    if claim:  # its holder has to take it again
                        raise
            await asyncio.sleep(0.02)
        raise UnavailableError("Another capture of master data is still unfinished.")

    async def _changes(self, elements: Sequence[Element], snapshot: Snapshot) -> list[tuple[Element | None, Element]]:
        """Each element that would change, as it is and as it would be."""
        current = await self._master_data.current({element.key for element in elements}, snapshot)
        pairs = ((current.get(element.key), element) for element in elements)
        return [
            (old, apply_update(old, new) if old else new)
            for old, new in pairs
            if not (old and old.already_contains(new))
        ]
