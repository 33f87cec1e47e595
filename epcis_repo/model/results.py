"""What a capture and a query give back."""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import datetime
from math import nan
from typing import Generic, TypedDict, TypeVar

from msgspec import Struct, field

from epcis_repo.model.events.event import Event, Syntax
from epcis_repo.model.refusals import Sender

T = TypeVar("T")


@dataclass(frozen=True)
class Receipt:
    """The outcome of a capture, for its sender."""

    capture_id: str
    stored: int
    duplicates: int  # events that the repository already held
    warnings: tuple[str, ...] = ()
    errors: tuple[str, ...] = ()  # why events were left out, where the sender asked to proceed
    syntax: Syntax = Syntax.XML_1
    master_data: int = 0  # elements in the document


@dataclass(frozen=True)
class CaptureJob:
    """A capture, as it is remembered."""

    capture_id: str
    created_at: datetime
    finished_at: datetime
    events: int
    proceed: bool
    errors: tuple[str, ...]
    warnings: tuple[str, ...]
    sender: Sender | None
    duplicates: int = 0
    master_data: int = 0  # elements


@dataclass(frozen=True)
class FoundHeader:
    """A capture with a header, which brought some of a query's events."""

    capture_id: str
    record_time: datetime
    events: int
    is_certain: bool  # false where its record does not say which events it brought


@dataclass(frozen=True)
class Listing(Generic[T]):
    """One page of a list."""

    members: list[T]
    after: str | None  # where the next page starts, if there is one

    @classmethod
    def of(cls, found: list[T], size: int, name: Callable[[T], str]) -> "Listing[T]":
        """`found` has one member more than the page, if more follow."""
        return cls(found[:size], name(found[size - 1]) if len(found) > size else None)


@dataclass(frozen=True)
class Page:
    """One page of a query's events."""

    events: list[Event]
    watermark: datetime  # no event will ever appear with a recordTime below this
    next_token: str | None
    stored_bytes: int  # a measure of the work that rendering it takes
    scanned: tuple[str, ...] = ()  # the query's parameters that no index serves


class QueryPlan(Struct, frozen=True, rename="camel"):
    """How the database read a query's first page."""

    scanned: tuple[str, ...]
    indexes: list[str]
    is_sorted_in_memory: bool = field(name="sortedInMemory")
    shards_asked: int
    keys_read: int
    documents_read: int


class ShardRow(TypedDict):
    """A shard's load, in a reply."""

    name: str
    events: int
    estimated: bool
    dataBytes: int
    diskBytes: int
    indexBytes: int
    ranges: int | None


@dataclass(frozen=True)
class ShardLoad:
    """How much one shard holds."""

    name: str
    events: int = 0
    data_bytes: int = 0  # before compression
    disk_bytes: int = 0
    index_bytes: int = 0
    ranges: int | None = 0  # None where the MongoDB user may not see them
    orphans: int = 0  # events that a migration has left behind, which are not among `events`
    is_estimate: bool = True  # whether `events` is from MongoDB's counters, which a crash leaves wrong

    def as_json(self) -> ShardRow:
        return {
            "name": self.name,
            "events": self.events,
            "estimated": self.is_estimate,
            "dataBytes": self.data_bytes,
            "diskBytes": self.disk_bytes,
            "indexBytes": self.index_bytes,
            "ranges": self.ranges,
        }


@dataclass(frozen=True)
class StoredSize:
    """What a repository takes on disk, on one member of each shard, with all its collections."""

    events: int
    disk_bytes: int
    index_bytes: int


@dataclass
class Lags:
    """How far a tenant's background work is behind, in seconds. What could not be read stays NaN."""

    watermark: float = nan
    rollups: float = nan
    summaries: float = nan
    subscriptions: float = nan  # of the one that is furthest behind
    unfinished_commits: float = nan  # a count
    set_aside: float = nan
