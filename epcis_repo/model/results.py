"""What a capture and a query give back."""

from dataclasses import dataclass
from datetime import datetime

from epcis_repo.model.events import Event


@dataclass(frozen=True)
class Receipt:
    capture_id: str
    stored: int
    duplicates: int  # events that the repository already held
    warnings: tuple[str, ...] = ()


@dataclass(frozen=True)
class Page:
    events: list[Event]
    watermark: datetime  # no event will ever appear with a recordTime below this
    next_token: str | None
    stored_bytes: int  # a measure of the work that rendering it takes


@dataclass(frozen=True)
class ShardLoad:
    name: str
    events: int = 0
    data_bytes: int = 0  # before compression
    disk_bytes: int = 0
    index_bytes: int = 0
    ranges: int = 0
