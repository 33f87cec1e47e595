"""One connection to a broker, with MQTT 5 and QoS 1. The event loop drives Paho's client, which so needs no thread."""

import asyncio
import socket
import ssl
from collections.abc import Callable, Mapping
from functools import lru_cache
from typing import Any

from paho.mqtt.client import Client, MQTTMessage
from paho.mqtt.enums import CallbackAPIVersion, MQTTProtocolVersion
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties
from paho.mqtt.reasoncodes import ReasonCode
from paho.mqtt.subscribeoptions import SubscribeOptions

from epcis_repo.model.errors import EpcisError
from epcis_repo.services.mqtt.topics import Topic
from epcis_repo.services.subscriptions.destination_policy import DestinationPolicy

TIMEOUT = 30  # seconds for the broker's answer
KEEP_ALIVE = 20  # seconds
SESSION_SECONDS = 30 * 86_400  # for which a broker is asked to keep the messages of a client that is away
_MOST_UNACKNOWLEDGED = 5000
_MOST_WAITING_BYTES = 32 * 2**20
_PACKET_TOO_LARGE = 0x95


class BrokerError(EpcisError):
    """A broker cannot be reached, or has refused something."""

    def __init__(self, message: str, too_large: bool = False) -> None:
        super().__init__(message)
        self.too_large = too_large


class Connection:
    """It takes one request at a time. Once it has failed it stays so, and its owner opens another."""

    def __init__(self, topic: Topic, session: str = "") -> None:
        """With a `session`, the broker keeps the subscription and its messages under that client ID."""
        self.failure: BrokerError | None = None
        self._topic = topic
        self._session = session
        self._loop = asyncio.get_running_loop()
        self._changed = asyncio.Event()
        self._answer: ReasonCode | None = None
        self._messages: list[MQTTMessage] = []
        self._waiting_bytes = 0
        self._largest_packet = 2**28
        self._socket: Any = None
        self._client = Client(CallbackAPIVersion.VERSION2, session, protocol=MQTTProtocolVersion.MQTTv5)
        self._client.manual_ack_set(True)

    async def open(self, policy: DestinationPolicy) -> None:
        broker, client = self._topic.broker, self._client
        if broker.user or broker.password:
            client.username_pw_set(broker.user or "", broker.password)
        try:
            await asyncio.to_thread(self._connect, await policy.allowed_addresses(broker))
        except OSError as error:
            cause = getattr(error, "verify_message", None) or error.strerror or type(error).__name__
            raise BrokerError(f"The broker could not be reached: {cause.rstrip('.')}.") from None
        self._hand_to_the_loop()
        await self._accepted("the connection")

    async def subscribe(self) -> None:
        options = SubscribeOptions(qos=1, retainHandling=SubscribeOptions.RETAIN_SEND_IF_NEW_SUB)
        self._client.subscribe(self._topic.name, options=options)
        if (await self._accepted("the subscription")).value != 1:
            raise BrokerError("The broker does not grant QoS 1, so it could lose messages.")

    async def publish(self, body: bytes, headers: Mapping[str, str]) -> None:
        """Returns once the broker has taken it. The headers go as the content type and as user properties."""
        others = [(name, value) for name, value in headers.items() if name != "Content-Type"]
        properties = _properties(PacketTypes.PUBLISH, ContentType=headers["Content-Type"], UserProperty=others)
        framing = len(self._topic.name.encode()) + len(properties.pack()) + 9  # type: ignore[no-untyped-call]
        if len(body) + framing > self._largest_packet:
            raise BrokerError(f"The broker takes packets of {self._largest_packet:,} bytes at most.", too_large=True)
        self._client.publish(self._topic.name, body, qos=1, properties=properties)
        await self._accepted("the message")

    async def receive(self) -> list[MQTTMessage]:
        """All that have come, and at least one."""
        await self._until(lambda: self._messages)
        messages, was_full = self._messages, self._waiting_bytes > _MOST_WAITING_BYTES
        self._messages, self._waiting_bytes = [], 0
        if was_full and not self.failure:
            self._loop.add_reader(self._socket.fileno(), self._read)
            self._read()
        return messages

    def acknowledge(self, messages: list[MQTTMessage]) -> None:
        for message in messages:
            self._client.ack(message.mid, message.qos)

    def close(self) -> None:
        if self._socket and not self.failure:
            self._client.disconnect()
            self._client.loop_write()
        self._fail("The connection to the broker is closed.")

    def _connect(self, addresses: list[str]) -> None:
        """To the addresses that were checked, since the name could resolve to others by now."""
        broker, client = self._topic.broker, self._client
        if self._topic.uses_tls:
            client.tls_set_context(_tls_context(broker.raw_host or ""))
        properties = _properties(PacketTypes.CONNECT, ReceiveMaximum=_MOST_UNACKNOWLEDGED)
        if self._session:
            properties.SessionExpiryInterval = SESSION_SECONDS
        for address in addresses:
            try:
                is_clean = not self._session
                client.connect(address, broker.port or 0, KEEP_ALIVE, clean_start=is_clean, properties=properties)
                return
            except ConnectionRefusedError:
                if address == addresses[-1]:
                    raise

    def _hand_to_the_loop(self) -> None:
        client, loop = self._client, self._loop
        self._socket = client.socket()
        if self._socket is None:
            raise BrokerError("The broker has closed the connection.")
        number = self._socket.fileno()
        client.on_socket_register_write = lambda *_: loop.add_writer(number, client.loop_write)
        client.on_socket_unregister_write = lambda *_: self._unwatch(number, writing_only=True)
        client.on_socket_close = lambda *_: self._unwatch(number)
        client.on_connect = lambda _client, _data, _flags, code, properties: self._on_connect(code, properties)
        client.on_subscribe = lambda _client, _data, _id, codes, _properties: self._on_answer(codes[0])
        client.on_publish = lambda _client, _data, _id, code, _properties: self._on_answer(code)
        client.on_message = lambda _client, _data, message: self._on_message(message)
        client.on_disconnect = lambda _client, _data, flags, code, _properties: self._on_disconnect(flags, code)
        loop.add_reader(number, self._read)
        self._tick()

    def _unwatch(self, number: int, writing_only: bool = False) -> None:
        self._loop.remove_writer(number)
        if not writing_only:
            self._loop.remove_reader(number)

    def _read(self) -> None:
        """TLS may have decrypted more than one packet, and the socket would not say so."""
        self._client.loop_read()
        while self._client.socket() and isinstance(self._socket, ssl.SSLSocket) and self._socket.pending():
            self._client.loop_read()

    def _tick(self) -> None:
        if not self.failure:
            self._client.loop_misc()
            self._loop.call_later(1, self._tick)

    def _on_connect(self, code: ReasonCode, properties: Properties | None) -> None:
        self._largest_packet = getattr(properties, "MaximumPacketSize", self._largest_packet)
        self._on_answer(code)

    def _on_answer(self, code: ReasonCode) -> None:
        self._answer = code
        self._changed.set()

    def _on_message(self, message: MQTTMessage) -> None:
        self._messages.append(message)
        self._waiting_bytes += len(message.payload) + 1000
        if self._waiting_bytes > _MOST_WAITING_BYTES:
            self._loop.remove_reader(self._socket.fileno())
        self._changed.set()

    def _on_disconnect(self, flags: Any, code: ReasonCode) -> None:
        if flags.is_disconnect_packet_from_server:
            self._fail(f"The broker has ended the connection: {code}.", code.value == _PACKET_TOO_LARGE)
        else:
            self._fail("The connection to the broker broke. If it has a port for TLS, that needs mqtts://.")

    def _fail(self, message: str, too_large: bool = False) -> None:
        self.failure = self.failure or BrokerError(message, too_large)
        self._changed.set()
        if self._socket and self._socket.fileno() >= 0:
            self._unwatch(self._socket.fileno())
            self._client.on_socket_register_write = None  # its number may soon be another socket's
            self._client.on_socket_unregister_write = self._client.on_socket_close = None
            self._socket.close()

    async def _accepted(self, what: str) -> ReasonCode:
        try:
            async with asyncio.timeout(TIMEOUT):
                await self._until(lambda: self._answer is not None)
        except TimeoutError:
            raise BrokerError(f"The broker did not answer in {TIMEOUT} s.") from None
        answer, self._answer = self._answer, None
        assert answer is not None
        if answer.is_failure:
            raise BrokerError(f"The broker has refused {what}: {answer}.")
        return answer

    async def _until(self, condition: Callable[[], object]) -> None:
        while not condition():
            if self.failure:
                raise self.failure
            self._changed.clear()
            await self._changed.wait()


def _properties(packet: int, **values: object) -> Properties:
    properties = Properties(packet)  # type: ignore[no-untyped-call]
    for name, value in values.items():
        if value:
            setattr(properties, name, value)
    return properties


class _ContextForHost(ssl.SSLContext):
    """It checks the certificate against the broker's name, although Paho is given an address."""

    host: str

    def wrap_socket(self, sock: socket.socket, *arguments: Any, **options: Any) -> ssl.SSLSocket:
        options["server_hostname"] = self.host
        return super().wrap_socket(sock, *arguments, **options)


@lru_cache(maxsize=16)
def _tls_context(host: str) -> ssl.SSLContext:
    context = _ContextForHost(ssl.PROTOCOL_TLS_CLIENT)
    context.host = host
    context.load_default_certs()
    return context
