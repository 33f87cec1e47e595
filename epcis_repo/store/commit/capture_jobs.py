"""The record of each capture."""

from bson import ObjectId

from epcis_repo.model.errors import NoSuchNameError, QueryParameterError
from epcis_repo.model.messages import quoted
from epcis_repo.model.results import CaptureJob, Listing
from epcis_repo.store.connection import Document
from epcis_repo.store.schema import CAPTURES
from epcis_repo.store.session import Session, visible


class CaptureJobs:
    """Reads the records of captures."""

    def __init__(self, session: Session) -> None:
        self._session = session

    async def get(self, capture_id: str) -> CaptureJob:
        jobs = await self._find({"_id": ObjectId(capture_id)}, 1) if ObjectId.is_valid(capture_id) else []
        if not jobs:
            raise NoSuchNameError(f"There is no capture {quoted(capture_id)}.")
        return jobs[0]

    async def latest(self, size: int, after: str | None) -> Listing[CaptureJob]:
        if after and not ObjectId.is_valid(after):
            raise QueryParameterError("nextPageToken is damaged. Follow the Link header as it is given.")
        jobs = await self._find({"_id": {"$lt": ObjectId(after)}} if after else {}, size + 1)
        return Listing.of(jobs, size, lambda job: job.capture_id)

    async def _find(self, wanted: Document, limit: int) -> list[CaptureJob]:
        async with self._session.translating_errors():
            where = wanted | visible(await self._session.snapshot())
            cursor = self._session.database[CAPTURES].find(where, {"envelope": 0}, sort=[("_id", -1)], limit=limit)
            return [
                CaptureJob(
                    str(each["_id"]),
                    min(each["_id"].generation_time, each["recordTime"]),
                    each["recordTime"],
                    each["events"],
                    each.get("proceed", False),
                    tuple(each.get("errors", ())),
                    tuple(each.get("warnings", ())),
                )
                async for each in cursor
            ]
