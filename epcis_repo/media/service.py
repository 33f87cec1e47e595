"""Stores and finds files, within a caller's bound and the server's limit on their size."""

import re
from collections.abc import AsyncIterable, AsyncIterator, Sequence

import msgspec

from epcis_repo.media.store import Media
from epcis_repo.model.errors import CaptureLimitError, NoSuchNameError, ValidationError
from epcis_repo.model.media import REFERENCE, MediaFile, Tag
from epcis_repo.model.messages import quoted
from epcis_repo.model.query.event_query import Condition, EventQuery
from epcis_repo.model.query.parameters import Operator, Parameter, ValueType
from epcis_repo.model.results import Listing
from epcis_repo.services.tenants import Services
from epcis_repo.settings import MIB

_POINTS_TO = Parameter("media", ValueType.LIST, Operator.EQ, ("media",), "")
_MEDIA_TYPE = re.compile(r"[\w.+-]{1,100}/[\w.+-]{1,100}", re.ASCII)
_EVENTS_SEARCHED = 10_000


def pointing_to(digest: str) -> EventQuery:
    return EventQuery((Condition(_POINTS_TO, (digest,)),))


class MediaService:
    """One caller's access to files. A bounded key sees a file only if an event within its bound points to it."""

    def __init__(self, core: Services) -> None:
        self._store = Media(core.repository)
        self._queries = core.queries
        self._is_bounded = core.caller.is_bounded
        self._max_mib = core.settings.max_media_mib

    async def add(
        self, body: AsyncIterable[bytes], announced_size: int | None, content_type: str, interests: Sequence[Tag]
    ) -> tuple[MediaFile, bool]:
        """Also says whether the file is new."""
        self._check_size(announced_size or 0)
        if not _MEDIA_TYPE.fullmatch(content_type) or content_type.startswith("multipart/"):
            raise ValidationError("Send the file itself as the body, with its own Content-Type, such as image/jpeg.")
        return await self._store.add(self._within_limit(body), content_type, interests)

    async def get(self, digest: str) -> MediaFile:
        may_see = not self._is_bounded or (await self._queries.page(pointing_to(digest), 1)).events
        if may_see and (found := await self._store.find([digest])):
            return found[0]
        raise NoSuchNameError(f"There is no file {quoted(digest)}.")

    def read(self, file: MediaFile, start: int, end: int) -> AsyncIterator[bytes]:
        return self._store.read(file.sha256, start, end)

    async def search(
        self, query: EventQuery, content_type: str | None, interests: Sequence[Tag], size: int, after: str
    ) -> Listing[MediaFile]:
        """With conditions or a bound, among the files that the first matching events point to."""
        digests = None
        if query.conditions or self._is_bounded:
            events = (await self._queries.page(query, _EVENTS_SEARCHED)).events
            digests = [digest.decode() for digest in REFERENCE.findall(msgspec.msgpack.encode(events))]
        found = await self._store.find(digests, content_type, interests, after, size + 1)
        return Listing.of(found, size, lambda file: file.sha256)

    async def _within_limit(self, body: AsyncIterable[bytes]) -> AsyncIterator[bytes]:
        size = 0
        async for chunk in body:
            size += len(chunk)
            self._check_size(size)
            yield chunk
        if not size:
            raise ValidationError("The file is empty.")

    def _check_size(self, size: int) -> None:
        if size > self._max_mib * MIB:
            raise CaptureLimitError(f"The file is larger than {self._max_mib} MiB. Raise --max-media-mib.")
