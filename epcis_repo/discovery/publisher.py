"""Publishes signed notices of this repository's events to a Discovery Service in the background."""

import asyncio
import hmac
import logging
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import aiohttp
import msgspec
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

from epcis_repo.discovery.model import EventFingerprint, Notice, Signed, to_text
from epcis_repo.discovery.store import DiscoveryIndex
from epcis_repo.jobs import Job
from epcis_repo.model.access import DEFAULT_TENANT
from epcis_repo.model.errors import SetupError
from epcis_repo.model.events.event import STANDARD_TYPES, Event
from epcis_repo.model.events.event_hash import prehash
from epcis_repo.model.events.object_roles import empties
from epcis_repo.model.events.withdrawals import own_event_id
from epcis_repo.services.derived_views import follow_events
from epcis_repo.services.subscriptions.runner import DeliveryError
from epcis_repo.services.tenants import Tenant

log = logging.getLogger(__name__)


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
            if event.type in STANDARD_TYPES and (any(lists) or event.parent_id):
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


class NoticePublisher:
    """The background job that sends notices to a Discovery Service."""

    def __init__(self, tenant: Tenant, url: str, signer: Signer) -> None:
        self._tenant = tenant
        self._url = f"{url.rstrip('/')}/discovery/records"
        self._signer = signer
        self._complaint = ""

    async def run(self) -> None:
        """Runs until it is cancelled. Of the servers that are set to publish there, one does at a time."""
        async with aiohttp.ClientSession(timeout=aiohttp.ClientTimeout(total=120)) as self._session:
            await follow_events(self._tenant, f"publishing {self._url} {self._signer.public_key}", self._deliver)

    async def _deliver(self, events: list[Event]) -> None:
        body = await asyncio.to_thread(lambda: msgspec.json.encode(list(self._signer.signed(events))))
        status, cause, content_type = 0, "", ""
        try:
            async with self._session.post(self._url, data=body, allow_redirects=False) as reply:
                status, cause = reply.status, f"it answered {reply.status}: {(await reply.content.read(300))!r}"
                content_type = reply.content_type
        except (aiohttp.ClientError, TimeoutError) as error:
            cause = f"it cannot be reached ({type(error).__name__})"
        if status // 100 == 2:
            self._complaint = ""
            return
        # The service's own refusal is final, so the event is set aside. A proxy's limit can be raised, so that waits.
        if status == 413 and len(events) == 1 and content_type == "application/problem+json":
            raise ValueError(f"The Discovery Service refused the notice: {cause}")
        if (status != 413 or len(events) == 1) and self._complaint != cause:
            self._complaint = cause
            log.warning("Publishing to the Discovery Service will be tried again: %s", cause)
        raise DeliveryError(cause, too_large=status == 413)


async def jobs(tenant: Tenant) -> dict[str, Job]:
    """Only the default tenant runs a Discovery Service, or publishes to one."""
    settings = tenant.settings
    if tenant.name != DEFAULT_TENANT:
        return {}
    if settings.discovery:
        await DiscoveryIndex(tenant.repository.session).prepare()
    if settings.publish_to and settings.publish_key:
        return {"publishing": NoticePublisher(tenant, settings.publish_to, Signer.load(settings.publish_key)).run}
    return {}
