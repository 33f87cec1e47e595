"""How a command reaches the `cluster up` that runs a test cluster: a line of JSON each way, on a Unix socket."""

import asyncio
import json
import logging
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager, closing
from pathlib import Path
from typing import Any

from epcis_repo.concurrency import cancel_all
from epcis_repo.localdb.cluster import LocalCluster
from epcis_repo.localdb.directories import CONTROL_SOCKET, address_in, announced, socket_path
from epcis_repo.localdb.members import read_ports
from epcis_repo.model.errors import EpcisError, SetupError

log = logging.getLogger(__name__)


@asynccontextmanager
async def taking_commands(cluster: LocalCluster) -> AsyncIterator[None]:
    actions: dict[str, Callable[..., Awaitable[object]]] = {
        each.__name__: each for each in (cluster.stop, cluster.start, cluster.add_shard, cluster.delete_shard)
    }
    answering: set[asyncio.Task[None]] = set()

    async def answer(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        with closing(writer):
            if line := await reader.readline():
                action, *arguments = json.loads(line)
                try:
                    reply = {"result": await actions[action](*arguments)}
                    log.info("Done on request: %s.", " ".join([action.replace("_", " "), *arguments[:1]]))
                except (EpcisError, OSError) as error:
                    reply = {"error": str(error)}
                if not writer.is_closing():
                    writer.write(json.dumps(reply).encode() + b"\n")

    def accept(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        answering.add(task := asyncio.create_task(answer(reader, writer)))
        task.add_done_callback(answering.discard)

    with socket_path(cluster.directory, "control.sock") as path:
        server = await asyncio.start_unix_server(accept, path)
        try:
            path.chmod(0o600)
            with announced(cluster.directory, CONTROL_SOCKET, str(path)):
                yield
        finally:
            server.close()
            path.unlink(missing_ok=True)
            await cancel_all(answering)  # so that none starts a process after the cluster has closed


def running_address(directory: Path, name: str) -> str:
    read_ports(directory)
    if (address := address_in(directory, name)) is None:
        raise SetupError(f"The test cluster in {directory} is not running. Start it with `epcis-repo cluster up`.")
    return address


async def command(directory: Path, action: str, *arguments: object) -> Any:
    """Calls the `LocalCluster` method named `action`, and returns its result."""
    reader, writer = await asyncio.open_unix_connection(running_address(directory, CONTROL_SOCKET))
    with closing(writer):
        writer.write(json.dumps([action, *arguments]).encode() + b"\n")
        reply = json.loads(await reader.readline() or '{"error": "The cluster stopped before it had answered."}')
    if "error" in reply:
        raise SetupError(reply["error"])
    return reply["result"]
