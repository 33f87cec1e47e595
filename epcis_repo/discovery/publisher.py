"""Publishes signed notices of this repository's events to a Discovery Service in the background."""

import hmac
import logging
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import msgspec
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

from epcis_repo.discovery.model import Notice, Signed, to_text
from epcis_repo.model.error_declarations import EventFingerprint, fingerprint
from epcis_repo.model.errors import SetupError
from epcis_repo.model.events import STANDARD_TYPES, Event
from epcis_repo.model.object_roles import empties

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
                event_id, content = fingerprint(event)
                marks = EventFingerprint(event_id and self._mark(event_id), self._mark(content))
                facts = event.action, event.parent_id, *lists, empties(event), bool(event.error_declaration)
                text = msgspec.json.encode(Notice(self.public_key, event.event_time.text, event.type, marks, *facts))
                yield Signed(text.decode(), to_text(self._key.sign(text)))

    def _mark(self, text: str) -> str:
        return to_text(hmac.digest(self._mark_key, text.encode(), "sha256")[:15])
