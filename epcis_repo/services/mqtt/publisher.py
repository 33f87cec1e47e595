"""Publishes subscriptions' deliveries, and keeps each connection open for the next one."""

import asyncio
from collections.abc import Mapping

from epcis_repo.services.mqtt.connection import Connection
from epcis_repo.services.mqtt.topics import topic_at
from epcis_repo.services.subscriptions.destination_policy import DestinationPolicy

_IDLE_SECONDS = 60


class Publisher:
    """The MQTT client that all deliveries share."""

    def __init__(self, policy: DestinationPolicy) -> None:
        self._policy = policy
        self._idle: dict[str, tuple[Connection, asyncio.TimerHandle]] = {}

    async def publish(self, dest: str, body: bytes, headers: Mapping[str, str]) -> None:
        """Raises BrokerError."""
        kept = self._take(dest)
        connection = kept or Connection(topic_at(dest))
        try:
            if kept is None:
                await connection.open(self._policy)
            await connection.publish(body, headers)
        except BaseException:
            connection.close()
            raise
        self._drop(dest)
        self._idle[dest] = connection, asyncio.get_running_loop().call_later(_IDLE_SECONDS, self._drop, dest)

    def close(self) -> None:
        for dest in list(self._idle):
            self._drop(dest)

    def _take(self, dest: str) -> Connection | None:
        if dest not in self._idle:
            return None
        connection, expiry = self._idle.pop(dest)
        expiry.cancel()
        return None if connection.failure else connection

    def _drop(self, dest: str) -> None:
        connection = self._take(dest)
        if connection:
            connection.close()
