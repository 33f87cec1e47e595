"""Named queries and subscriptions, as they are stored."""

from datetime import datetime

from msgspec import Struct

from epcis_repo.model.identifiers.output_format import EpcFormat
from epcis_repo.model.query.saved import Definition

CAPTURE_TRIGGER = "urn:epcis-repo:trigger:capture"


class NamedQuery(Struct, frozen=True, rename="camel"):
    """A query that is stored under a name."""

    name: str
    definition: Definition
    json: str  # as it was sent
    owner: str | None = None  # the ID of the key that made it


class Controls(Struct, frozen=True, rename="camel"):
    """When a subscription delivers."""

    schedule: dict[str, str] | None = None  # None to deliver on capture
    report_if_empty: bool = False
    initial_record_time: datetime | None = None


class Progress(Struct, frozen=True, rename="camel"):
    """How far a subscription, or a derived view, has got.

    Everything stamped before `since` is delivered. A run in flight covers up to `until`, and has reached `token`.
    """

    since: datetime
    until: datetime | None = None
    token: str | None = None
    due: datetime | None = None
    last_notified_at: datetime | None = None
    last_error: str | None = None
    retry_at: datetime | None = None  # the receiver has asked to be left alone until then


class Subscription(Struct, frozen=True, rename="camel"):
    """A standing query with its destination, and how far it has got."""

    id: str
    query_name: str
    definition: Definition
    dest: str
    controls: Controls
    created_at: datetime
    progress: Progress
    signature_token: str | None = None
    epc_format: EpcFormat = EpcFormat.AS_CAPTURED
    owner: str | None = None  # the ID of the key that made it, whose bound it keeps and with which it ends
