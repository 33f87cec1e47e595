"""Where the server may send to. The decision is made on the very address that we, or a proxy, will connect to."""

import asyncio
import socket
from contextlib import suppress
from ipaddress import IPv4Address, IPv6Address, ip_address, ip_network
from typing import Any

from yarl import URL

from epcis_repo.model.errors import InvalidUriError
from epcis_repo.model.messages import quoted
from epcis_repo.services.mqtt.topics import is_mqtt, topic_at

# Ranges for protocols, and cloud metadata services that are outside the link-local ranges.
_NEVER = [
    ip_network(each)
    for each in ("0.0.0.0/8", "192.0.0.0/24", "100.100.100.200/32", "168.63.129.16/32", "fd00:ec2::/32")
]
_EMBEDDING = [ip_network(each) for each in ("::ffff:0:0/96", "64:ff9b::/96")]


def _unwrapped(ip: IPv4Address | IPv6Address) -> IPv4Address | IPv6Address:
    if isinstance(ip, IPv6Address):
        return IPv4Address(ip.packed[12:]) if any(ip in each for each in _EMBEDDING) else ip.sixtofour or ip
    return ip


class DestinationPolicy:
    """Decides which addresses a webhook or a broker may have."""

    def __init__(self, private_allowed: bool) -> None:
        self._private_allowed = private_allowed

    def open_socket(self, address_info: Any) -> socket.socket:
        family, kind, protocol, _, address = address_info
        if reason := self.reason_blocked(address[0]):
            raise PermissionError(0, f"{address[0]} {reason}")
        return socket.socket(family, kind, protocol)

    async def check(self, destination: str) -> None:
        """Refuses early what could never be delivered to. A name that does not resolve now may do so later."""
        if is_mqtt(destination):
            await self.check_host(topic_at(destination).broker)
            return
        try:
            url = URL(destination)
            if url.scheme not in ("http", "https") or not url.raw_host or not destination.isprintable() or not url.port:
                raise ValueError
        except ValueError:
            raise InvalidUriError(f"{quoted(destination.rpartition('@')[2])} is not an http or https URL.") from None
        await self.check_host(url)

    async def check_host(self, url: URL) -> None:
        reasons = [self.reason_blocked(address) for address in await _addresses_of(url, seconds=2)]
        if reasons and all(reasons):
            raise InvalidUriError(f"The destination {url.raw_host} {reasons[0]}.")

    async def allowed_addresses(self, url: URL) -> list[str]:
        """For a client that we give an address to connect to. Raises OSError if there is none."""
        addresses = await _addresses_of(url, seconds=10)
        if not addresses:
            raise OSError(0, "its name does not resolve")
        allowed = [each for each in addresses if not self.reason_blocked(each)]
        if not allowed:
            raise PermissionError(0, f"{addresses[0]} {self.reason_blocked(addresses[0])}")
        return allowed

    async def host_for_proxy(self, url: URL, may_be_a_name: bool) -> str:
        """What a proxy is told to connect to. Raises PermissionError.

        It is an address that we have checked, since the proxy could get another answer for the name than we did.
        """
        addresses = await _addresses_of(url, seconds=10)
        for address in (*addresses, *_read_as_an_address(url.raw_host or "")):
            if reason := self.reason_blocked(address):
                raise PermissionError(0, f"{address} {reason}")
        if may_be_a_name:
            return url.raw_host or ""
        if not addresses:
            raise PermissionError(
                0, "its name does not resolve here. If only the proxy can, add --webhook-proxy-resolves"
            )
        return min(addresses, key=lambda address: ":" in address)  # a proxy may have no IPv6

    def reason_blocked(self, address: str) -> str | None:
        """Why nothing may be sent to this address, or None if it may."""
        try:
            ip = _unwrapped(ip_address(address.partition("%")[0]))
        except ValueError:
            return "is not an address in its usual form"
        special = ip.is_link_local or ip.is_multicast or ip.is_unspecified or (ip.is_reserved and not ip.is_loopback)
        if special or any(ip in network for network in _NEVER):
            return "is link-local or reserved, and is never allowed"
        if not self._private_allowed and not (ip.is_global and not getattr(ip, "is_site_local", False)):
            return "is loopback or private, which needs --private-destinations on a server that others can reach"
        return None


def _read_as_an_address(host: str) -> list[str]:
    """A proxy may pass over a last dot or a zone, with which the system's resolver takes an address for a name."""
    try:
        found = socket.getaddrinfo(host.rstrip(".").partition("%")[0], None, flags=socket.AI_NUMERICHOST)
    except (OSError, UnicodeError):
        return []
    return [str(each[4][0]) for each in found]


async def _addresses_of(url: URL, seconds: float) -> list[str]:
    found = []
    with suppress(OSError, UnicodeError, TimeoutError):
        async with asyncio.timeout(seconds):
            found = await asyncio.get_running_loop().getaddrinfo(url.raw_host, url.port, type=socket.SOCK_STREAM)
    return [str(each[4][0]) for each in found]
