"""The one table of settings. Each is a flag and an EPCIS_* variable, and the reference page is made from it."""

import re
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from ipaddress import ip_address
from pathlib import Path
from typing import Any, TypeVar
from urllib.parse import urlsplit

from epcis_repo.cores import usable_cores
from epcis_repo.model.periods import Resolution

MIB = 1024 * 1024
T = TypeVar("T")
_USUAL_PORT = re.compile(r"^(http://.*):80$|^(https://.*):443$")


def _setting(default: T, help: str, **limits: Any) -> T:
    return field(default=default, metadata={"help": help, **limits})


@dataclass(frozen=True)
class Settings:
    """The settings of a server."""

    host: str = _setting("127.0.0.1", "Address to listen on.")
    port: int = _setting(8080, "Port to listen on; 0 takes any free one.", min=0, max=65535)
    public_url: str | None = _setting(None, "The address that clients use, for links, if a proxy is in front.")
    open: bool = _setting(False, "Serve with no keys although others can reach the server.")
    cors_origin: tuple[str, ...] = _setting(
        (), "Let the web application at this address, such as https://app.example.com, call us. It may be given again."
    )
    tls_cert: Path | None = _setting(None, "Serve HTTPS, with the certificate chain in this PEM file.")
    tls_key: Path | None = _setting(None, "The PEM file of the certificate's private key.")
    data_dir: Path = _setting(Path("epcis-data"), "Where the server's own mongod, or a test cluster, keeps its data.")
    mongod: Path | None = _setting(None, "The mongod to start, instead of the one on PATH or in the cache.")
    mongo_uri: str | None = _setting(None, "Use this MongoDB and start none.")
    database: str = _setting("epcis", "Name of the database.")
    processes: int = _setting(
        0, "Serving processes on the port; 0 means one for every 4 cores, up to 8.", min=0, max=64
    )
    workers: int = _setting(
        0, "Processes that parse and write documents for each of those; 0 shares the cores out, from 2 to 8.", min=0
    )
    demo: bool = _setting(
        False, "Fill an empty repository with simulated events; the default --data-dir is then epcis-demo."
    )
    manual_placement: bool = _setting(False, "On a cluster, leave the placing of ranges to you and to the balancer.")
    strict: bool = _setting(False, "Accept only valid documents: no sensor dialect and no repair.")
    repair: bool = _setting(False, "Repair common vendor mistakes without being asked by ?repair=true.")
    schema_dir: Path | None = _setting(
        None, "Validate with the XSDs and JSON Schema in this folder, such as GS1's own."
    )
    company_prefixes: str | None = _setting(
        None, "GS1 company prefixes, joined by commas, for turning links into URNs."
    )
    private_destinations: bool = _setting(
        False, "Let subscriptions go to private addresses, even if others can reach us."
    )
    webhook_proxy: str | None = _setting(None, "Deliver subscriptions through this proxy, such as http://proxy:3128.")
    webhook_no_proxy: str | None = _setting(None, "Hosts and domains, joined by commas, to deliver to without it.")
    webhook_proxy_resolves: bool = _setting(
        False, "Let the proxy look destinations' names up. It must then refuse private addresses itself."
    )
    max_document_mib: int = _setting(256, "Largest document, in MiB, before and after gzip.", min=1)
    max_document_events: int = _setting(2_000_000, "Most events in one document.", min=1)
    max_captures: int = _setting(64, "Most uploads of over 16 KiB in flight at once.", min=1)
    max_queries: int = _setting(32, "Most queries that run at once; others wait their turn for 10 s.", min=1)
    max_requests: int = _setting(1000, "Most requests in flight at once, WebSockets included.", min=1)
    key_rate: int = _setting(5000, "Requests a second for each key, unless the key has its own rate.", min=1)
    client_timeout: int = _setting(75, "Seconds that a client may stay silent, or leave a reply unread.", min=1)
    min_free_mib: int = _setting(256, "Refuse captures while the database's disk has less free than this.", min=0)
    retention_days: int = _setting(
        0, "Delete captures this many days after they were made; 0 keeps them.", min=0, max=100_000
    )
    max_poll_events: int = _setting(1_000_000, "Most events in the reply to a SOAP poll, which has no pages.", min=1)
    max_read_events: int = _setting(300_000, "Most events that one trace, recall or sensor request may read.", min=1)
    no_rollups: bool = _setting(
        False, "Leave the building of roll-ups, summaries and the position index to another server."
    )
    rollup_expiry: str | None = _setting(None, "Days that each resolution is kept, as in second=7,hour=400.")
    media_uri: str | None = _setting(None, "Keep media on this MongoDB, and not with the events.")
    max_media_mib: int = _setting(1024, "Largest media file, in MiB.", min=1)
    discovery: bool = _setting(False, "Also run a Discovery Service.")
    publish_to: str | None = _setting(None, "Publish to the Discovery Service at this address.")
    publish_key: Path | None = _setting(None, "The file of the key that signs what is published.")
    query_timeout: int = _setting(30, "Seconds that the database may spend on one page of a query.", min=1)
    log_json: bool = _setting(False, "Write the log as JSON, an object a line.")
    log_requests: bool = _setting(False, "Log every request, and not only those that fail with a 5xx.")

    def check(self) -> None:
        """Raises ValueError for settings that cannot go together, or cannot be read."""
        if self.strict and self.repair:
            raise ValueError("--strict turns repair off, so it cannot go with --repair.")
        for name, address in (("public-url", self.public_url), ("publish-to", self.publish_to)):
            if address and not re.fullmatch(r"https?://[\w.:\[\]-]+(/[!-~]*)?", address, re.ASCII):
                raise ValueError(f"--{name} must be an address such as https://epcis.example.com.")
        if self.webhook_proxy and not re.fullmatch(r"https?://(\S+@)?[\w.:\[\]-]+/?", self.webhook_proxy, re.ASCII):
            raise ValueError("--webhook-proxy must be an address such as http://user:password@proxy.example.com:3128.")
        if not re.fullmatch(r"[\w.,\s-]*", self.webhook_no_proxy or "", re.ASCII):
            raise ValueError("--webhook-no-proxy takes hosts and domains, such as corp.com, with no *, port or range.")
        for origin in self.origins:
            if not re.fullmatch(r"https?://[\w.:\[\]-]+", origin, re.ASCII):
                raise ValueError("--cors-origin must be an address with no path and no *, such as https://example.com.")
        if bool(self.publish_to) != bool(self.publish_key):
            raise ValueError("--publish-to and --publish-key go together.")
        if bool(self.tls_cert) != bool(self.tls_key):
            raise ValueError("--tls-cert and --tls-key go together.")
        with suppress(ValueError):
            if all(0 < days < 100_000 for days in self.expiry.values()):
                return
        raise ValueError("--rollup-expiry takes resolutions with their days, as in second=7,hour=400.")

    @property
    def process_count(self) -> int:
        # The other cores are for the workers, and for a database on the same machine.
        return self.processes or min(max(usable_cores() // 4, 1), 8)

    @property
    def worker_count(self) -> int:
        # With two or more, large documents cannot hold up the others.
        return self.workers or min(max(usable_cores() // self.process_count, 2), 8)

    @cached_property
    def origins(self) -> frozenset[str]:
        """As a browser writes them."""
        given = " ".join(self.cors_origin).replace(",", " ").lower().split()
        return frozenset(_USUAL_PORT.sub(lambda found: found[1] or found[2], each.rstrip("/")) for each in given)

    @property
    def prefixes(self) -> tuple[str, ...]:
        return tuple((self.company_prefixes or "").replace(",", " ").split())

    @property
    def expiry(self) -> dict[Resolution, int]:
        pairs = (item.split("=") for item in (self.rollup_expiry or "").replace(",", " ").split())
        return {Resolution(name): int(days) for name, days in pairs}

    @property
    def base_path(self) -> str:
        return urlsplit(self.public_url or "").path.rstrip("/")

    @property
    def is_on_loopback(self) -> bool:
        """Whether only this machine can reach the server. A proxy in front lets others in."""
        return is_loopback(self.host) and not self.public_url


def is_loopback(host: str) -> bool:
    try:
        return ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"


MAX_URL_BYTES = 64 * 1024  # about a thousand EPCs in one query
