"""Publishes signed notices of this repository's events to a Discovery Service in the background."""

import asyncio
import hmac
from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from pathlib import Path

import aiohttp
import msgspec
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

from epcis_repo.discovery.model import EventFingerprint, Notice, Signed, to_text
from epcis_repo.discovery.store import DiscoveryIndex
from epcis_repo.jobs import Job
from epcis_repo.model.access import DEFAULT_TENANT
from epcis_repo.model.errors import SetupError, UnavailableError
from epcis_repo.model.events.alarms import ALERTING
from epcis_repo.model.events.event import STANDARD_TYPES, Event
from epcis_repo.model.events.event_hash import prehash
from epcis_repo.model.events.object_roles import empties
from epcis_repo.model.events.withdrawals import own_event_id
from epcis_repo.services.tenants import Tenant
from epcis_repo.services.views.following import follow_events


class Signer:
    """A repository's signing key, which turns events into signed notices."""

    def __init__(self, key: Ed25519PrivateKey) -> None:
        self._key = key
        self._mark_key = hmac.digest(key.private_bytes_raw(), b"marks", "sha256")
        self.public_key = to_text(key.public_key().public_bytes_raw())

    @classmethod
    def create(cls, path: Path) -> "Signer":
        key, form = Ed25519PrivateKey.generate(), serialization.PrivateFormat.PKCS8
        path.touch(0o600, exist_ok=False)
        path.write_bytes(key.private_bytes(serialization.Encoding.PEM, form, serialization.NoEncryption()))
        return cls(key)

    @classmethod
    def load(cls, path: Path) -> "Signer":
        with suppress(ValueError, TypeError):
            if isinstance(key := serialization.load_pem_private_key(path.read_bytes(), None), Ed25519PrivateKey):
                return cls(key)
        raise SetupError(f"{path} is not a key that `epcis-repo discovery keygen` made.")

    def signed(self, events: list[Event]) -> Iterator[Signed]:
        for event in events:
            lists = event.epc_list or event.child_epcs or (), event.input_epc_list or (), event.output_epc_list or ()
            if event.type in STANDARD_TYPES and event.biz_step != ALERTING and (any(lists) or event.parent_id):
                marks = self._fingerprint(event)
                facts = event.action, event.parent_id, *lists, empties(event), bool(event.error_declaration)
                text = msgspec.json.encode(Notice(self.public_key, event.event_time.text, event.type, marks, *facts))
                yield Signed(text.decode(), to_text(self._key.sign(text)))

    def _fingerprint(self, event: Event) -> EventFingerprint:
        """It has the eventID as it is written, since it must match the notices that were published before."""
        content = self._mark(prehash(event))
        if event.event_id and own_event_id(event.event_id):
            return EventFingerprint(self._mark(event.event_id), content)
        return EventFingerprint(None, content)

    def _mark(self, text: str) -> str:
        return to_text(hmac.digest(self._mark_key, text.encode(), "sha256")[:15])


async def publish(tenant: Tenant, service: str, signer: Signer) -> None:
    """Runs until it is cancelled. Of the servers that are set to publish there, one does at a time."""
    url = f"{service.rstrip('/')}/discovery/records"
    async with aiohttp.ClientSession(timeout=aiohttp.ClientTimeout(total=120)) as session:
        await follow_events(tenant, f"publishing {url} {signer.public_key}", partial(_deliver, session, url, signer))


async def _deliver(session: aiohttp.ClientSession, url: str, signer: Signer, events: list[Event]) -> None:
    body = await asyncio.to_thread(lambda: msgspec.json.encode(list(signer.signed(events))))
    try:
        async with session.post(url, data=body, allow_redirects=False) as reply:
            cause = f"it answered {reply.status}: {(await reply.content.read(300))!r}"
    except (aiohttp.ClientError, TimeoutError) as error:
        raise UnavailableError(f"The Discovery Service cannot be reached ({type(error).__name__}).") from None
    # The service's own refusal of one event is final. A proxy's limit can be raised, so that waits.
    if reply.status == 413 and (len(events) > 1 or reply.content_type == "application/problem+json"):
        raise ValueError(f"The Discovery Service refused the notice: {cause}")
    if reply.status // 100 != 2:
        raise UnavailableError(f"The Discovery Service did not take the notices: {cause}.")


async def jobs(tenant: Tenant) -> dict[str, Job]:
    """Only the default tenant runs a Discovery Service, or publishes to one."""
    settings = tenant.settings
    if tenant.name != DEFAULT_TENANT:
        return {}
    if settings.discovery:
        await DiscoveryIndex(tenant.repository.session).prepare()
    if settings.publish_to and settings.publish_key:
        return {"publishing": partial(publish, tenant, settings.publish_to, Signer.load(settings.publish_key))}
    return {}
