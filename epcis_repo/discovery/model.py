"""What a repository tells a Discovery Service: which objects an event named, and nothing of its business."""

import base64
from typing import NamedTuple

from msgspec import Struct


class EventFingerprint(NamedTuple):
    """What ties the notice of an error declaration to that of the event that it withdraws."""

    event_id: str | None
    content: str


class Notice(Struct, frozen=True, omit_defaults=True, rename="camel", forbid_unknown_fields=True):
    """What a repository publishes of one event."""

    publisher: str
    event_time: str
    type: str
    marks: EventFingerprint  # keyed, so that a declaration finds its event and no one can test a guess at its content
    action: str | None = None
    parent: str | None = None
    objects: tuple[str, ...] = ()
    inputs: tuple[str, ...] = ()
    outputs: tuple[str, ...] = ()
    empties: bool = False
    withdraws: bool = False


class Signed(Struct, frozen=True):
    """A notice with its publisher's signature."""

    notice: str  # as JSON, so that the very bytes that were signed arrive
    signature: str


class Publisher(Struct, frozen=True, rename="camel"):
    """A repository that may publish to a Discovery Service."""

    public_key: str
    url: str  # of its repository
    name: str = ""
    revoked: bool = False


def to_text(data: bytes) -> str:
    return base64.urlsafe_b64encode(data).decode().rstrip("=")


def from_text(text: str) -> bytes:
    return base64.urlsafe_b64decode(text + "==")
