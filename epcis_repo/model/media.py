"""Photos and other files that events point to."""

import re
from datetime import datetime

from msgspec import Struct

URI_PREFIX = "urn:epcis-repo:media:"
# An event may hold a file's URN, or its address on any host, anywhere in it.
REFERENCE = re.compile(rb"(?:urn:epcis-repo:media:|/media/)([0-9a-f]{64})")


class Tag(Struct, frozen=True):
    """Something that a file shows, such as a plate number."""

    name: str
    value: str


class MediaFile(Struct, frozen=True, rename="camel"):
    """The record of a stored file."""

    sha256: str
    size: int
    content_type: str
    stored_at: datetime
    interests: list[Tag]
