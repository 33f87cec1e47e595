"""Loopback ports for a cluster's members."""

import socket
from collections.abc import Collection
from random import SystemRandom

# Below the range that the system hands to outgoing connections, so that one is still free when the cluster reopens.
_MEMBER_PORTS = range(20_000, 27_000)


def is_free(port: int) -> bool:
    with socket.socket() as probe:
        probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        try:
            probe.bind(("127.0.0.1", port))
        except OSError:
            return False
    return True


def free_port(taken: Collection[int] = ()) -> int:
    candidates = SystemRandom().sample(_MEMBER_PORTS, len(_MEMBER_PORTS))
    return next(port for port in candidates if port not in taken and is_free(port))
