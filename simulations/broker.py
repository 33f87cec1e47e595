"""A real Mosquitto on loopback, and clients of it that share no code with the server's."""

import getpass
import os
import queue
import shutil
import socket
import subprocess
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Self
from uuid import uuid4

from paho.mqtt.client import Client, MQTTMessage
from paho.mqtt.enums import CallbackAPIVersion

from epcis_repo.localdb.processes import tied_to_parent
from simulations.harness import free_port

MOSQUITTO = shutil.which("mosquitto", path=f"{os.environ['PATH']}:/usr/sbin:/usr/local/sbin")


class Broker:
    """It keeps its sessions in `folder`. Its first listener takes anyone, and `more` may configure others."""

    def __init__(self, folder: Path, more: Sequence[str] = ()) -> None:
        self.port = free_port()
        self._settings = folder / "mosquitto.conf"
        self._process: subprocess.Popen[bytes] | None = None
        folder.mkdir(exist_ok=True)
        lines = [f"user {getpass.getuser()}", "per_listener_settings true", f"log_dest file {folder}/mosquitto.log"]
        lines += [
            "persistence true",
            f"persistence_location {folder}/",
            "max_queued_messages 0",
            "set_tcp_nodelay true",
        ]
        lines += [f"listener {self.port} 127.0.0.1", "allow_anonymous true", *more]
        self._settings.write_text("\n".join(lines) + "\n")

    def address_of(self, topic: str) -> str:
        return f"mqtt://127.0.0.1:{self.port}/{topic}"

    def start(self) -> None:
        self._process = subprocess.Popen(tied_to_parent([str(MOSQUITTO), "-c", str(self._settings)]))
        while self._process.poll() is None:
            with suppress(ConnectionRefusedError), socket.create_connection(("127.0.0.1", self.port)):
                return
            time.sleep(0.02)
        raise RuntimeError("Mosquitto did not start.")

    def stop(self) -> None:
        if self._process:
            self._process.terminate()
            self._process.wait(30)

    @contextmanager
    def client(self, topic: str = "") -> Iterator["Device"]:
        device = Device(self.port, topic)
        try:
            yield device
        finally:
            device.close()

    def __enter__(self) -> Self:
        self.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()


class Device:
    """It speaks MQTT 3.1.1, as most devices do, and comes back after a restart of the broker."""

    def __init__(self, port: int, topic: str) -> None:
        self.messages: list[MQTTMessage] = []
        is_ready = queue.Queue[None]()
        self._client = client = Client(CallbackAPIVersion.VERSION2, uuid4().hex, clean_session=False)
        client.reconnect_delay_set(1, 1)
        client.on_message = lambda _client, _data, message: self.messages.append(message)
        client.on_subscribe = lambda *_: is_ready.put(None)
        client.connect("127.0.0.1", port)
        client.subscribe(topic or "nothing", qos=1)
        client.loop_start()
        is_ready.get(timeout=30)

    def publish(self, topic: str, *bodies: bytes | str) -> None:
        """Returns once the broker has acknowledged them all."""
        for sent in [self._client.publish(topic, each, qos=1) for each in bodies]:
            sent.wait_for_publish(60)
            if not sent.is_published():
                raise RuntimeError("The broker has not acknowledged a message.")

    def close(self) -> None:
        self._client.disconnect()
        self._client.loop_stop()
