"""Makes and revokes keys, and says who holds one."""

import asyncio
import time
from typing import NamedTuple

from msgspec.structs import replace

from epcis_repo.model.access import ANYONE, SECRET, ApiKey, Caller
from epcis_repo.model.errors import (
    AlreadyExistsError,
    NoSuchNameError,
    UnauthorizedError,
    UnavailableError,
    ValidationError,
)
from epcis_repo.model.messages import quoted
from epcis_repo.store.deployment import Deployment
from epcis_repo.store.records.api_keys import ApiKeyStore

FRESH_FOR = 1.0  # seconds that a server trusts what it has read about keys
_OUTAGE_TIMEOUT_SECONDS = 1


class _Known(NamedTuple):
    read_at: float
    key: ApiKey
    caller: Caller


class Keyring:
    """Says who holds a key, from a short-lived cache of the stored keys."""

    def __init__(self, api_key_store: ApiKeyStore, may_be_open: bool) -> None:
        self._store = api_key_store
        self._known: dict[str, _Known] = {}
        self._operators: list[ApiKey] = []  # as last seen
        self._looked_at = -FRESH_FOR
        self.is_open = may_be_open  # as last seen

    async def tenants(self) -> list[str]:
        """Those that have keys."""
        now, tenants = time.monotonic(), await self._store.tenants()
        self._looked_at, self.is_open = now, self.is_open and not tenants
        return tenants

    async def caller(self, secret: str | None) -> Caller:
        """Raises UnauthorizedError. An open server lets any credentials pass, since middleware may always send some."""
        if self.is_open and time.monotonic() - self._looked_at >= FRESH_FOR:
            await self.tenants()
        if self.is_open:
            return ANYONE
        if not secret:
            raise UnauthorizedError("Send a key, as `Authorization: Bearer KEY` or as the password of Basic.")
        parts = SECRET.fullmatch(secret)
        known = await self._read(parts[1]) if parts else None
        if known is None or not known.key.matches_secret(secret) or known.key.revoked_at:
            raise UnauthorizedError("The key is not known here, or has been revoked.")
        return known.caller

    async def remember_operators(self) -> None:
        """Call it every few seconds, for `caller_during_outage`."""
        if not self.is_open:
            self._operators = await self._store.operators()

    async def caller_during_outage(self, secret: str | None) -> Caller:
        """As `caller`; but if the keys cannot be read, an operator's key counts as it was last seen."""
        try:
            async with asyncio.timeout(_OUTAGE_TIMEOUT_SECONDS):
                return await self.caller(secret)
        except (UnavailableError, TimeoutError):
            if self.is_open:
                return ANYONE
            for key in self._operators:
                if secret and key.matches_secret(secret):
                    return Caller.of(key)
            raise UnavailableError("The key cannot be checked, since the database does not answer.") from None

    async def holder_of(self, key_id: str | None) -> Caller | None:
        """None once the key is revoked. No key stands for anyone, at a time when the server was open."""
        if key_id is None:
            return ANYONE
        known = await self._read(key_id)
        return known.caller if known and not known.key.revoked_at else None

    async def _read(self, key_id: str) -> _Known | None:
        now, known = time.monotonic(), self._known.get(key_id)
        if known is None or now - known.read_at >= FRESH_FOR:
            if (key := await self._store.get(key_id)) is None:
                return None
            if key.revoked_at:
                self._operators = [each for each in self._operators if each.id != key_id]
            caller = known.caller if known and known.key == key else Caller.of(key)
            known = self._known[key_id] = _Known(now, key, caller)
        return known


async def issue(deployment: Deployment, key: ApiKey) -> ApiKey:
    """Returns it as stored, once every server honours it. If it is stored already, even revoked, nothing changes."""
    api_key_store = (await deployment.repository()).api_key_store
    others = await api_key_store.all()
    for other in others:
        if other.id == key.id:
            if replace(other, created_at=key.created_at, revoked_at=None) != key:
                raise AlreadyExistsError(f"The key {key.id} exists already, with another secret, name or rights.")
            return other
    if any(other.name == key.name and not other.revoked_at for other in others):
        raise AlreadyExistsError(f"There is a key named {quoted(key.name)} already.")
    await deployment.repository(key.tenant)
    await api_key_store.add(key)
    if not others:
        await asyncio.sleep(FRESH_FOR)
    return key


async def revoke(deployment: Deployment, name_or_id: str) -> ApiKey:
    """Returns once no server honours it, and its subscriptions have ended."""
    api_key_store = (await deployment.repository()).api_key_store
    named = [key for key in await api_key_store.all() if name_or_id in (key.id, key.name)]
    if not named:
        raise NoSuchNameError("There is no key with that name or ID. `epcis-repo keys list` shows them.")
    live = [key for key in named if not key.revoked_at]
    if len(live) > 1:  # a restore can bring a second
        raise ValidationError(f"Several keys have that name. Give one's ID: {', '.join(key.id for key in live)}.")
    key = (live or named)[-1]
    await api_key_store.revoke(key.id)
    await asyncio.sleep(FRESH_FOR)
    await (await deployment.repository(key.tenant)).subscriptions.delete_of_key(key.id)
    return key
