"""Files in GridFS, each stored once under its SHA-256."""

import asyncio
import logging
from collections.abc import AsyncIterable, AsyncIterator, Sequence
from contextlib import suppress
from datetime import datetime, timedelta
from hashlib import sha256
from weakref import WeakSet

import msgspec
from bson import ObjectId
from gridfs import AsyncGridFSBucket
from gridfs.errors import GridFSError
from pymongo import IndexModel, ReturnDocument
from pymongo.errors import OperationFailure, PyMongoError

from epcis_repo.concurrency import with_grace_period
from epcis_repo.model.errors import UnavailableError
from epcis_repo.model.media import MediaFile, Tag
from epcis_repo.store.connection import JOURNALLED, Document, cause_of, driver_errors, to_stored
from epcis_repo.store.repository import Repository
from epcis_repo.store.sharding.shards import is_cluster, shard

_CHUNK_BYTES = 1024 * 1024
_LONGEST_UPLOAD = timedelta(days=1)
_SHARDING_SECONDS = 10
_SHARD_KEYS: dict[str, Document] = {
    "media": {"_id": "hashed"},
    "media.files": {"_id": "hashed"},
    "media.chunks": {"files_id": "hashed", "n": 1},  # a file lies on one shard, unless it is very large
}
_prepared: WeakSet[Repository] = WeakSet()

log = logging.getLogger(__name__)


class Media:
    """The stored files.

    A file exists for its users once its record does. An upload is noted first, so that a crash leaves a trail.
    """

    def __init__(self, repository: Repository) -> None:
        self._clock = repository.session.clock
        self._database = database = repository.media_database
        self._records, self._uploads = database["media"], database["media.uploads"]
        self._files = AsyncGridFSBucket(database, "media", _CHUNK_BYTES)
        self._repository = repository

    async def add(
        self, chunks: AsyncIterable[bytes], content_type: str, interests: Sequence[Tag], at: datetime | None = None
    ) -> tuple[MediaFile, bool]:
        """Also says whether it is new. If it is not, it only gains the values of interest."""
        file, digest, size = self._clock.new_id(), sha256(), 0
        with driver_errors():
            await self._prepare()
            await self._sweep()
            await self._uploads.insert_one({"_id": file})
            try:
                upload = self._files.open_upload_stream_with_id(file, str(file))
                async for chunk in chunks:
                    digest.update(chunk)
                    size += len(chunk)
                    await upload.write(chunk)
                await upload.close()
                new = {"file": file, "size": size, "contentType": content_type, "storedAt": at or self._clock.now()}
                change = {"$setOnInsert": new, **_gaining(interests)}
                record = await self._records.find_one_and_update(
                    {"_id": digest.hexdigest()}, change, upsert=True, return_document=ReturnDocument.AFTER
                )
                await self._until_journalled(digest.hexdigest())
            finally:
                with suppress(PyMongoError):  # it is swept later
                    await with_grace_period(self._conclude(file), 10)
        assert record is not None
        return _media_file(record), record["file"] == file

    async def _prepare(self) -> None:
        """Not before the first file comes, since most repositories have none."""
        if self._repository not in _prepared:
            is_done = not await is_cluster(self._database) or await self._shard()
            await self._records.create_indexes([IndexModel(["interests.name", "interests.value"]), IndexModel("file")])
            if is_done:
                _prepared.add(self._repository)

    async def _shard(self) -> bool:
        """Files from before need an index first. MongoDB goes on building it, and a later upload tries again."""
        try:
            async with asyncio.timeout(_SHARDING_SECONDS):
                for name, key in _SHARD_KEYS.items():
                    if not await shard(self._database[name], key):
                        break
        except (TimeoutError, OperationFailure) as error:
            cause = cause_of(error) if isinstance(error, OperationFailure) else "MongoDB is still at work on them"
            log.warning("The media are not sharded yet: %s.", cause)
            return False
        return True

    async def describe(self, digest: str, interests: Sequence[Tag]) -> None:
        with driver_errors():
            await self._records.update_one({"_id": digest}, _gaining(interests))
            await self._until_journalled(digest)

    async def _until_journalled(self, digest: str) -> None:
        """The files' MongoDB is not asked what kind it is. If it is a lone mongod, this makes it flush its journal."""
        await self._records.with_options(write_concern=JOURNALLED).update_one({"_id": digest}, _gaining(()))

    async def is_intact(self, media_file: MediaFile) -> bool:
        digest = sha256()
        try:
            async for chunk in self.read(media_file.sha256, 0, media_file.size):
                digest.update(chunk)
        except UnavailableError as error:
            if not isinstance(error.__cause__, GridFSError):
                raise
        return digest.hexdigest() == media_file.sha256

    async def all(self) -> AsyncIterator[MediaFile]:
        after = ""
        while some := await self.find(after=after, limit=1000):
            for media_file in some:
                yield media_file
            after = some[-1].sha256

    async def _conclude(self, file: ObjectId) -> None:
        if not await self._records.find_one({"file": file}, {"_id": 1}):
            await self._database["media.files"].delete_one({"_id": file})
            await self._database["media.chunks"].delete_many({"files_id": file})
        await self._uploads.delete_one({"_id": file})

    async def _sweep(self) -> None:
        async for upload in self._uploads.find(
            {"_id": {"$lt": ObjectId.from_datetime(self._clock.earliest() - _LONGEST_UPLOAD)}}
        ):
            await self._conclude(upload["_id"])

    async def find(
        self,
        digests: Sequence[str] | None = None,
        content_type: str | None = None,
        interests: Sequence[Tag] = (),
        after: str = "",
        limit: int = 0,
    ) -> list[MediaFile]:
        wanted: list[Document] = [{"_id": {"$gt": after, **({} if digests is None else {"$in": digests})}}]
        wanted += [{"interests": {"$elemMatch": to_stored(each)}} for each in interests]
        wanted += [{"contentType": content_type}] if content_type else []
        with driver_errors():
            return [
                _media_file(each) async for each in self._records.find({"$and": wanted}, sort=[("_id", 1)], limit=limit)
            ]

    async def read(self, digest: str, start: int, end: int) -> AsyncIterator[bytes]:
        """The bytes from `start` to just before `end`."""
        with driver_errors():
            [record] = await self._records.find({"_id": digest}).to_list()
            async with await self._files.open_download_stream(record["file"]) as file:
                await file.seek(start)
                for at in range(start, end, _CHUNK_BYTES):
                    yield await file.read(min(_CHUNK_BYTES, end - at))


def _media_file(record: Document) -> MediaFile:
    return msgspec.convert({"sha256": record["_id"], **record}, MediaFile)


def _gaining(interests: Sequence[Tag]) -> Document:
    return {"$addToSet": {"interests": {"$each": list(map(to_stored, interests))}}}
