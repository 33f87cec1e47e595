"""A topic on a broker, written as one address: mqtts://user:password@broker:8883/site/dock."""

import re
from typing import NamedTuple
from urllib.parse import unquote

from yarl import URL

from epcis_repo.model.errors import InvalidUriError

_PORTS = {"mqtt": 1883, "mqtts": 8883}
_ADDRESS = re.compile(r"(mqtts?://[^/?#]+)/([^@]+)", re.IGNORECASE)
_FILTER = re.compile(r"(?:(?:[^/+#]*|\+)/)*(?:[^/+#]*|\+|#)")
_LONGEST = 2000


class Topic(NamedTuple):
    """A topic or a topic filter, with the way to its broker."""

    broker: URL  # with its port, and any user and password
    name: str

    @property
    def uses_tls(self) -> bool:
        return self.broker.scheme == "mqtts"

    def __str__(self) -> str:
        """Without the user and the password."""
        return f"{self.broker.with_user(None)}/{self.name}"


def is_mqtt(address: str) -> bool:
    return address.lower().startswith(("mqtt:", "mqtts:"))


def topic_at(address: str, may_be_a_filter: bool = False) -> Topic:
    """All that follows the broker is the topic, also a `#`. No error quotes the address, which may hold a password."""
    parts = _ADDRESS.fullmatch(address)
    try:
        if parts is None or len(address) > _LONGEST or not unquote(address).isprintable():
            raise ValueError
        broker = URL(parts[1])
        if not broker.raw_host or broker.explicit_port == 0:
            raise ValueError
    except ValueError:
        raise InvalidUriError(
            "Write a topic's address as mqtt://broker/topic, or as mqtts://user:password@broker:8883/topic. "
            "Percent-encode any / ? # or @ in a password, and any @ in a topic."
        ) from None
    name = unquote(parts[2])
    if not may_be_a_filter and ("+" in name or "#" in name):
        raise InvalidUriError("A topic to deliver to cannot hold the wildcards + and #.")
    if not _FILTER.fullmatch(name):
        raise InvalidUriError("In a topic filter, + stands for a whole level, and # only for the last.")
    return Topic(broker.with_port(broker.explicit_port or _PORTS[broker.scheme]), name)
