"""The record of each capture."""

from bson import ObjectId

from epcis_repo.model.errors import NoSuchNameError, QueryParameterError
from epcis_repo.model.messages import quoted
from epcis_repo.model.refusals import Sender
from epcis_repo.model.results import CaptureJob, Listing
from epcis_repo.store.commit.lanes import lane_of
from epcis_repo.store.connection import Document
from epcis_repo.store.schema import CAPTURES
from epcis_repo.store.session import Session, visible
from epcis_repo.store.sharding.probes import LEDGER_SHARD


class CaptureJobs:
    """Reads the records of captures."""

    def __init__(self, session: Session) -> None:
        self._session = session

    async def get(self, capture_id: str) -> CaptureJob:
        """Its lane is asked first, so that a capture can be followed up while another shard is down."""
        if ObjectId.is_valid(capture_id):
            named = {"_id": ObjectId(capture_id)}
            for shard_keys in ({"lane": lane_of(named["_id"])}, {}):
                if jobs := await self._find(named, 1, shard_keys):
                    return jobs[0]
        raise NoSuchNameError(f"There is no capture {quoted(capture_id)}.")

    async def latest(self, size: int, after: str | None) -> Listing[CaptureJob]:
        if after and not ObjectId.is_valid(after):
            raise QueryParameterError("nextPageToken is damaged. Follow the Link header as it is given.")
        jobs = await self._find({"_id": {"$lt": ObjectId(after)}} if after else {}, size + 1, {})
        return Listing.of(jobs, size, lambda job: job.capture_id)

    async def _find(self, wanted: Document, limit: int, shard_keys: Document) -> list[CaptureJob]:
        async with self._session.translating_errors({**LEDGER_SHARD, CAPTURES: shard_keys}):
            where = wanted | shard_keys | visible(await self._session.snapshot())
            cursor = self._session.database[CAPTURES].find(
                where, {"envelope": 0}, sort=[("_id", -1)], hint={"_id": 1}, limit=limit, batch_size=limit + 1
            )
            return [
                CaptureJob(
                    str(each["_id"]),
                    min(each["_id"].generation_time, each["recordTime"]),
                    each["recordTime"],
                    each["events"],
                    each.get("proceed", False),
                    tuple(each.get("errors", ())),
                    tuple(each.get("warnings", ())),
                    Sender(**each["sender"]) if "sender" in each else None,
                    each.get("duplicates", 0),
                    each.get("masterData", 0),
                )
                async for each in cursor
            ]
