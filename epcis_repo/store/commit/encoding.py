"""A capture made ready to commit: its events as compressed batches of BSON, which a worker process can hand over."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime
from itertools import repeat
from pathlib import Path

import bson
import zstandard
from msgspec.structs import replace

from epcis_repo.model.errors import CaptureLimitError
from epcis_repo.model.events.event import Event
from epcis_repo.model.findings import Finding
from epcis_repo.model.limits import MAX_NAME_LENGTH
from epcis_repo.settings import MIB
from epcis_repo.store.connection import Document
from epcis_repo.store.events.business_keys import (
    DEFAULT_RULES,
    Context,
    KeyRules,
)
from epcis_repo.store.events.catalogue import Entry
from epcis_repo.store.events.documents import with_remainder_packed
from epcis_repo.store.events.encoded import encode_event, split, starts_in, with_position
from epcis_repo.store.events.ids import ID_BYTES, TIME_BYTES, StoredIds
from epcis_repo.store.events.limits import too_long_in
from epcis_repo.store.events.serial_keys import EpochGiver

BATCH_EVENTS = 1000
BATCH_BYTES = 4 * MIB
MAX_STORED_BYTES = 15 * MIB  # MongoDB's limit is 16, and a journal record must hold an event with room to spare
_MOST_PLACES_LENGTH = 1_000_000  # a capture with more characters of read points is taken to need every shard

# In an encoded event: its length, then type, name, length and subtype of the _id, then type and name of recordTime.
_ID_START = 4 + len(b"\x05_id\0") + 4 + 1
_STAMP_START = _ID_START + ID_BYTES + len(b"\x09recordTime\0")
_compress = zstandard.ZstdCompressor(level=1, write_checksum=True).compress
decompress = zstandard.ZstdDecompressor().decompress


@dataclass(frozen=True)
class OnDisk:
    """A batch that waits in a file."""

    path: Path
    offset: int
    length: int


@dataclass(frozen=True)
class EncodedCapture:
    """A document's events, as they will be stored."""

    batches: tuple[bytes | OnDisk, ...]
    event_count: int
    stored_bytes: int
    envelope: bytes | None  # compressed
    has_links: bool
    shard_keys: Document  # a filter that leads to every shard that the events go to
    catalogued: set[Entry]
    key_revision: int
    epochs: set[int]  # of its serials
    serial_count: int

    def load(self) -> Iterator[bytes]:
        for batch in self.batches:
            if isinstance(batch, bytes):
                yield batch
            else:
                with batch.path.open("rb") as file:
                    file.seek(batch.offset)
                    yield file.read(batch.length)


class CaptureEncoder:
    """Encodes one document's events. With `overflow`, an empty file, the batches go there instead of into memory."""

    def __init__(self, overflow: Path | None = None, rules: KeyRules = DEFAULT_RULES) -> None:
        self._rules = rules
        self._epochs = EpochGiver(rules.serials)
        self._contexts: set[Context] = set()
        self._overflow = overflow
        self._ids = StoredIds()
        self._counts_by_instant: dict[bytes, int] = {}
        self._batches: list[bytes | OnDisk] = []
        self._open: list[bytes] = []
        self._open_bytes = 0
        self._event_count = 0
        self._stored_bytes = 0
        self._has_links = False
        self._places: set[str | None] = set()
        self._places_length = 0
        self._span: list[datetime] = []  # the earliest and the latest eventTime

    def add(self, events: Sequence[Event], places: Sequence[Finding], most_bytes: int) -> None:
        """It takes all the events through one step before the next, which is quicker."""
        stored_ids = list(map(self._ids.next, events))
        encoded = list(map(encode_event, events, stored_ids, repeat(self._rules.fields), repeat(self._epochs)))
        documents, contexts, read_points, links = zip(*encoded, strict=True)
        self._contexts.update(contexts)
        self._has_links = self._has_links or any(links)
        self._note_shard_keys(set(read_points), [each.event_time.utc for each in events])
        for document, stored_id, place in zip(documents, stored_ids, places, strict=True):
            instant = stored_id[:TIME_BYTES]
            position = self._counts_by_instant.get(instant, 0)
            self._counts_by_instant[instant] = position + 1
            if position:
                document = with_position(document, position)
            if len(document) > MAX_NAME_LENGTH:
                document = _within_limits(document, place)
            if len(self._open) == BATCH_EVENTS or self._open_bytes + len(document) > BATCH_BYTES:
                self._close_batch()
            if self._stored_bytes > most_bytes:
                raise CaptureLimitError(
                    f"The events would take over {most_bytes // MIB:,} MiB as stored. Split the document."
                )
            self._open.append(document)
            self._open_bytes += len(document)

    def _note_shard_keys(self, read_points: set[str | None], times: list[datetime]) -> None:
        if self._places_length <= _MOST_PLACES_LENGTH:
            new = read_points - self._places
            self._places |= new
            self._places_length += sum(len(each or "") for each in new)
        times = self._span + times
        self._span = [min(times), max(times)]

    def _shard_keys(self) -> Document:
        if not self._span or self._places_length > _MOST_PLACES_LENGTH:
            return {}
        return {"readPoint": {"$in": list(self._places)}, "eventTime": {"$gte": self._span[0], "$lte": self._span[1]}}

    def finish(self, envelope: bytes | None) -> EncodedCapture:
        self._close_batch()
        packed = _compress(envelope) if envelope else None
        if packed and len(packed) > MAX_STORED_BYTES:
            raise CaptureLimitError(_over_limit("The document's header", len(packed)) + ".")
        size = self._stored_bytes + len(packed or b"")
        return EncodedCapture(
            tuple(self._batches),
            self._event_count,
            size,
            packed,
            self._has_links,
            self._shard_keys(),
            {*self._contexts, *self._epochs.products},
            self._rules.revision,
            self._epochs.epochs,
            self._epochs.given,
        )

    def _close_batch(self) -> None:
        if not self._open:
            return
        packed = _compress(b"".join(self._open))
        if self._overflow is None:
            self._batches.append(packed)
        else:
            with self._overflow.open("ab") as file:
                self._batches.append(OnDisk(self._overflow, file.tell(), len(packed)))
                file.write(packed)
        self._event_count += len(self._open)
        self._stored_bytes += self._open_bytes
        self._open, self._open_bytes = [], 0


def _within_limits(encoded: bytes, place: Finding) -> bytes:
    """Raises CaptureLimitError."""
    document = bson.decode(encoded)
    cause = too_long_in(document)
    if cause:
        raise CaptureLimitError(f"{replace(place, message=cause)}.")
    if len(encoded) > MAX_STORED_BYTES and "remainder" in document:
        encoded = bson.encode(with_remainder_packed(document))
    if len(encoded) > MAX_STORED_BYTES:
        fault = replace(place, message=_over_limit("the event", len(encoded)))
        raise CaptureLimitError(f"{fault}; split its lists over several events.")
    return encoded


def _over_limit(what: str, size: int) -> str:
    return f"{what} would take {size / MIB:.1f} MiB as stored, and the limit is {MAX_STORED_BYTES // MIB} MiB"


def stamped(batch: bytes, record_time: datetime) -> Iterator[tuple[bytes, bytes]]:
    """Yields each event's _id and its BSON, with `record_time` written into it."""
    stamp = bson.encode({"": record_time})[-9:-1]
    for event in split(decompress(batch)):
        stored_id = event[_ID_START : _ID_START + ID_BYTES]
        yield stored_id, event[:_STAMP_START] + stamp + event[_STAMP_START + len(stamp) :]


def ids_in(batch: bytes) -> list[bytes]:
    data = decompress(batch)
    return [data[start + _ID_START : start + _ID_START + ID_BYTES] for start in starts_in(data)]


def by_stored_id(data: bytes) -> dict[bytes, bytes]:
    """The events in `data`. MongoDB always gives a document's _id first."""
    return {event[_ID_START : _ID_START + ID_BYTES]: event for event in split(data)}
