"""Page tokens. One holds all that the next page needs, so it works on any server and after any restart."""

import base64
import hmac
from typing import NamedTuple

import msgspec

from epcis_repo.model.errors import QueryParameterError
from epcis_repo.model.query.event_query import EventQuery
from epcis_repo.store.commit.ledger import Snapshot
from epcis_repo.store.query.planner import SortKeys

_SIGNATURE_BYTES = 12


class Continuation(NamedTuple):
    """Where a query's next page begins."""

    snapshot: Snapshot
    after: SortKeys | None = None
    returned: int = 0


class Tokens:
    """Writes and reads page tokens.

    Each is signed with its query, since a snapshot of the client's own making could show half of a capture.
    """

    def __init__(self, key: bytes) -> None:
        self._key = key

    def write(self, query: EventQuery, progress: Continuation) -> str:
        payload = msgspec.msgpack.encode(progress)
        return base64.urlsafe_b64encode(self._sign(query, payload) + payload).decode().rstrip("=")

    def read(self, query: EventQuery, token: str) -> Continuation:
        try:
            data = base64.urlsafe_b64decode(token + "==")
        except ValueError:
            data = b""
        signature, payload = data[:_SIGNATURE_BYTES], data[_SIGNATURE_BYTES:]
        if not hmac.compare_digest(signature, self._sign(query, payload)):
            raise QueryParameterError(
                "nextPageToken is damaged, or belongs to another query. Follow the Link header as it is given."
            )
        return msgspec.msgpack.decode(payload, type=Continuation)

    def _sign(self, query: EventQuery, payload: bytes) -> bytes:
        conditions = [(each.parameter.name, each.qualifiers, each.value) for each in query.conditions]
        signed = (conditions, query.order_by, query.descending, query.event_count_limit, payload)
        return hmac.digest(self._key, msgspec.msgpack.encode(signed), "sha256")[:_SIGNATURE_BYTES]
