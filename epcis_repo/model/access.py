"""Keys: who may do what, in which tenant, to which events."""

import hmac
import re
import secrets
from collections.abc import Collection
from datetime import UTC, datetime
from enum import Enum
from hashlib import sha256

from msgspec import Struct

from epcis_repo.model.errors import ValidationError
from epcis_repo.model.messages import quoted
from epcis_repo.model.query.event_query import EVERYTHING, EventQuery
from epcis_repo.model.query.saved import Definition

DEFAULT_TENANT = "default"
SECRET = re.compile(r"epcis_([0-9a-f]{12})_[0-9a-f]{48}")  # the first part is the key's ID, and is no secret
_TENANT = re.compile(r"[a-z0-9][a-z0-9_]{0,29}")  # it is part of a database's name, in which case does not count


class Right(Enum):
    """What a key may do."""

    CAPTURE = "capture"
    QUERY = "query"
    SUBSCRIBE = "subscribe"
    ADMIN = "admin"


_INCLUDED = {Right.ADMIN: tuple(Right), Right.SUBSCRIBE: (Right.QUERY,)}  # a subscription shows events too


class ApiKey(Struct, frozen=True, rename="camel"):
    """An access key, as it is stored: without its secret."""

    id: str
    name: str
    digest: bytes  # a secret is 192 random bits, so a slow hash would add nothing
    tenant: str
    rights: list[Right]
    created_at: datetime
    bound: Definition | None = None
    rate: int | None = None  # requests a second, in place of the server's setting
    revoked_at: datetime | None = None
    with_contents: bool = False  # whether its traces show what the goods in its bound's events held
    source: str | None = None  # if it has one, it can only send that source's reads

    def matches_secret(self, secret: str) -> bool:
        return hmac.compare_digest(self.digest, sha256(secret.encode()).digest())


class Caller(Struct, frozen=True):
    """Who is asking. The default is anyone at an open server."""

    key_id: str | None = None
    tenant: str = DEFAULT_TENANT
    rights: frozenset[Right] = frozenset(Right)
    bound: EventQuery = EVERYTHING
    rate: int | None = None
    name: str | None = None  # of its key
    with_contents: bool = False
    source: str | None = None

    @classmethod
    def of(cls, key: ApiKey) -> "Caller":
        rights = frozenset(each for right in key.rights for each in (right, *_INCLUDED.get(right, ())))
        bound = key.bound.parsed() if key.bound else EVERYTHING
        return cls(key.id, key.tenant, rights, bound, key.rate, key.name, key.with_contents, key.source)

    @property
    def is_bounded(self) -> bool:
        return bool(self.bound.conditions)


ANYONE = Caller()


def new_key(
    name: str,
    rights: Collection[Right],
    tenant: str = DEFAULT_TENANT,
    bound: Definition | None = None,
    rate: int | None = None,
    secret: str | None = None,
    with_contents: bool = False,
    source: str | None = None,
) -> tuple[ApiKey, str]:
    """The key and its secret, which is kept nowhere. Unless one is given, the secret is made here."""
    if not _TENANT.fullmatch(tenant):
        raise ValidationError(f"The tenant {quoted(tenant)} must be up to 30 small letters, digits and underscores.")
    if not (name.strip() and name.isprintable()):
        raise ValidationError("A key's name must be one line of text.")
    if bound and len(bound.parsed().conditions) != len(bound.parameters):
        raise ValidationError("Each part of a bound must narrow the events. It cannot be empty, an order or a count.")
    if bound and {Right.CAPTURE, Right.ADMIN} & set(rights):
        raise ValidationError(
            "A bounded key can only query and subscribe: a capture tells what is already stored, and can change the "
            "master data that a bound rests on. Make a second key for capturing."
        )
    if with_contents and not bound:
        raise ValidationError("Contents are added to a bound, and this key has none. It would see all events.")
    if source is not None and not (source and set(rights) == {Right.CAPTURE}):
        raise ValidationError("A key for one source needs that source's name, and has the capture right alone.")
    if secret is None:
        secret = f"epcis_{secrets.token_hex(6)}_{secrets.token_hex(24)}"
    if (parts := SECRET.fullmatch(secret)) is None:
        raise ValidationError(
            "A key must be epcis_, 12 random hex digits, an underscore, and 48 more, in small letters."
        )
    key_id = parts[1]
    listed = [each for each in Right if each in rights]
    digest, now = sha256(secret.encode()).digest(), datetime.now(UTC)
    return ApiKey(key_id, name, digest, tenant, listed, now, bound, rate, None, with_contents, source), secret


def without_secrets(text: str) -> str:
    """For what is logged or sent back, since a client may put its key anywhere."""
    return re.sub(r"(epcis_[0-9a-f]{12}_)[0-9a-f]+", r"\1...", text)
