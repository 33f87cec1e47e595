"""Runs the product's commands as real processes, for the benchmarks, the experiments and the tests."""

import http.client
import json
import os
import re
import signal
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Mapping, Sequence
from contextlib import closing
from pathlib import Path
from typing import Any, NamedTuple, Self

import psutil

from epcis_repo.localdb.processes import tied_to_parent

COMMAND = [sys.executable, "-m", "epcis_repo"]
# A server is one process on any machine, so that a signal reaches all of it.
DEFAULT_SETTINGS = {"EPCIS_PROCESSES": "1"}
_FETCHING = ("EPCIS_CACHE_DIR", "EPCIS_CONDA_CHANNEL")


class Program(NamedTuple):
    """A way to run `epcis-repo`."""

    command: Sequence[str]
    environment: Mapping[str, str]


def clean_environment(**extra: str) -> dict[str, str]:
    """Without the caller's own EPCIS_* settings, which could name a real database, but for where MongoDB comes from.

    Python may always keep bytecode, or each process would compile the sources again.
    """
    kept = {name: value for name, value in os.environ.items() if name in _FETCHING or not name.startswith("EPCIS_")}
    kept.pop("PYTHONDONTWRITEBYTECODE", None)
    return kept | DEFAULT_SETTINGS | extra


def free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return int(probe.getsockname()[1])


class Running:
    """A command that runs until it is stopped. It is ready when it prints the address that it answers at."""

    def __init__(
        self,
        *arguments: object,
        environment: Mapping[str, str] | None = None,
        wait: bool = True,
        command: Sequence[str] = COMMAND,
    ) -> None:
        descriptor, name = tempfile.mkstemp(prefix="epcis-output-")
        self._log = Path(name)
        self._final_output: str | None = None
        self.url = ""
        self.arguments = arguments
        self.process = subprocess.Popen(
            tied_to_parent([*command, *map(str, arguments)]),
            stdout=descriptor,
            stderr=descriptor,
            env=clean_environment(**(environment or {})),
            start_new_session=True,
        )
        os.close(descriptor)
        if wait:
            self.wait_until_ready()

    def wait_until_ready(self) -> Self:
        try:
            deadline = time.monotonic() + 120
            while not (ready := re.search(r"is serving ((?:https?|mongodb)://[^\s,]+)", self.output)):
                if self.process.poll() is not None or time.monotonic() > deadline:
                    raise RuntimeError(f"{self.process.args!r} did not start:\n{self.output}")
                time.sleep(0.02)
        except BaseException:
            self.stop()
            raise
        self.url = ready[1]
        return self

    @property
    def output(self) -> str:
        return self._log.read_text() if self._final_output is None else self._final_output

    def family(self) -> list[psutil.Process]:
        parent = psutil.Process(self.process.pid)
        return [parent, *parent.children(recursive=True)]

    def stop(self, how: signal.Signals = signal.SIGTERM) -> int:
        self.process.send_signal(how)
        self.process.send_signal(signal.SIGCONT)
        status = self.process.wait(120)
        self._final_output = self.output
        self._log.unlink(missing_ok=True)
        return status

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()


def server(mongo_uri: str, database: str, *flags: object, wait: bool = True) -> Running:
    return Running("serve", "--port", 0, "--mongo-uri", mongo_uri, "--database", database, *flags, wait=wait)


def post(url: str, body: bytes) -> int:
    with closing(connect(url)) as connection:
        return int(request(connection, "POST", "/capture", body)["stored"])


def connect(url: str) -> http.client.HTTPConnection:
    return http.client.HTTPConnection(url.removeprefix("http://"))


def request(
    connection: http.client.HTTPConnection, method: str, path: str, body: bytes | None = None
) -> dict[str, Any]:
    connection.request(method, path, body)
    response = connection.getresponse()
    reply: dict[str, Any] = json.loads(response.read() or "{}")
    if response.status >= 300:
        raise RuntimeError(f"{method} {path}: {reply}")
    return reply


def lag_of_view(url: str, view: str) -> float:
    """In seconds, for the view "rollup" or "summary"."""
    with closing(connect(url)) as connection:
        connection.request("GET", "/metrics")
        metrics = connection.getresponse().read().decode()
    return float(re.findall(rf'epcis_{view}_lag_seconds{{tenant="default"}} (\S+)', metrics)[0])


def wait_for_view(url: str, view: str) -> None:
    while lag_of_view(url, view) != 0:
        time.sleep(0.2)


def wait_for_views(url: str) -> None:
    for view in ("rollup", "summary"):
        wait_for_view(url, view)
