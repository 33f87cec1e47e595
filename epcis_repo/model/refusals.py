"""Who sent a document, and the record of one that was refused."""

from datetime import datetime
from typing import Annotated

from msgspec import Meta, Struct, field

from epcis_repo.model.findings import Finding

_Moment = Annotated[datetime, Meta(extra_json_schema={"format": "date-time"})]


class Sender(Struct, frozen=True, omit_defaults=True):
    """The client that a document came from."""

    address: str
    key: str | None = None  # the access key's name
    source: str | None = None  # the name of the source whose reads these are


class Refusal(Struct, frozen=True, rename="camel"):
    """A document that was not stored. The same refusal of the same sender, over and over, is one record."""

    at: _Moment  # the latest time
    sender: Sender
    status: int
    detail: str
    faults: tuple[Finding, ...] = ()
    repairable: bool = False
    size: int | None = None  # in bytes, if the sender announced it
    user_agent: str = ""
    request_id: str = field(default="", name="requestID")
    first_at: _Moment | None = None
    times: int = 1
    file_name: str = ""  # from the request's Content-Disposition
